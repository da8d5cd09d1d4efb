"""What can be measured on one window without learning anything, in NumPy and as ONNX nodes.

All of it is in double precision, so that both forms fall on the same side of a tree's threshold.
"""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from math import ceil, log2

import numpy as np
import pywt
from scipy.signal import hilbert

from bci_daemon.stream import Floats, Ints
from bci_daemon.training.methods.graph import Graph
from bci_daemon.training.methods.linear import POWER_FLOOR_UV2


@dataclass(frozen=True)
class Measure(ABC):
    bands: int
    channels: int
    samples: int

    @abstractmethod
    def __call__(self, windows: Floats) -> Floats:
        """From (windows, bands, channels, samples) to (windows, ...)."""

    @abstractmethod
    def to_graph(self, graph: Graph, window: str) -> str: ...

    @abstractmethod
    def products_per_sample(self) -> float:
        """Multiply-accumulates for each sample of each channel and band."""

    def products(self) -> int:
        return round(self.products_per_sample() * self.bands * self.channels * self.samples)

    def width(self) -> int:
        return self(np.zeros((1, self.bands, self.channels, self.samples))).size


def _power(signal: Floats) -> Floats:
    return np.mean(signal * signal, axis=-1) + POWER_FLOOR_UV2


def _mean_node(graph: Graph, signal: str) -> str:
    return graph.op("ReduceMean", signal, axes=[3], keepdims=1)


def _power_node(graph: Graph, signal: str) -> str:
    return graph.op("Add", _mean_node(graph, graph.op("Mul", signal, signal)), POWER_FLOOR_UV2)


class Covariance(Measure):
    """Mean products of every two channels. Band-passed signal has no mean to take away."""

    def __call__(self, windows: Floats) -> Floats:
        return windows @ windows.swapaxes(-1, -2) / self.samples

    def to_graph(self, graph: Graph, window: str) -> str:
        products = graph.op("MatMul", window, graph.op("Transpose", window, perm=[0, 1, 3, 2]))
        # One divisor for each column: ONNX Runtime would fold a scalar in at single precision.
        return graph.op("Div", products, np.full(self.channels, float(self.samples)))

    def products_per_sample(self) -> float:
        return self.channels


class EnvelopeCovariance(Covariance):
    """The same, of each channel's Hilbert envelope."""

    def __call__(self, windows: Floats) -> Floats:
        return super().__call__(np.abs(hilbert(windows)))

    def to_graph(self, graph: Graph, window: str) -> str:
        shifted = graph.op("MatMul", window, hilbert(np.eye(self.samples)).imag)
        power = graph.op("Add", graph.op("Mul", window, window), graph.op("Mul", shifted, shifted))
        return super().to_graph(graph, graph.op("Sqrt", power))

    def products_per_sample(self) -> float:
        return self.channels + self.samples + 2


class PowerAndLikeness(Covariance):
    """In each band, the log power of each channel and the correlation of every two."""

    def __call__(self, windows: Floats) -> Floats:
        power = _power(windows)
        correlations = super().__call__(windows / np.sqrt(power)[..., None])
        rows, columns = np.triu_indices(self.channels, 1)
        return np.concatenate([np.log(power), correlations[..., rows, columns]], axis=-1)

    def to_graph(self, graph: Graph, window: str) -> str:
        power = _power_node(graph, window)
        correlations = super().to_graph(graph, graph.op("Div", window, graph.op("Sqrt", power)))
        upper = np.flatnonzero(np.triu(np.ones((self.channels, self.channels)), 1))
        pairs = graph.op("Gather", graph.reshape(correlations, self.bands, -1), upper, axis=1)
        log_power = graph.reshape(graph.op("Log", power), self.bands, -1)
        return graph.op("Concat", log_power, pairs, axis=1)

    def products_per_sample(self) -> float:
        return self.channels + 2


