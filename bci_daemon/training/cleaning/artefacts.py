"""Finds what spoils a trial: its size, a flat channel, a moving mouth, or the eyes (by ICA).

Each trial is cut out and filtered alone, so no other trial's samples have a say in it. Nothing here
drives, so nothing needs to be causal.
"""

import re
from collections.abc import Collection, Mapping, Sequence
from typing import Self
from uuid import UUID, uuid4

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy import fft, signal

from bci_daemon.electrodes import tidy_name
from bci_daemon.recordings.recording import Event, Recording
from bci_daemon.stream import Floats
from bci_daemon.training.cleaning.linear import design_filters, reference_matrix
from bci_daemon.training.cleaning.recipe import Recipe
from bci_daemon.training.methods.linear import whitener
from bci_daemon.training.validation.trials import Trial
from bci_daemon.vocabulary import REST

# The numbers are those of Nieto et al.; a BioSemi file does not say where its EXG leads were.
MOUTH = re.compile(r"EXG[78]$|.*(EMG|mouth|chin)", re.IGNORECASE)
EYES_AND_MOUTH = re.compile(r"EXG[3-8]$|.*(EOG|eye|EMG|mouth|chin)", re.IGNORECASE)
_EARS = ("exg1", "exg2")
SPOKEN = "spoken aloud"
_MUSCLE = Recipe(band=(0.5, 100.0))
_MUSCLE_ENVELOPE = Recipe(band=(1.0, 20.0))
_POWER_WINDOW_S, _POWER_STEP_S = 0.5, 0.05
_BASELINE_S, _LEAST_BASELINE_S = 15.0, 2.0
_DEVIATIONS = 3.0
_ICA_FILTERS = Recipe(band=(1.0, 40.0))  # slow drift would take up the components
_ICA_RATE_HZ = 100
_MOST_SAMPLES = 20_000
_MOST_COMPONENTS = 24
# Blinks and muscle are peaky, which plain infomax finds; the extended form takes longer.
_INFOMAX = {"extended": False, "max_iter": 50, "block": 200, "w_change": 1e-6, "random_state": 0}
_LEAST_CORRELATION = 0.7


def _eeg_uv(trial: Trial) -> Floats:
    return trial.recording.samples_uv[:, trial.span].astype(float)


def _rows(recording: Recording) -> dict[str, Floats]:
    rows = [*zip(recording.channels, recording.samples_uv, strict=True)]
    return {_key(name): row for name, row in (*rows, *recording.auxiliary_uv.items())}


def _key(name: str) -> str:
    return tidy_name(name).casefold()


def witnesses(recording: Recording, named: Sequence[str], usual: re.Pattern[str]) -> list[str]:
    """The channels that show an artefact: those named if it has them all, or else the usual."""
    if named:
        return list(named) if {*map(_key, named)} <= _rows(recording).keys() else []
    return [name for name in recording.auxiliary_uv if usual.match(name)]


def _witness_signals(trial: Trial, names: Sequence[str]) -> Floats:
    """(names, samples). BioSemi stores no reference, so the ears are one where it has them."""
    rows, span = _rows(trial.recording), trial.span
    signals = np.array([rows[_key(name)][span] for name in names], float)
    if all(ear in rows for ear in _EARS):
        signals -= np.mean([rows[ear][span] for ear in _EARS], axis=0)
    return signals


def _filtered(samples: Floats, recipe: Recipe, rate_hz: float) -> Floats:
    """Without its trend, and with the filters' gain at each frequency.

    Running the filters over so short a piece would show mostly how they settle.
    """
    samples = signal.detrend(samples)
    sections = design_filters(recipe, rate_hz)
    if not sections:
        return samples
    _, response = signal.sosfreqz(np.array(sections), samples.shape[1])
    return fft.idct(fft.dct(samples) * np.abs(response))


