"""A hand-built model and the signal it reads, for tests that are not about decoding.

A 20 Hz tone on C3 means left, on C4 right, and on Cz forward. The window is one second.
"""

import numpy as np
from onnx import helper
from scipy import signal

from bci_daemon.electrodes import UNICORN_CHANNELS
from bci_daemon.pipeline.decoding.card import (
    METADATA_KEY,
    Card,
    Figures,
    OperatingPoint,
    SignalSpec,
    VoteSpec,
)
from bci_daemon.pipeline.decoding.model import Model
from bci_daemon.stream import StreamInfo
from bci_daemon.training.methods.graph import Graph
from tests.support.emulator import ROWS

RATE_HZ = 250.0
INFO = StreamInfo("toy", RATE_HZ, UNICORN_CHANNELS)
CLASSES = ("rest", "left", "right", "forward")


def toy_model_bytes(*, fit=True, commands=CLASSES):
    graph = Graph()
    power = graph.op("ReduceMean", graph.op("Mul", "window", "window"), axes=[1, 3], keepdims=0)
    weights = np.zeros((8, 4), np.float32)
    for label, row in ROWS.items():
        weights[row, CLASSES.index(label)] = 0.1
    scores = graph.op("Add", graph.op("MatMul", power, weights), np.float32([7, 0, 0, 0]))
    proto = graph.finish({"window": (1, 1, 8, 250)}, {"probabilities": graph.op("Softmax", scores)})
    sections = signal.butter(2, (16, 24), "band", fs=RATE_HZ, output="sos").tolist()
    spec = SignalSpec(
        channels=UNICORN_CHANNELS,
        rate_hz=RATE_HZ,
        bands_hz=[(16, 24)],
        filters=[sections],
        window_samples=250,
    )
    figures = Figures(hit_percent=100, unwanted_per_min=0, astray_percent=0, latency_s=1)
    points = {
        kind: [OperatingPoint(threshold=threshold, expected_per_min=0, figures=figures)]
        for kind, threshold in (("majority", 0.6), ("evidence", 2.0))
    }
    card = Card(
        paradigm="motor-imagery",
        signal=spec,
        classes=CLASSES,
        commands=commands,
        vote=VoteSpec(kind="majority", unwanted_per_min=1, points=points),
        flaw=None if fit else "it did not beat chance",
    )
    helper.set_model_props(proto, {METADATA_KEY: card.model_dump_json()})
    return proto.SerializeToString()


def toy_model(**options):
    return Model(toy_model_bytes(**options), "toy.onnx")


def toy_signal(script, seed=0, rate_hz=RATE_HZ):
    """`script` is a list of (label, seconds). Returns (channels, samples) in µV."""
    labels = np.concatenate([[label] * round(seconds * rate_hz) for label, seconds in script])
    samples = np.random.default_rng(seed).normal(0, 8, (8, len(labels)))
    tone = 20 * np.sin(2 * np.pi * 20 * np.arange(len(labels)) / rate_hz)
    for label, row in ROWS.items():
        samples[row] += tone * (labels == label)
    return samples
