"""Simulated windows with a known signal in them, and a method's export to run them through."""

import numpy as np

from bci_daemon.pipeline.decoding.model import open_graph, run_graph
from bci_daemon.training.methods.base import Task
from bci_daemon.training.methods.graph import Graph
from bci_daemon.vocabulary import Paradigm

FLICKER_HZ = (13.0, 17.0, 21.0, 15.0)


def make_task(channels=8, rate_hz=128.0, paradigm=Paradigm.INNER_SPEECH, classes=5):
    names = tuple(f"E{number}" for number in range(channels))
    flicker_hz = FLICKER_HZ[: classes - 1] if paradigm is Paradigm.SSVEP else ()
    return Task(paradigm, rate_hz, names, flicker_hz)


def train_briefly(network, name):
    """One epoch that is just long and fast enough for a planted signal, to keep the tests quick."""
    if name == "transformer":
        return network.set_params(epochs=1, batches=5)
    learning_rate = 1e-3 if name == "transformer-no-wavelets" else 1e-2
    return network.set_params(epochs=1, batches=30, learning_rate=learning_rate)


def planted_windows(method, labels, kind="rhythm", seed=0):
    """Noise, and on the channel of each label a rhythm or a slow wave, or a light's flicker."""
    task, rng = method.task, np.random.default_rng(seed)
    time_s = np.arange(method.window_samples) / task.rate_hz
    signal = rng.normal(0, 10, (len(labels), len(task.channels), len(time_s)))
    for window, label in zip(signal, labels, strict=True):
        phase = rng.uniform(0, 2 * np.pi)
        if kind == "rhythm":
            window[label] += 25 * np.sin(2 * np.pi * 11 * time_s + phase)
        elif kind == "evoked":
            window[label] += 25 * np.sin(2 * np.pi * 2 * time_s)
        elif kind == "flicker" and label < len(task.flicker_hz):
            window += 5 * np.sin(2 * np.pi * task.flicker_hz[label] * time_s + phase)
    hz = np.fft.rfftfreq(len(time_s), 1 / task.rate_hz)
    passed = np.array([(low <= hz) & (hz <= high) for low, high in method.plan().bands_hz])
    spectra = np.fft.rfft(signal)[:, None] * passed[:, None]
    return np.fft.irfft(spectra, len(time_s)).astype(np.float32)


def exported(method, windows):
    graph = Graph()
    output = method.to_graph(graph, "window")
    model = graph.finish({"window": (1, *windows.shape[1:])}, {"probabilities": output})
    return model.SerializeToString()


def exported_probabilities(method, windows):
    session = open_graph(exported(method, windows))
    return np.array([run_graph(session, window) for window in windows])