class Statistics(Measure):
    """Each channel's mean, log variance, skewness, kurtosis, extremes and Hjorth mobility."""

    def __call__(self, windows: Floats) -> Floats:
        mean = windows.mean(axis=-1)
        centred = windows - mean[..., None]
        variance = _power(centred)
        standard = centred / np.sqrt(variance)[..., None]
        squared = standard * standard
        columns = [
            mean,
            np.log(variance),
            np.mean(squared * standard, axis=-1),
            _power(squared),
            windows.min(axis=-1),
            windows.max(axis=-1),
            np.sqrt(_power(np.diff(standard))),
        ]
        return np.stack(columns, axis=-1)

    def to_graph(self, graph: Graph, window: str) -> str:
        mean = _mean_node(graph, window)
        centred = graph.op("Sub", window, mean)
        variance = _power_node(graph, centred)
        standard = graph.op("Div", centred, graph.op("Sqrt", variance))
        squared = graph.op("Mul", standard, standard)
        later = graph.op("Slice", standard, [1], [self.samples], [3])
        steps = graph.op("Sub", later, graph.op("Slice", standard, [0], [-1], [3]))
        columns = [
            mean,
            graph.op("Log", variance),
            _mean_node(graph, graph.op("Mul", squared, standard)),
            _power_node(graph, squared),
            graph.op("ReduceMin", window, axes=[3]),
            graph.op("ReduceMax", window, axes=[3]),
            graph.op("Sqrt", _power_node(graph, steps)),
        ]
        return graph.op("Concat", *columns, axis=3)

    def products_per_sample(self) -> float:
        return 7


@dataclass(frozen=True)
class WaveletEnergy(Measure):
    """Log power at each level of a Daubechies-4 transform that goes down to about 4 Hz."""

    rate_hz: float

    @property
    def _levels(self) -> int:
        return max(1, ceil(log2(self.rate_hz / 8)))

    def __call__(self, windows: Floats) -> Floats:
        powers = []
        for _ in range(self._levels):
            windows, detail = pywt.dwt(windows, "db4", mode="symmetric")
            powers.append(_power(detail))
        return np.log(np.stack([*powers, _power(windows)], axis=-1))

    def to_graph(self, graph: Graph, window: str) -> str:
        wavelet = pywt.Wavelet("db4")
        taps, length, powers = wavelet.dec_len, self.samples, []
        for _ in range(self._levels):
            # Conv has no double precision, so each output's samples are gathered and weighed.
            mirrored = np.pad(np.arange(length, dtype=np.int32), taps, mode="symmetric")
            length = (length + taps - 1) // 2
            reach = taps + 2 * np.arange(length)[:, None] + 1 - np.arange(taps)
            frames = graph.op("Gather", window, mirrored[reach], axis=3)
            powers.append(_power_node(graph, graph.op("MatMul", frames, wavelet.dec_hi)))
            window = graph.op("MatMul", frames, wavelet.dec_lo)
        return graph.op("Log", graph.op("Concat", *powers, _power_node(graph, window), axis=3))

    def products_per_sample(self) -> float:
        return 17


@dataclass(frozen=True)
class MovingAverage(Measure):
    """The waveform, averaged with `weights` (oldest first) and read every `step` samples."""

    weights: tuple[float, ...]
    step: int

    def _frames(self) -> Ints:
        ends = np.arange(self.samples, len(self.weights) - 1, -self.step)[::-1]
        return ends[:, None] + np.arange(-len(self.weights), 0)

    def __call__(self, windows: Floats) -> Floats:
        return windows[..., self._frames()] @ np.divide(self.weights, sum(self.weights))

    def to_graph(self, graph: Graph, window: str) -> str:
        frames = graph.op("Gather", window, self._frames(), axis=3)
        return graph.op("MatMul", frames, np.divide(self.weights, sum(self.weights)))

    def products_per_sample(self) -> float:
        return len(self.weights) / self.step
