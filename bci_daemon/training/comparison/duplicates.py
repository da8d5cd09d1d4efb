"""Finds trials that hold the same signal, even in another format, unit or file."""

from collections.abc import Sequence
from itertools import pairwise

import numpy as np

from bci_daemon.electrodes import pick_channels
from bci_daemon.stream import Floats
from bci_daemon.training.comparison.trials import Trial

_SPAN_S = 2.0
_BAND_HZ = (2.0, 40.0)
_MOST_CHANNELS = 8
_SAME = 0.9  # unrelated trials stay below 0.5
_ECHO_S = 0.5


def _fingerprint(trial: Trial, channels: Sequence[str]) -> Floats:
    """The phases of the trial's start. Amplitudes would make all trials with hum look alike."""
    recording = trial.recording
    rows = pick_channels(channels, recording.channels, str(recording.path))
    start, length = (
        round(trial.event.onset_s * recording.rate_hz),
        round(_SPAN_S * recording.rate_hz),
    )
    steps = np.diff(np.nan_to_num(recording.samples_uv[rows, start : start + length]).astype(float))
    low, high = (round(hz * _SPAN_S) for hz in _BAND_HZ)
    spectrum = np.fft.rfft(steps * np.hanning(steps.shape[1]), length)[:, low:high]
    phases = (spectrum / np.maximum(np.abs(spectrum), 1e-30)).ravel()
    return (np.concatenate([phases.real, phases.imag]) / np.sqrt(phases.size)).astype(np.float32)


def find_duplicates(trials: Sequence[Trial], channels: Sequence[str]) -> dict[int, str]:
    """The trials to leave out, with the reason. A first copy stays unless its word is in doubt."""
    reasons = {
        at: "a marker sent twice"
        for at, pair in enumerate(pairwise(trials))
        if _is_sent_twice(*pair)
    }
    others = [at for at in range(len(trials)) if at not in reasons]
    spread = channels[:: -(-len(channels) // _MOST_CHANNELS)]
    prints = np.array([_fingerprint(trials[at], spread) for at in others])
    for row, later in enumerate(others):
        for earlier in (others[at] for at in np.flatnonzero(prints[:row] @ prints[row] > _SAME)):
            if trials[earlier].word != trials[later].word:
                reasons[earlier] = reasons[later] = "the same signal under two words"
            reasons.setdefault(later, f"a copy of a trial in {trials[earlier].recording.path}")
    return reasons


def _is_sent_twice(earlier: Trial, later: Trial) -> bool:
    alike = earlier.recording is later.recording and earlier.word == later.word
    return alike and later.event.onset_s - earlier.event.onset_s < _ECHO_S
