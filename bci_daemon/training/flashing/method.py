"""Tells the response to an attended flash from the response to any other.

Two views of the window are added up: its samples, and its covariance with the mean response.
"""

from dataclasses import dataclass
from typing import Self

import numpy as np
from numpy.typing import NDArray
from scipy.linalg import eigh
from sklearn.covariance import ledoit_wolf

from bci_daemon.stream import Floats
from bci_daemon.training.methods.graph import Graph
from bci_daemon.training.methods.linear import whitener
from bci_daemon.training.methods.riemann import LOG_PRODUCTS, add_shrunk_log, shrunk_log

Mask = NDArray[np.bool_]

_BIN_S = 0.025  # samples are averaged over this long
_MOST_COMPONENTS = 16
_XDAWN_FILTERS = 6
_OUTLIER_RATIO = 4.0  # of a window's size to the median; beyond this it is not learned from


class _Samples:
    """A linear discriminant on the samples.

    The background EEG does not know when a key flashed, so its covariance depends only on the lag.
    Using that needs far fewer flashes: Sosulski and Tangermann, J. Neural Eng. 19, 2022.
    """

    def __init__(self, binned: Floats, attended: Mask) -> None:
        count, channels, times = binned.shape
        contrast, residuals = _contrast(binned, attended)
        whole = ledoit_wolf(residuals.reshape(count, -1), assume_centered=True)[0]
        whole = whole.reshape(channels, times, channels, times)
        by_lag = np.array([np.trace(whole, lag, 1, 3) / times for lag in range(1 - times, times)])
        lags = np.arange(times) - np.arange(times)[:, None] + times - 1
        covariance = by_lag[lags].transpose(2, 0, 3, 1).reshape(channels * times, -1)
        self.weights = np.linalg.solve(covariance, contrast.ravel())
        self.parameters = self.products = self.weights.size

    def features(self, binned: Floats) -> Floats:
        return binned.reshape(len(binned), -1)

    def add_features(self, graph: Graph, binned: str) -> str:
        return graph.reshape(binned, 1, -1)


class _Covariances:
    """A linear discriminant on the tangent space of xDAWN covariances.

    Rivet et al., IEEE Trans. Biomed. Eng. 56, 2009; Barachant and Congedo, arXiv:1409.0107.
    """

    def __init__(self, binned: Floats, attended: Mask) -> None:
        response, _ = _contrast(binned, attended)
        background = np.einsum("nct,ndt->cd", binned, binned) / len(binned)
        filters = eigh(response @ response.T, background)[1].T[::-1][:_XDAWN_FILTERS]
        # Each window is stacked under the mean response: `_fixed + _mixing @ window`.
        fixed = np.vstack([filters @ response, 0 * filters @ response])
        mixing = np.vstack([0 * filters, filters])
        stacked = fixed + mixing @ binned
        white = whitener(np.einsum("nct,ndt->cd", stacked, stacked) / len(stacked))
        self._fixed, self._mixing = white @ fixed, white @ mixing
        contrast, residuals = _contrast(self.features(binned), attended)
        self.weights = np.linalg.solve(ledoit_wolf(residuals, assume_centered=True)[0], contrast)
        size, times = self._fixed.shape
        self.parameters = self.weights.size + self._fixed.size + self._mixing.size
        self.products = times * (self._mixing.size + size**2) + LOG_PRODUCTS * size**3

    def features(self, binned: Floats) -> Floats:
        stacked = self._fixed + self._mixing @ binned
        return shrunk_log(stacked @ stacked.swapaxes(1, 2)).reshape(len(binned), -1)

    def add_features(self, graph: Graph, binned: str) -> str:
        mixed = graph.op("MatMul", self._mixing.astype(np.float32), binned)
        stacked = graph.op("Add", mixed, self._fixed.astype(np.float32))
        scatter = graph.op("MatMul", stacked, graph.op("Transpose", stacked, perm=[0, 2, 1]))
        return graph.reshape(add_shrunk_log(graph, scatter, len(self._fixed)), 1, -1)


_VIEWS: dict[str, tuple[type[_Samples | _Covariances], ...]] = {
    "flash": (_Samples, _Covariances),
    "flash-lda": (_Samples,),
    "flash-xdawn": (_Covariances,),
}


@dataclass
class FlashMethod:
    """Maps windows, (flashes, 1, channels, samples) in µV, to scores that are high if attended."""

    name: str
    rate_hz: float

    def fit(self, windows: Floats, attended: Mask) -> Self:
        sizes = windows.std(axis=(1, 2, 3))
        usual = sizes <= _OUTLIER_RATIO * np.median(sizes)
        windows, attended = windows[usual, 0].astype(float), attended[usual]
        self._binning = _binning(windows.shape[-1], round(_BIN_S * self.rate_hz))
        binned = windows @ self._binning
        self._mixing = _electrode_scaling(binned)
        binned = self._mixing @ binned
        self._views = [view(binned, attended) for view in _VIEWS[self.name]]
        # Each view counts alike, and the sum is 0 for the mean unattended flash.
        self._offset = 0.0
        for view in self._views:
            unattended = view.features(binned[~attended]) @ view.weights
            scale = len(self._views) * (unattended.std() + 1e-12)
            view.weights = view.weights / scale
            self._offset -= unattended.mean() / scale
        return self

    def scores(self, windows: Floats) -> Floats:
        binned = self._mixing @ windows[:, 0] @ self._binning
        return self._offset + np.sum([v.features(binned) @ v.weights for v in self._views], axis=0)

    def to_graph(self, graph: Graph, window: str) -> str:
        """Add nodes from float32 (1, 1, channels, samples) to the score, float32 (1, 1)."""
        binned = graph.op("MatMul", graph.op("Squeeze", window, [0]), self._binning.astype("f4"))
        binned = graph.op("MatMul", self._mixing.astype(np.float32), binned)
        features = graph.op("Concat", *(v.add_features(graph, binned) for v in self._views), axis=1)
        weights = np.concatenate([view.weights for view in self._views])[:, None]
        return graph.op("Gemm", features, weights.astype("f4"), np.array([self._offset], "f4"))

    def cost(self) -> tuple[int, int]:
        """Learned parameters, and multiply-accumulates for one flash."""
        channels, times = self._mixing.shape[1], self._binning.shape[1]
        shared = channels * self._binning.size + self._mixing.size * times
        parameters = self._mixing.size + sum(view.parameters for view in self._views)
        return parameters, shared + sum(view.products for view in self._views)


def _contrast(values: Floats, attended: Mask) -> tuple[Floats, Floats]:
    """The attended mean less the unattended, and each value less the mean of its kind."""
    means = np.array([values[~attended].mean(axis=0), values[attended].mean(axis=0)])
    return means[1] - means[0], values - means[attended.astype(int)]


def _binning(samples: int, width: int) -> Floats:
    return (np.arange(samples)[:, None] // width == np.arange(samples // width)) / width


def _electrode_scaling(binned: Floats) -> Floats:
    """Brings electrodes to one size. Of many, or of dependent ones, it keeps the components."""
    covariance = np.einsum("nct,ndt->cd", binned, binned) / (len(binned) * binned.shape[-1])
    components = whitener(covariance, _MOST_COMPONENTS)
    if len(components) < len(covariance):
        return components
    return np.diag(1 / np.sqrt(np.diag(covariance)))
