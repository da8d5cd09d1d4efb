"""Finds the trials that are too large, flat, or spoken aloud."""

from collections.abc import Sequence

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from bci_daemon.recordings.recording import Event, Recording
from bci_daemon.stream import Floats
from bci_daemon.training.cleaning import excerpts
from bci_daemon.training.cleaning.linear import reference_matrix
from bci_daemon.training.cleaning.recipe import Recipe
from bci_daemon.vocabulary import REST

SPOKEN = "spoken aloud"

_MUSCLE = Recipe(band=(0.5, 100.0))
_MUSCLE_ENVELOPE = Recipe(band=(1.0, 20.0))
_POWER_WINDOW_S, _POWER_STEP_S = 0.5, 0.05
_BASELINE_S, _LEAST_BASELINE_S = 15.0, 2.0
_DEVIATIONS = 3.0


def why_spoiled(recipe: Recipe, recording: Recording, event: Event) -> str | None:
    """The limits are fixed, so a trial's verdict rests on its own samples alone."""
    if not (recipe.amplitude or recipe.flat):
        return None
    samples_uv = excerpts.eeg(recording, event)
    if samples_uv.shape[1] < 2:
        return None
    if not np.isfinite(samples_uv).all():
        return "non-finite samples"
    samples_uv = excerpts.filtered(samples_uv, recipe, recording.rate_hz)
    swings_uv = np.ptp(samples_uv, axis=1)
    if recipe.flat and swings_uv.min() < recipe.flat:
        return f"{recording.channels[swings_uv.argmin()]} flat below {recipe.flat:g} µV"
    peaks_uv = np.abs(reference_matrix(recipe, recording.channels) @ samples_uv).max(axis=1)
    if recipe.amplitude and peaks_uv.max() > recipe.amplitude:
        return f"{recording.channels[peaks_uv.argmax()]} beyond ±{recipe.amplitude:g} µV"
    return None


def is_silent_word(recording: Recording, trial: Event) -> bool:
    """Not rest, and not from a run in which the words were meant to be spoken."""
    middle_s = trial.onset_s + trial.duration_s / 2
    return trial.label.casefold() != REST and not any(
        event.condition == "spoken" and 0 <= middle_s - event.onset_s <= event.duration_s
        for event in recording.events
    )


class MouthCheck:
    """Nieto et al.: a trial was spoken if its mouth muscles work far more than at baseline."""

    def __init__(self, recording: Recording, names: Sequence[str], first_word_s: float) -> None:
        self._recording, self._names = recording, names
        marked = (event for event in recording.events if event.label.casefold() == "baseline")
        length_s = min(_BASELINE_S, first_word_s)
        baseline = next(marked, Event(first_word_s - length_s, length_s, "baseline"))
        powers = self._powers(baseline) if baseline.duration_s >= _LEAST_BASELINE_S else None
        self.limits = None if powers is None else powers.mean(1) + _DEVIATIONS * powers.std(1)

    def _powers(self, event: Event) -> Floats | None:
        """(channels, windows), or None if there is too little to measure."""
        rate_hz = self._recording.rate_hz
        signals = excerpts.witness_signals(self._recording, event, self._names)
        length, step = round(_POWER_WINDOW_S * rate_hz), round(_POWER_STEP_S * rate_hz)
        if signals.shape[1] < length or not np.isfinite(signals).all():
            return None
        rectified = np.abs(excerpts.filtered(signals, _MUSCLE, rate_hz))
        envelope = excerpts.filtered(rectified, _MUSCLE_ENVELOPE, rate_hz)
        return sliding_window_view(envelope**2, length, axis=1)[:, ::step].mean(axis=2)

    def was_spoken(self, event: Event) -> bool:
        powers = self._powers(event)
        if powers is None or self.limits is None:
            return False
        return bool((powers.mean(axis=1) > self.limits).any())
