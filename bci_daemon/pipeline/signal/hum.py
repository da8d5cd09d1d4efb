"""Measures mains hum, and removes it once there is enough to matter.

A dry electrode may carry 4,000 µV of hum over 5 µV of EEG, and the mains strays from its nominal
frequency. The narrow notches in a model's own filters would leave far too much of that.
"""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from bci_daemon.pipeline.signal.filters import Biquad, FilterBank, resonator
from bci_daemon.stream import Floats

STRONG_UV = 100.0  # from here on, the helper is advised to improve the contact

_MAINS_HZ = (50.0, 60.0)
_REMOVE_FROM_UV = 30.0
_HARMONICS = range(2, 6)
_LOWEST_NOTCH_HZ = 35.0  # a notch below this would take the EEG with it
_SMOOTHING = 0.4  # the newest block's weight in the level
_SURGE_DECAY = 0.5  # for each block; the filters' ringing dies faster than this


@dataclass(frozen=True, slots=True)
class Hum:
    """One block's hum, as RMS for each electrode."""

    level_uv: Floats
    surge_uv: Floats  # how far it has lately departed from a steady tone, which makes filters ring


class HumFilter:
    def __init__(self, rate_hz: float, n_channels: int) -> None:
        self._rate_hz = rate_hz
        self._lines_hz = [hz for hz in _MAINS_HZ if _can_notch(_alias_hz(hz, rate_hz), rate_hz)]
        self._fit_by_length: dict[int, NDArray[Any]] = {}
        self._levels_uv = np.zeros((n_channels, len(self._lines_hz)))
        self._surge_uv = np.zeros(n_channels)
        self._removed_hz: float | None = None
        self._notches: FilterBank | None = None
        self.restart()

    def restart(self) -> None:
        """After a gap, the tone goes on at an unknown phase."""
        self._tones: list[NDArray[Any]] = []
        self._elapsed_s = 0.0
        self._offset_uv: Floats | None = None
        if self._notches:
            self._notches.reset()

    def apply(self, block_uv: Floats) -> tuple[Floats, Hum]:
        """A finite block without its hum, and what that hum was."""
        self._measure(block_uv)
        level_uv = self._levels_uv.max(axis=1)
        # Only the louder line counts, since a little of it shows in the other.
        loudest_uv, line_hz = max(zip(self._levels_uv.max(axis=0), self._lines_hz, strict=True))
        if loudest_uv > _REMOVE_FROM_UV and line_hz != self._removed_hz:
            self._removed_hz, self._offset_uv = line_hz, None
            self._notches = FilterBank([_notches(line_hz, self._rate_hz)], len(block_uv))
            self._surge_uv = np.maximum(self._surge_uv, np.abs(self._tones[-1]).max(axis=1))
        if self._notches:
            if self._offset_uv is None:
                self._offset_uv = block_uv.mean(axis=1, keepdims=True)
            block_uv = self._notches.apply(block_uv - self._offset_uv)[0] + self._offset_uv
        return block_uv, Hum(level_uv, self._surge_uv)

    def _measure(self, block_uv: Floats) -> None:
        """Hum is the part of a tone that the last two blocks foretold. Muscle foretells nothing."""
        length = block_uv.shape[1]
        if length not in self._fit_by_length:
            self._fit_by_length[length] = _tone_fit(self._lines_hz, length, self._rate_hz)
        phases = np.exp([-2j * math.pi * hz * self._elapsed_s for hz in self._lines_hz])
        tone = block_uv @ self._fit_by_length[length] * phases
        self._elapsed_s = (self._elapsed_s + length / self._rate_hz) % 1.0
        self._tones = [*self._tones[-2:], tone]
        surprise_uv = np.abs(tone)
        if len(self._tones) == 3:
            before, last, _ = self._tones
            surprise_uv = np.abs(tone - last * np.exp(1j * np.angle(last * before.conj())))
            steady_uv = np.maximum(np.abs(tone) - surprise_uv, 0.0)
            self._levels_uv += _SMOOTHING * (steady_uv - self._levels_uv)
        self._surge_uv = np.maximum(surprise_uv.max(axis=1), _SURGE_DECAY * self._surge_uv)


def _tone_fit(lines_hz: list[float], length: int, rate_hz: float) -> NDArray[Any]:
    """From a block to each line's complex RMS amplitude, fitted beside an offset and a slope."""
    t_s = np.arange(length)[:, None] / rate_hz
    angles = 2 * math.pi * t_s * lines_hz
    fit = np.linalg.pinv(np.hstack([np.cos(angles), np.sin(angles), t_s, np.ones_like(t_s)]))
    cosines, sines = np.split(fit[:-2], 2)
    return (cosines - 1j * sines).T / math.sqrt(2)


def _notches(line_hz: float, rate_hz: float) -> list[Biquad]:
    """Repeating a notch flattens its floor: at 0.3 Hz off, three leave a part in 2,000."""
    sections = 3 * [resonator(_alias_hz(line_hz, rate_hz), 8, rate_hz, notch=True)]
    for hz in sorted({_alias_hz(k * line_hz, rate_hz) for k in _HARMONICS} - {line_hz}):
        if _can_notch(hz, rate_hz):
            # A harmonic strays further than the mains, but near the EEG there is no room.
            sections += 2 * [resonator(hz, 8 if hz > max(_MAINS_HZ) else 3, rate_hz, notch=True)]
    return sections


def _alias_hz(hz: float, rate_hz: float) -> float:
    """Where a tone shows once it has been sampled."""
    return abs(hz - rate_hz * round(hz / rate_hz))


def _can_notch(hz: float, rate_hz: float) -> bool:
    return _LOWEST_NOTCH_HZ < hz < rate_hz / 2 - 1
