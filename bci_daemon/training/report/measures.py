"""What is measured on each trial for the figures, and which of those measures a model leans on.

None of it drives, so it need not be causal.
"""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass

import numpy as np
from scipy import signal

from bci_daemon.stream import Floats
from bci_daemon.training.compare import Comparison
from bci_daemon.training.report import drawing
from bci_daemon.training.validation.trials import Trial
from bci_daemon.vocabulary import REST

BANDS_HZ = {"delta": (1, 4), "theta": (4, 8), "alpha": (8, 13), "beta": (13, 30), "gamma": (30, 46)}
SPECTRUM_HZ = np.arange(1, 46)
WAVE_RATE_HZ = 100
WAVE_S = np.arange(-WAVE_RATE_HZ, 2 * WAVE_RATE_HZ) / WAVE_RATE_HZ  # around the cue

_LEAST_POWER = 1e-6
_BASELINE_S = 0.2
_WAVE_TOP_HZ = 35.0
COLUMNS = ("level", *BANDS_HZ)
_NEAR_THE_TOP = 0.8
_FOREHEAD = 0.35  # from the vertex, where 1 is the nose: Fz and all before it
_LEAST_SHARE = 0.1


@dataclass(frozen=True, eq=False)
class Epoch:
    trial: Trial
    power_db: Floats  # (channels, SPECTRUM_HZ), against 1 µV²/Hz
    shift_uv: Floats  # (channels,): how far the level moved during the trial
    wave_uv: Floats | None  # (channels, WAVE_S); None without unbroken signal around the cue

    @property
    def bands_db(self) -> Floats:
        """(channels, bands)."""
        inside = np.array(
            [(lo <= SPECTRUM_HZ) & (hi > SPECTRUM_HZ) for lo, hi in BANDS_HZ.values()]
        )
        return self.power_db @ (inside / inside.sum(axis=1, keepdims=True)).T


def measure(trials: Iterable[Trial], channels: Sequence[str]) -> list[Epoch]:
    """Trials with under half a second of finite signal give none."""
    return [epoch for trial in trials if (epoch := _measure(trial, channels))]


def _measure(trial: Trial, channels: Sequence[str]) -> Epoch | None:
    recording, rate_hz = trial.recording, trial.recording.rate_hz
    rows = trial.rows(channels)
    onset, second = trial.span.start, round(rate_hz)
    first, last = next((span for span in recording.stretches() if onset < span[1]), (0, 0))
    stop = min(last, trial.span.stop)
    during_uv = recording.samples_uv[rows, onset:stop].astype(float)
    if during_uv.shape[1] < second // 2 or not np.isfinite(during_uv).all():
        return None
    length = min(second, during_uv.shape[1])
    _, power = signal.welch(during_uv, rate_hz, nperseg=length, nfft=second, detrend="linear")
    before_uv = recording.samples_uv[
        rows, max(first, onset - round(_BASELINE_S * rate_hz)) : onset + 1
    ]
    start, end = onset - second, onset + 2 * second + 1
    around_uv = recording.samples_uv[rows, start:end] if first <= start and end <= last else None
    return Epoch(
        trial,
        10 * np.log10(power[:, SPECTRUM_HZ] + _LEAST_POWER),
        np.nan_to_num(during_uv.mean(axis=1) - before_uv.mean(axis=1)),
        _wave(around_uv, rate_hz) if around_uv is not None else None,
    )


def _wave(around_uv: Floats, rate_hz: float) -> Floats | None:
    if not np.isfinite(around_uv).all():
        return None
    low_pass = signal.butter(4, _WAVE_TOP_HZ, fs=rate_hz, output="sos")
    smooth_uv = signal.sosfiltfilt(low_pass, signal.detrend(around_uv.astype(float)))
    time_s = (np.arange(smooth_uv.shape[1]) - round(rate_hz)) / rate_hz
    wave_uv = np.array([np.interp(WAVE_S, time_s, row) for row in smooth_uv])
    baseline = (WAVE_S >= -_BASELINE_S) & (WAVE_S < 0)
    return (wave_uv - wave_uv[:, baseline].mean(axis=1, keepdims=True)).astype(np.float32)


def grouped(epochs: Iterable[Epoch]) -> dict[str, dict[str, list[Epoch]]]:
    """By condition, then by word."""
    groups: dict[str, dict[str, list[Epoch]]] = {}
    for epoch in sorted(epochs, key=lambda epoch: (epoch.trial.word == REST, epoch.trial.own_word)):
        words = groups.setdefault(epoch.trial.condition, {})
        words.setdefault(epoch.trial.own_word, []).append(epoch)
    return dict(sorted(groups.items()))


@dataclass(frozen=True, eq=False)
class Reliance:
    channels: Sequence[str]
    shares: Floats  # (channels, COLUMNS): of each measure's variance, what the answers explain

    def strongest(self, count: int = 3) -> list[tuple[str, str]]:
        order = np.argsort(-self.shares, axis=None)[:count]
        rows, columns = np.unravel_index(order, self.shares.shape)
        return [(self.channels[r], COLUMNS[c]) for r, c in zip(rows, columns, strict=True)]

    def suspicions(self) -> list[str]:
        strong = self.shares >= max(_LEAST_SHARE, _NEAR_THE_TOP * self.shares.max())
        front = [
            row
            for row, (_, forward) in drawing.places(self.channels).items()
            if forward > _FOREHEAD and strong[row, : COLUMNS.index("theta")].any()
        ]
        found = []
        if front:
            found.append(
                f"The model leans on slow waves at {self._names(front)}, near the forehead, which "
                "looks like the eyes: gaze or blinks that go with the cue. Record again with the "
                "gaze fixed or the eyes closed."
            )
        if muscular := np.flatnonzero(strong[:, COLUMNS.index("gamma")]).tolist():
            found.append(
                f"The model leans on activity above 30 Hz at {self._names(muscular)}, which looks "
                "like the jaw or other muscles. Record again with the mouth and tongue still."
            )
        return found

    def _names(self, rows: list[int]) -> str:
        return ", ".join(self.channels[row] for row in rows[:6]) + " and more" * (len(rows) > 6)


def reliance_of(comparison: Comparison, method: str) -> Reliance:
    """What rises and falls with a method's held-out answers.

    Its weights could not say, since a large one may only cancel noise (Haufe et al., NeuroImage 87,
    2014).
    """
    kept, channels = comparison.trials.kept, comparison.trials.task.channels
    epochs = measure(kept, channels)
    index_of = {trial: index for index, trial in enumerate(kept)}
    rows = [index_of[epoch.trial] for epoch in epochs]
    measures = np.array([np.column_stack([e.shift_uv, e.bands_db]).ravel() for e in epochs])
    answers = comparison.probabilities[method][rows, 1:]  # the first follows from the others
    run = comparison.splitter.design.run[rows]
    for number in np.unique(run):  # how people and runs differ is not what was asked
        for values in (measures, answers):
            values[run == number] -= values[run == number].mean(axis=0)
    left = measures - answers @ np.linalg.lstsq(answers, measures)[0]
    free = len(rows) - len(set(run))
    unexplained = (np.sum(left**2, axis=0) + 1e-12) / (np.sum(measures**2, axis=0) + 1e-12)
    adjusted = 1 - unexplained * free / max(1, free - answers.shape[1])
    return Reliance(channels, adjusted.clip(0, 1).reshape(len(channels), len(COLUMNS)))