def why_spoiled(recipe: Recipe, trial: Trial) -> str | None:
    """The limits are fixed, so a trial's verdict rests on its own samples alone."""
    if not (recipe.amplitude or recipe.flat):
        return None
    recording, samples_uv = trial.recording, _eeg_uv(trial)
    if samples_uv.shape[1] < 2:
        return None
    if not np.isfinite(samples_uv).all():
        return "non-finite samples"
    samples_uv = _filtered(samples_uv, recipe, recording.rate_hz)
    swings_uv = np.ptp(samples_uv, axis=1)
    if recipe.flat and swings_uv.min() < recipe.flat:
        return f"{recording.channels[swings_uv.argmin()]} flat below {recipe.flat:g} µV"
    peaks_uv = np.abs(reference_matrix(recipe, recording.channels) @ samples_uv).max(axis=1)
    if recipe.amplitude and peaks_uv.max() > recipe.amplitude:
        return f"{recording.channels[peaks_uv.argmax()]} beyond ±{recipe.amplitude:g} µV"
    return None


def is_silent_word(trial: Trial) -> bool:
    return trial.word != REST and trial.condition != "spoken"


class MouthCheck:
    """Nieto et al.: a trial was spoken if its mouth muscles work far more than at baseline."""

    def __init__(self, recording: Recording, names: Sequence[str], first_word_s: float) -> None:
        self._names = names
        marked = (event for event in recording.events if event.label.casefold() == "baseline")
        length_s = min(_BASELINE_S, first_word_s)
        baseline = next(marked, Event(first_word_s - length_s, length_s, "baseline"))
        quiet = Trial(recording, baseline.onset_s, baseline.onset_s + baseline.duration_s, REST)
        powers = self._powers(quiet) if baseline.duration_s >= _LEAST_BASELINE_S else None
        self.limits = None if powers is None else powers.mean(1) + _DEVIATIONS * powers.std(1)

    def _powers(self, trial: Trial) -> Floats | None:
        """(channels, windows), or None if there is too little to measure."""
        rate_hz = trial.recording.rate_hz
        signals = _witness_signals(trial, self._names)
        length, step = round(_POWER_WINDOW_S * rate_hz), round(_POWER_STEP_S * rate_hz)
        if signals.shape[1] < length or not np.isfinite(signals).all():
            return None
        rectified = np.abs(_filtered(signals, _MUSCLE, rate_hz))
        envelope = _filtered(rectified, _MUSCLE_ENVELOPE, rate_hz)
        return sliding_window_view(envelope**2, length, axis=1)[:, ::step].mean(axis=2)

    def was_spoken(self, trial: Trial) -> bool:
        powers = self._powers(trial)
        if powers is None or self.limits is None:
            return False
        return bool((powers.mean(axis=1) > self.limits).any())


# ICA sees no labels, so all the permutations and methods of a fold share one fit. The fits are
# kept by the process, since a worker gets a new copy of the method with every job.
_matrices: dict[tuple[UUID, frozenset[int]], Floats] = {}


class ArtefactIca:
    """Holds each trial with its witness channels, and fits on those that it is told to."""

    def __init__(
        self,
        trials: Mapping[int, Trial],
        channels: Sequence[str],
        witnesses: Sequence[str],
        reference: Floats,
    ) -> None:
        self._channel_count = len(channels)
        self._signals: dict[int, Floats] = {}  # the EEG channels, then the witnesses
        self._identity = uuid4()
        for index, trial in trials.items():
            rate_hz, eeg_uv = (
                trial.recording.rate_hz,
                reference @ _eeg_uv(trial)[trial.rows(channels)],
            )
            joined = np.vstack([eeg_uv, _witness_signals(trial, witnesses)])
            if joined.shape[1] > 1 and np.isfinite(joined).all():
                step = max(1, int(rate_hz // _ICA_RATE_HZ))
                signals = _filtered(joined, _ICA_FILTERS, rate_hz)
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
