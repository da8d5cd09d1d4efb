"""How large each electrode's signal usually is, and whether it is still like that.

A model gives an answer for any input. On a headset that lies on the table, that answer is a
command as often as rest, so signal unlike the person's own must never reach the vote.
"""

from collections.abc import Iterable
from dataclasses import dataclass
from enum import IntEnum
from statistics import median
from typing import TYPE_CHECKING

import numpy as np

from bci_daemon.pipeline.decoding.card import Levels
from bci_daemon.pipeline.signal.blocks import Ring, ticks
from bci_daemon.pipeline.signal.filters import Biquad, butterworth, resonator
from bci_daemon.stream import Floats

if TYPE_CHECKING:
    from bci_daemon.pipeline.signal.quality import Quality

LOW_HZ = (4.0, 13.0)
BETA_HZ = (15.0, 30.0)

_USUAL_S = 30.0
_QUIETEST_AFTER_S = 3.0  # a median of less than this may be low by luck
_TRUSTED_AFTER_S = 8.0  # from here on, the stream's own past can stand in for a calibration
_RECENT_S = 0.8
_WEAK_S = 0.5

# Shares of the reference. Real recordings stay above them, and a fifth of one falls below.
_WEAK_SHARE = 0.36
_WEAK_LOW_SHARE = 0.28
_DOUBTFUL_SHARE = 0.7
# No scalp is this quiet in both bands, whatever the reference.
_TABLE_LOW_UV = 0.9
_TABLE_MUSCLE_UV = 4.0
_RECOVERY = 1.4  # weak signal must rise this far above those limits, or it would flicker
_NOISE_RECOVERY = 1.2  # likewise for a noisy electrode, below its limits
_STRONG_RATIO = 3.0
# For one electrode against the others: the ratios in (beta, muscle) that together mean noise.
_NOISY_SINCE_START = ((2.2, 2.4), (1.6, 4.0))
_NOISY_SINCE_CALIBRATION = ((3.2, 3.2), (2.2, 5.0))
_NOISY_BESIDE_OTHERS = ((5.0, 5.0),)
_NOISY_BETA_RATIO = 3.5  # alone, against the most that calibration saw
_RAISED_RATIO = 1.5  # in beta; an electrode below this is sound, however quiet it was before


class Band(IntEnum):
    """The rows of a block's levels, which are RMS µV with one column for each electrode."""

    SWING = 0  # movement, and the body of a blink
    EDGE = 1  # the edges of a blink
    MUSCLE = 2
    LOW = 3
    BETA = 4


def band_filters(rate_hz: float) -> list[list[Biquad]]:
    """One cascade for each `Band`."""

    def between(low_hz: float, high_hz: float, low_order: int = 4) -> list[Biquad]:
        high_pass = butterworth(low_order, low_hz, rate_hz, high=True)
        return high_pass + butterworth(4, high_hz, rate_hz, high=False)

    lines_hz = [hz for hz in (50, 60, 100, 120) if hz < rate_hz / 2]
    notches = [resonator(hz, 4, rate_hz, notch=True) for hz in lines_hz]
    return [
        between(1, 4.5, low_order=2),
        between(3, 6),
        butterworth(6, 30, rate_hz, high=True) + notches,
        between(*LOW_HZ),
        between(*BETA_HZ) + notches[:2],
    ]


def calibration_levels(qualities: Iterable["Quality"]) -> Levels | None:
    """For a model's card, from the verdict on each block of its calibration."""
    clean = [
        quality.levels_uv
        for quality in qualities
        if quality.levels_uv is not None and not (quality.trouble or quality.brief)
    ]
    if not clean:
        return None
    usual_uv, most_uv = np.quantile(clean, [0.5, 0.9], axis=0).round(3).clip(0.001).tolist()
    return Levels(
        low_uv=usual_uv[Band.LOW],
        beta_uv=usual_uv[Band.BETA],
        most_beta_uv=most_uv[Band.BETA],
        muscle_uv=usual_uv[Band.MUSCLE],
    )


