"""Changes the sampling rate using past samples only."""

import math
from fractions import Fraction

import numpy as np

from bci_daemon.stream import Floats

_HALF_WIDTH = 8  # in samples of the slower rate, which is also the delay
_CUTOFF = 0.45  # of the slower rate
USABLE_SHARE = 0.35  # of the slower rate: below this, amplitudes are kept to about 2 %


class Resampler:
    """A polyphase windowed sinc, starting from rest."""

    def __init__(self, from_hz: float, to_hz: float, n_channels: int) -> None:
        ratio = Fraction(to_hz / from_hz).limit_denominator(1024)
        self._up, self._down = ratio.numerator, ratio.denominator
        stretch = max(1.0, from_hz / to_hz)
        half = math.ceil(_HALF_WIDTH * stretch)
        self.lag_s = half / from_hz
        self._lags = np.arange(2 * half)
        offsets = self._lags + np.arange(self._up)[:, None] / self._up - half
        taper = np.i0(5.0 * np.sqrt(1 - (offsets / half) ** 2))
        taps = np.sinc(2 * _CUTOFF * offsets / stretch) * taper
        self._taps = taps / taps.sum(axis=1, keepdims=True)
        self._past: Floats = np.zeros((n_channels, 2 * half))
        self._next = 0  # where the next output falls in the next block, in 1/up samples

    def reset(self) -> None:
        self._past[:] = 0.0
        self._next = 0

    def apply(self, block: Floats) -> Floats:
        length = block.shape[1]
        positions = np.arange(self._next, length * self._up, self._down)
        self._next += len(positions) * self._down - length * self._up
        newest, phases = np.divmod(positions, self._up)
        joined = np.concatenate([self._past, block], axis=1)
        self._past = joined[:, length:]
        spans = joined[:, len(self._lags) + newest[:, None] - self._lags]
        return np.einsum("cot,ot->co", spans, self._taps[phases])
