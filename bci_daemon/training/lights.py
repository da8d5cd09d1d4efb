"""Reads the lights' frequencies from an ssvep calibration, for a user who did not give them."""

from collections.abc import Mapping, Sequence

import numpy as np
from scipy import signal
from scipy.ndimage import median_filter

from bci_daemon.recordings.recording import Recording
from bci_daemon.stream import Floats
from bci_daemon.training.cues import Trial, Trials

RANGE_HZ = (5.0, 45.0)
_STEP_HZ = 0.05
_GRID_HZ = np.arange(1.0, 50.0, _STEP_HZ)
_REACTION_S = 1.0
_SURROUNDINGS_HZ = 3.0
_AGREEMENT_HZ = 0.25
_FUNDAMENTAL_SHARE = 0.3  # a peak this tall at half the frequency is the light itself


def flicker_text(flicker_hz: Mapping[str, float]) -> str:
    return ",".join(f"{word}={hz:g}" for word, hz in flicker_hz.items())


def find_lights(
    recordings: Sequence[Recording], trials: Trials, channels: Sequence[str]
) -> dict[str, float]:
    """Every word's frequency, or none at all.

    A frequency counts only if each half of the word's trials shows it alone. So no held-out trial
    is needed to find it, and luck hardly can.
    """
    peaks = np.array([_peaks(recordings[t.recording], t, channels) for t in trials.items])
    labels = np.array(trials.labels)
    lights = {}
    for label, word in enumerate(trials.classes[1:], 1):
        own = peaks[labels == label]
        if len(own) < 2 or np.all(labels == label):
            return {}
        own = own - peaks[labels != label].mean(axis=0)
        hz, *halves_hz = (_light_hz(part.mean(axis=0)) for part in (own, own[::2], own[1::2]))
        if any(min(abs(k * hz - half) for k in (1, 2)) > _AGREEMENT_HZ for half in halves_hz):
            return {}
        lights[word] = hz
    return lights if len(set(lights.values())) == len(lights) else {}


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


def _light_hz(peaks: Floats) -> float:
    allowed = (RANGE_HZ[0] <= _GRID_HZ) & (RANGE_HZ[1] >= _GRID_HZ)
    top = np.argmax(np.where(allowed, peaks, -np.inf))
    hz = _GRID_HZ[top]
    if (
        hz / 2 >= RANGE_HZ[0]
        and np.interp(hz / 2, _GRID_HZ, peaks) > _FUNDAMENTAL_SHARE * peaks[top]
    ):
        hz /= 2
    return round(float(hz), 1)