class UsualLevels:
    """The median of the last 30 s that were fit to learn from, and the least it has ever been."""

    def __init__(self, n_channels: int) -> None:
        self._history_uv = Ring((len(Band), n_channels, ticks(_USUAL_S)))
        self.forget()

    def forget(self) -> None:
        self._history_uv.clear()
        self._blocks = 0
        self.median_uv: Floats | None = None
        self.quietest_uv: Floats | None = None

    @property
    def trusted(self) -> bool:
        return self._blocks >= ticks(_TRUSTED_AFTER_S)

    def learn(self, levels_uv: Floats) -> None:
        self._history_uv.append(levels_uv[..., None])
        self._blocks += 1
        if self._blocks % ticks(1.0):
            return
        ordered = np.sort(self._history_uv.newest(), axis=-1)
        self.median_uv = np.maximum(ordered[..., ordered.shape[-1] // 2], 0.001)
        if self.quietest_uv is None or self._blocks <= ticks(_QUIETEST_AFTER_S):
            self.quietest_uv = self.median_uv
        else:
            self.quietest_uv = np.minimum(self.quietest_uv, self.median_uv)


@dataclass(frozen=True, slots=True)
class Difference:
    how: str
    may_pass: bool = False  # a muscle under one electrode looks like noise, but soon lets go


class LevelGuard:
    """Compares the signal with a model's calibration, and with the stream's own past."""

    def __init__(self, calibration: Levels | None, usual: UsualLevels, channels: tuple[str, ...]):
        self._calibration = calibration
        self._usual = usual
        self._channels = channels
        self._recent_uv = Ring((len(Band), len(channels), ticks(_RECENT_S)))
        self._weak = False
        self._noisy: list[int] = []

    def difference(self, levels_uv: Floats) -> Difference | None:
        """How this block and those just before it are unlike the person's signal, if they are."""
        self._recent_uv.append(levels_uv[..., None])
        recent_uv = self._recent_uv.newest()
        self._weak = self._is_weak(recent_uv[Band.MUSCLE :, :, -ticks(_WEAK_S) :].mean(axis=-1))
        if self._weak:
            return Difference("far too weak")
        if not self._recent_uv.full:
            return None
        # Noise is steady, while a twitch or a burst of rhythm leaves some blocks alone.
        steady_uv = np.sort(recent_uv, axis=-1)[..., ticks(_RECENT_S) // 4]
        steady_uv[:, self._noisy] *= _NOISE_RECOVERY
        self._noisy = []
        if not self._is_raised(steady_uv[Band.BETA]):  # as nearly always, which saves the rest
            return None
        self._noisy = sorted(self._noisy_rows(steady_uv))
        if self._noisy:
            names = ", ".join(self._channels[row] for row in self._noisy)
            return Difference(f"noise on {names}", may_pass=True)
        return Difference("far too strong") if self._is_strong(steady_uv) else None

    def _is_weak(self, recent_uv: Floats) -> bool:
        muscle_uv, low_uv, beta_uv = recent_uv / (_RECOVERY if self._weak else 1.0)
        if card := self._calibration:
            low, beta = _typical(low_uv / card.low_uv), _typical(beta_uv / card.beta_uv)
            if low < _WEAK_LOW_SHARE or low * beta < _WEAK_SHARE**2:
                return True
            # Today's signal may be far above calibration's, and a fifth of it not far below.
            return low * beta < _DOUBTFUL_SHARE**2 and self._has_fallen(low_uv, beta_uv)
        on_table = _typical(low_uv) < _TABLE_LOW_UV and _typical(muscle_uv) < _TABLE_MUSCLE_UV
        return on_table or self._has_fallen(low_uv, beta_uv)

    def _has_fallen(self, low_uv: Floats, beta_uv: Floats) -> bool:
        """In both bands, since the stream may have begun with closed eyes, or a tense jaw."""
        if (quietest_uv := self._usual.quietest_uv) is None or not self._usual.trusted:
            return False
        low = _typical(low_uv / quietest_uv[Band.LOW])
        return max(low, _typical(beta_uv / quietest_uv[Band.BETA])) < _WEAK_SHARE

    def _is_raised(self, beta_uv: Floats) -> bool:
        if card := self._calibration:
            return bool((beta_uv / card.beta_uv).max() > _RAISED_RATIO)
        usual_uv = self._usual.median_uv
        reference_uv = np.minimum(
            _typical(beta_uv), np.inf if usual_uv is None else usual_uv[Band.BETA]
        )
        return bool((beta_uv > _RAISED_RATIO * reference_uv).any())

    def _is_strong(self, steady_uv: Floats) -> bool:
        """In every band, since closed eyes raise the lower two."""
        if (card := self._calibration) is None or card.muscle_uv is None:
            return False
        bands = {Band.LOW: card.low_uv, Band.BETA: card.beta_uv, Band.MUSCLE: card.muscle_uv}
        return all(_typical(steady_uv[band] / uv) > _STRONG_RATIO for band, uv in bands.items())

    def _noisy_rows(self, steady_uv: Floats) -> set[int]:
        beta_uv, muscle_uv = steady_uv[Band.BETA], steady_uv[Band.MUSCLE]
        if card := self._calibration:
            beta = _beyond_others(beta_uv / card.beta_uv)
            muscle = _beyond_others(muscle_uv / (card.muscle_uv or _typical(muscle_uv)))
            rows = _rows_past(beta, muscle, _NOISY_SINCE_CALIBRATION)
            alone = _beyond_others(beta_uv / card.most_beta_uv)
            rows |= {row for row, ratio in enumerate(alone) if ratio > _NOISY_BETA_RATIO}
        else:
            beta, muscle = (_beyond_others(uv / _typical(uv)) for uv in (beta_uv, muscle_uv))
            rows = _rows_past(beta, muscle, _NOISY_BESIDE_OTHERS)
        if (usual_uv := self._usual.median_uv) is None:
            return rows
        # A change within one wearing is easier to see than one since calibration.
        changed = _rows_past(
            _beyond_others(beta_uv / usual_uv[Band.BETA]),
            _beyond_others(muscle_uv / usual_uv[Band.MUSCLE]),
            _NOISY_SINCE_START,
        )
        return rows | {row for row in changed if not card or beta[row] > _RAISED_RATIO}


def _typical(values: Floats) -> float:
    """The median over the electrodes; for so few, plain Python is quicker than NumPy."""
    return float(median(values.tolist()))


def _beyond_others(ratios: Floats) -> list[float]:
    """What all electrodes have gained together is not the fault of one."""
    shared = max(1.0, _typical(ratios))
    return [ratio / shared for ratio in ratios.tolist()]


def _rows_past(
    beta: list[float], muscle: list[float], limits: tuple[tuple[float, float], ...]
) -> set[int]:
    return {
        row
        for most_beta, most_muscle in limits
        for row, ratio in enumerate(beta)
        if ratio > most_beta and muscle[row] > most_muscle
    }
