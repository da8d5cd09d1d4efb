"""Takes without clocks may have been recorded a word at a time. That is harmless without drift."""

from collections.abc import Sequence

import numpy as np

from bci_daemon.electrodes import pick_channels
from bci_daemon.stream import Floats
from bci_daemon.training.comparison.design import Design
from bci_daemon.training.comparison.trials import Trial

_DRIFT_P = 0.01
_SHUFFLES = 999


def _size(trial: Trial, channels: Sequence[str]) -> Floats:
    """Each channel's log power, with the slow waves played down."""
    recording = trial.recording
    rows = pick_channels(channels, recording.channels, str(recording.path))
    return np.log(np.diff(np.nan_to_num(recording.samples_uv[rows])).var(axis=1) + 1e-6)


def untimed_takes_drift(trials: Sequence[Trial], design: Design, channels: Sequence[str]) -> bool:
    """Whether a word's takes, in the order of their names, are more like their neighbours."""
    rng = np.random.default_rng(0)
    steps = np.zeros(_SHUFFLES + 1)
    untimed = np.sort(design.firsts[design.timed[design.firsts] == 0])
    series = design.run[untimed] * len(design.words) + design.labels[untimed]
    for number in np.unique(series):
        sizes = np.array([_size(trials[at], channels) for at in untimed[series == number].tolist()])
        order = np.arange(len(sizes))
        orders = np.vstack([order, rng.permuted(np.tile(order, (_SHUFFLES, 1)), axis=1)])
        steps += np.sum(np.diff(sizes[orders], axis=1) ** 2, axis=(1, 2))
    return bool(np.mean(steps <= steps[0] + 1e-9) < _DRIFT_P)
