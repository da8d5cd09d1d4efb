"""Causal filters and a resampler that keep their state, on NumPy alone.

Importing scipy.signal would double the daemon's memory and start-up time. Over a block of known
length a filter is a linear map from (samples, state) to (output, next state), so a whole bank
runs as one matrix product.
"""

import math
from collections.abc import Sequence
from fractions import Fraction

import numpy as np

from bci_daemon.stream import Floats

Biquad = Sequence[float]  # b0, b1, b2, 1, a1, a2: one row of SciPy's "sos" form
_PASS = (1.0, 0.0, 0.0, 1.0, 0.0, 0.0)

_HALF_WIDTH = 8  # in samples of the slower rate, which is also the delay
_CUTOFF = 0.45  # of the slower rate
USABLE_SHARE = 0.35  # of the slower rate: below this, amplitudes are kept to about 2 %


class FilterBank:
    """Runs every channel through each of several cascades, starting from rest."""

    def __init__(self, cascades: Sequence[Sequence[Biquad]], n_channels: int) -> None:
        depth = max(1, *map(len, cascades))
        self._sections = np.array([[*c, *[_PASS] * (depth - len(c))] for c in cascades])
        self._state = np.zeros((len(cascades), n_channels, 2 * depth))
        self._map_by_length: dict[int, Floats] = {}

    def reset(self) -> None:
        self._state[:] = 0.0

    def apply(self, block: Floats) -> Floats:
        """(channels, samples) to (cascades, channels, samples)."""
        length = block.shape[1]
        if length not in self._map_by_length:
            self._map_by_length[length] = self._block_map(length)
        block_map = self._map_by_length[length]
        result = block @ block_map[:, :length] + self._state @ block_map[:, length:]
        self._state[:] = result[..., length:]
        return result[..., :length]

    def _block_map(self, length: int) -> Floats:
        """Filter each unit sample and each unit state, in transposed direct form II."""
        size = length + self._state.shape[2]
        block_map = np.tile(np.eye(size), (len(self._sections), 1, 1))
        for depth, section in enumerate(self._sections.transpose(1, 2, 0)):
            b0, b1, b2, _, a1, a2 = section[..., None]
            first, second = (block_map[..., length + 2 * depth + k] for k in (0, 1))
            for index in range(length):
                x = block_map[..., index]
                y = b0 * x + first
                first[:] = b1 * x - a1 * y + second
                second[:] = b2 * x - a2 * y
                x[:] = y
        return block_map


def _biquad(numerator: Sequence[float], angle: float, damping: float) -> Biquad:
    row = (*numerator, 1 + damping, -2 * math.cos(angle), 1 - damping)
    return [value / row[3] for value in row]


def butterworth(order: int, corner_hz: float, rate_hz: float, *, high: bool) -> list[Biquad]:
    """A high-pass or low-pass of even order."""
    angle = 2 * math.pi * corner_hz / rate_hz
    sign = -1 if high else 1
    gain = (1 - sign * math.cos(angle)) / 2
    poles = [math.pi * (2 * k + 1) / (2 * order) for k in range(order // 2)]
    numerator = (gain, 2 * sign * gain, gain)
    return [_biquad(numerator, angle, math.sin(angle) * math.cos(pole)) for pole in poles]


def resonator(centre_hz: float, width_hz: float, rate_hz: float, *, notch: bool) -> Biquad:
    """Passes, or removes, one narrow band."""
    angle = 2 * math.pi * centre_hz / rate_hz
    damping = math.tan(math.pi * width_hz / rate_hz)
    numerator = (1, -2 * math.cos(angle), 1) if notch else (damping, 0, -damping)
    return _biquad(numerator, angle, damping)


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
