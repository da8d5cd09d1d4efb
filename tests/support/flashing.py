"""Made-up EEG that answers flashing keys, and a model trained on it."""

import tempfile
from functools import cache
from pathlib import Path

import numpy as np

from bci_daemon.model_file import load_model
from bci_daemon.recordings.recording import Event, Recording
from bci_daemon.training.train import train_model
from bci_daemon.vocabulary import KEYS
from tests.support.signals import eeg, times_s
from tests.support.toy import INFO

INTERVAL_S = 0.2
SITTING = [("rest", 12), *((key, 10) for key in KEYS[:3]), ("rest", 8), ("park", 10), ("help", 10)]


def flashing(script, seed=0, size_uv=24.0, rate_hz=250, keys=KEYS):
    """`script` lists (the key attended to or rest, seconds). The keys flash throughout."""
    rng, seconds = np.random.default_rng(seed), sum(length_s for _, length_s in script)
    onsets_s = np.cumsum([0, *(length_s for _, length_s in script)]).tolist()
    events = [
        Event(at_s, length_s, key) for at_s, (key, length_s) in zip(onsets_s, script, strict=False)
    ]
    samples_uv, t_s = eeg(seconds, rate_hz, seed), times_s(seconds, rate_hz)
    order = [str(key) for _ in range(round(seconds / INTERVAL_S)) for key in rng.permutation(keys)]
    for at_s, key in zip(np.arange(0.013, seconds, INTERVAL_S).tolist(), order, strict=False):
        events.append(Event(at_s, 0.0, f"flash/{key}"))
        if key == script[np.searchsorted(onsets_s, at_s) - 1][0]:
            wave = np.exp(-(((t_s - at_s - 0.3) / 0.04) ** 2))
            samples_uv += size_uv * np.linspace(0.3, 1, 8)[:, None] * wave
    return Recording(Path(f"flashes-{seed}"), rate_hz, INFO.channels, samples_uv, tuple(events))


@cache
def flash_model():
    with tempfile.TemporaryDirectory() as folder:
        return load_model(train_model([flashing(SITTING)], Path(folder, "m.onnx")).path)
