"""Reads the lights' frequencies from an ssvep calibration, for a user who did not give them."""

from collections.abc import Mapping, Sequence
from statistics import median_low

import numpy as np
from scipy import signal
from scipy.ndimage import median_filter
from scipy.stats import median_abs_deviation

from bci_daemon.recordings.recording import Recording
from bci_daemon.stream import Floats
from bci_daemon.training.cues import Trial, Trials

RANGE_HZ = (5.0, 45.0)
_STEP_HZ = 0.05
_GRID_HZ = np.arange(1.0, 50.0, _STEP_HZ)
_REACTION_S = 1.0
_SURROUNDINGS_HZ = 3.0
_LEAST_DEVIATIONS = 6.0
_HARMONIC_WEIGHT = 0.8


def flicker_text(flicker_hz: Mapping[str, float]) -> str:
    return ",".join(f"{word}={hz:g}" for word, hz in flicker_hz.items())


def find_lights(
    recordings: Sequence[Recording], trials: Trials, channels: Sequence[str]
) -> dict[str, float]:
    """Every word's frequency, or none at all.

    Most peaks must be far taller than the tallest that luck gives, so that the search does not
    flatter the validation that follows.
    """
    peaks = np.array([_peaks(recordings[t.recording], t, channels) for t in trials.items])
    labels = np.array(trials.labels)
    if len(set(labels)) < 2:
        return {}
    words = trials.classes[1:]
    found = [
        _light(peaks[labels == k].mean(axis=0) - peaks[labels != k].mean(axis=0))
        for k in range(1, len(trials.classes))
    ]
    lights_hz, deviations = zip(*found, strict=True)
    if median_low(deviations) < _LEAST_DEVIATIONS or len(set(lights_hz)) < len(words):
        return {}
    return dict(zip(words, lights_hz, strict=True))


def _peaks(recording: Recording, trial: Trial, channels: Sequence[str]) -> Floats:
    """The log spectrum above its surroundings, of electrodes whitened against each other."""
    start, stop = (round(s * recording.rate_hz) for s in (trial.onset_s + _REACTION_S, trial.end_s))
    samples = recording.samples_uv[[recording.channels.index(c) for c in channels], start:stop]
    if stop - start < recording.rate_hz or not np.isfinite(samples).all():
        return np.zeros(len(_GRID_HZ))
    _, strengths, sources = np.linalg.svd(np.diff(samples.astype(float)), full_matrices=False)
    sources = sources[strengths >= 1e-3 * strengths[0]]
    size = max(sources.shape[1], round(recording.rate_hz / _STEP_HZ))
    hz, power = signal.periodogram(sources, recording.rate_hz, nfft=size)
    logs = np.log(np.interp(_GRID_HZ, hz, power.mean(axis=0)) + 1e-30)
    return logs - median_filter(logs, round(_SURROUNDINGS_HZ / _STEP_HZ))


def _light(peaks: Floats) -> tuple[float, float]:
    """The likeliest frequency, and how many deviations it and its double stand out by."""
    hz = np.arange(*RANGE_HZ, _STEP_HZ)
    own, double = (np.interp(k * hz, _GRID_HZ, peaks, right=0) for k in (1, 2))
    heights = own + _HARMONIC_WEIGHT * double
    spread = median_abs_deviation(heights, scale="normal") + 1e-9
    return round(float(hz[np.argmax(heights)]), 1), heights.max() / spread
