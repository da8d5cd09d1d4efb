"""Independent components that follow the eyes or the mouth, taken out by one matrix."""

from collections.abc import Collection, Mapping, Sequence
from typing import Self
from uuid import UUID, uuid4

import numpy as np

from bci_daemon.electrodes import pick_channels
from bci_daemon.stream import Floats
from bci_daemon.training.cleaning import excerpts
from bci_daemon.training.cleaning.recipe import Recipe
from bci_daemon.training.methods.spatial import whitener

_FITTED_ON = Recipe(band=(1.0, 40.0))  # slow drift would take up the components
_RATE_HZ = 100
_MOST_SAMPLES = 20_000
_MOST_COMPONENTS = 24
# Blinks and muscle are peaky, which plain infomax finds; the extended form takes longer.
_INFOMAX = {"extended": False, "max_iter": 50, "block": 200, "w_change": 1e-6, "random_state": 0}
_LEAST_CORRELATION = 0.7

# ICA sees no labels, so all the permutations and methods of a fold share one fit. The fits are
# kept by the process, since a worker gets a new copy of the method with every job.
_matrices: dict[tuple[UUID, frozenset[int]], Floats] = {}


class ArtefactIca:
    """Holds each trial with its witness channels, and fits on those that it is told to."""

    def __init__(
        self,
        trials: Mapping[int, excerpts.Trial],
        channels: Sequence[str],
        witnesses: Sequence[str],
        reference: Floats,
    ) -> None:
        self._channel_count = len(channels)
        self._signals: dict[int, Floats] = {}  # the EEG channels, then the witnesses
        self._identity = uuid4()
        for index, (recording, event) in trials.items():
            rows = pick_channels(channels, recording.channels, str(recording.path))
            eeg = reference @ excerpts.eeg(recording, event)[rows]
            joined = np.vstack([eeg, excerpts.witness_signals(recording, event, witnesses)])
            if joined.shape[1] > 1 and np.isfinite(joined).all():
                step = max(1, int(recording.rate_hz // _RATE_HZ))
                signals = excerpts.filtered(joined, _FITTED_ON, recording.rate_hz)
                self._signals[index] = signals[:, ::step].astype(np.float32)

    def __sklearn_clone__(self) -> Self:
        return self  # it never changes, and its trials are too large to copy for each fit

    def matrix(self, trials: Collection[int] | None) -> Floats:
        """From the channels to the same channels, cleaned, as these trials alone teach it."""
        used = frozenset(self._signals if trials is None else self._signals.keys() & set(trials))
        if not used:
            return np.eye(self._channel_count)
        if (self._identity, used) not in _matrices:
            joined = np.hstack([self._signals[index] for index in sorted(used)], dtype=float)
            joined = joined[:, :: -(-joined.shape[1] // _MOST_SAMPLES)]
            _matrices[self._identity, used] = _removal(*np.split(joined, [self._channel_count]))
        return _matrices[self._identity, used]


def _removal(eeg: Floats, witnesses: Floats) -> Floats:
    import mne  # slow to import, and only this step needs it

    covariance = eeg @ eeg.T / eeg.shape[1]
    unmixing = whitener(covariance, _MOST_COMPONENTS)
    if len(unmixing) > 1 and eeg.shape[1] > _INFOMAX["block"]:
        with mne.use_log_level("error"):  # MNE logs to standard output, where results go
            unmixing = mne.preprocessing.infomax((unmixing @ eeg).T, **_INFOMAX) @ unmixing
    correlations = _unit(unmixing @ eeg) @ _unit(witnesses).T
    artefacts = np.abs(correlations).max(axis=1) > _LEAST_CORRELATION
    mixing = covariance @ unmixing.T @ np.linalg.pinv(unmixing @ covariance @ unmixing.T)
    return np.eye(len(eeg)) - mixing[:, artefacts] @ unmixing[artefacts]


def _unit(signals: Floats) -> Floats:
    return signals / (np.linalg.norm(signals, axis=1, keepdims=True) + 1e-12)
