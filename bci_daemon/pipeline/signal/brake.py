"""Tells a jaw clench, which is the person's brake, from mere tension and from a noisy headset.

Tension is measured against the usual level, which follows the signal, so that a higher noise floor
strands nobody. A clench is measured against the relaxed level, which tension cannot raise.
"""

from enum import IntEnum
from statistics import median

import numpy as np

from bci_daemon.pipeline.decoding.card import Levels
from bci_daemon.pipeline.signal.blocks import ticks
from bci_daemon.pipeline.signal.levels import Band, UsualLevels
from bci_daemon.stream import Floats

LEAST_USUAL_UV = 1.0  # ratios to less than this mean nothing
TENSION_RATIO = 3.0

_TWO_ELECTRODE_FACTOR = 2.5  # the jaw may show only at the temples, and then far more strongly
_LEAST_CLENCH_UV = 15.0  # on very quiet electrodes, a mere twitch is many times the usual
_ABOVE_USUAL = 1.5  # so that the ripple of a high noise floor does not brake
_DIP_S = 2.0  # a long clench wavers, and its dips must not be learned as usual
# A stream may begin tense, so the relaxed level is never taken to be above these.
_ABOVE_CALIBRATION = 2.0
_ABOVE_EDGE_BAND = 2.0
_ALWAYS_POSSIBLE_UV = 6.0
# With nothing to compare with: (µV of muscle, its ratio to the edge band) that no rest reaches.
_PLAIN_CLENCHES = ((20.0, 4.0), (40.0, 2.5))
# A clench adds muscle to the EEG. A headset that has been put on makes all bands grow alike.
_EEG_RATIO = 2.0  # of muscle to the edge band
_SAME_SHAPE = 1.5
_GROWN_S = 5.0
_SMOOTHING = 0.2


class Jaw(IntEnum):
    RELAXED = 0
    TENSE = 1  # cut out of the model's window, but too weak to be the brake
    CLENCHED = 2


class Brake:
    def __init__(self, clench_ratio: float, usual: UsualLevels, calibration: Levels | None) -> None:
        self._clench_ratio = clench_ratio
        self._usual = usual
        known_uv = calibration and calibration.muscle_uv
        self._calibration_uv = np.maximum(known_uv, LEAST_USUAL_UV) if known_uv else None
        self._smooth_uv: Floats | None = None
        self._dip_blocks = self._grown_blocks = 0

    @property
    def clenched_lately(self) -> bool:
        return self._dip_blocks > 0

    def jaw(self, levels_uv: Floats) -> Jaw:
        smooth_uv = levels_uv if self._smooth_uv is None else self._smooth_uv
        self._smooth_uv = smooth_uv = smooth_uv + _SMOOTHING * (levels_uv - smooth_uv)
        jaw = self._compare(levels_uv[Band.MUSCLE], smooth_uv)
        self._dip_blocks = ticks(_DIP_S) if jaw is Jaw.CLENCHED else max(0, self._dip_blocks - 1)
        grown = self.clenched_lately and self._all_bands_grew(smooth_uv)
        self._grown_blocks = self._grown_blocks + 1 if grown else 0
        if self._grown_blocks > ticks(_GROWN_S):
            self._usual.forget()
        return jaw

    def _compare(self, muscle_uv: Floats, smooth_uv: Floats) -> Jaw:
        usual_uv, quietest_uv = self._usual.median_uv, self._usual.quietest_uv
        if usual_uv is not None and quietest_uv is not None:
            tension = _rise(muscle_uv, usual_uv[Band.MUSCLE])
            clench = _rise(muscle_uv, self._relaxed_uv(usual_uv, quietest_uv))
        elif self._calibration_uv is not None:
            tension = clench = _rise(muscle_uv, self._calibration_uv)
        else:
            muscle, edge = (median(smooth_uv[band].tolist()) for band in (Band.MUSCLE, Band.EDGE))
            plain = any(muscle > max(uv, ratio * edge) for uv, ratio in _PLAIN_CLENCHES)
            return Jaw.CLENCHED if plain else Jaw.RELAXED
        strong = _second_largest(muscle_uv.tolist()) > _LEAST_CLENCH_UV
        if strong and clench > self._clench_ratio and tension > _ABOVE_USUAL:
            return Jaw.CLENCHED
        return Jaw.TENSE if tension > TENSION_RATIO else Jaw.RELAXED

    def _relaxed_uv(self, usual_uv: Floats, quietest_uv: Floats) -> Floats:
        if self._calibration_uv is None:
            most_uv = np.maximum(_ABOVE_EDGE_BAND * quietest_uv[Band.EDGE], _ALWAYS_POSSIBLE_UV)
            return np.minimum(quietest_uv[Band.MUSCLE], most_uv)
        # A spell that was calmer than calibration must not leave the brake touchy for good.
        least_uv = np.minimum(usual_uv[Band.MUSCLE], self._calibration_uv)
        return quietest_uv[Band.MUSCLE].clip(least_uv, _ABOVE_CALIBRATION * self._calibration_uv)

    def _all_bands_grew(self, smooth_uv: Floats) -> bool:
        if (quietest_uv := self._usual.quietest_uv) is None:
            return False
        now, before = (
            median((uv[Band.MUSCLE] / np.maximum(uv[Band.EDGE], 0.001)).tolist())
            for uv in (smooth_uv, quietest_uv)
        )
        return now < min(_EEG_RATIO, _SAME_SHAPE * before)


def _rise(muscle_uv: Floats, reference_uv: Floats) -> float:
    """How many times its reference the muscle is, over half the head or at both temples."""
    ratios = (muscle_uv / np.maximum(reference_uv, LEAST_USUAL_UV)).tolist()
    second = _second_largest(ratios)
    return float(max(min(median(ratios), second), second / _TWO_ELECTRODE_FACTOR))


def _second_largest(values: list[float]) -> float:
    """One bad electrode is no jaw."""
    return sorted(values)[-2:][0]
