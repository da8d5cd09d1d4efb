"""What is learned between a measure and a classifier, as maps of (windows, features)."""

from collections.abc import Callable
from dataclasses import dataclass
from math import isqrt
from typing import Protocol

import numpy as np
from sklearn.decomposition import PCA

from bci_daemon.stream import Floats, Ints
from bci_daemon.training.methods.graph import Graph
from bci_daemon.training.methods.linear import (
    POWER_FLOOR_UV2,
    common_spatial_patterns,
    independent_components,
)

_LEAST_SPREAD = 1e-6
# One electrode pop must not outweigh every other feature.
_MOST_SPREADS = 10.0


class Stage(Protocol):
    def __call__(self, features: Floats) -> Floats: ...

    def to_graph(self, graph: Graph, features: str) -> str: ...

    def cost(self) -> tuple[int, int]:
        """Learned parameters and multiply-accumulates."""


Learner = Callable[[Floats, Ints], Stage]


@dataclass(frozen=True)
class Scale:
    centre: Floats
    gain: Floats

    def __call__(self, features: Floats) -> Floats:
        return np.clip((features - self.centre) * self.gain, -_MOST_SPREADS, _MOST_SPREADS)

    def to_graph(self, graph: Graph, features: str) -> str:
        scaled = graph.op("Mul", graph.op("Sub", features, self.centre), self.gain)
        return graph.op("Clip", scaled, -_MOST_SPREADS, _MOST_SPREADS)

    def cost(self) -> tuple[int, int]:
        return 2 * self.gain.size, self.gain.size


@dataclass(frozen=True)
class Affine:
    weights: Floats  # (inputs, outputs)
    offset: Floats

    def __call__(self, features: Floats) -> Floats:
        return features @ self.weights + self.offset

    def to_graph(self, graph: Graph, features: str) -> str:
        return graph.op("Add", graph.op("MatMul", features, self.weights), self.offset)

    def cost(self) -> tuple[int, int]:
        return self.weights.size + self.offset.size, self.weights.size


@dataclass(frozen=True)
class SourcePower:
    """From a flattened covariance to the log power behind each spatial filter."""

    filters: Floats  # (sources, channels)

    def _weights(self) -> Floats:
        return np.einsum("si,sj->ijs", self.filters, self.filters).reshape(-1, len(self.filters))

    def __call__(self, features: Floats) -> Floats:
        return np.log(np.maximum(features @ self._weights(), POWER_FLOOR_UV2))

    def to_graph(self, graph: Graph, features: str) -> str:
        power = graph.op("MatMul", features, self._weights())
        return graph.op("Log", graph.op("Max", power, POWER_FLOOR_UV2))

    def cost(self) -> tuple[int, int]:
        return self.filters.size, self._weights().size


def learn_scale(features: Floats, _labels: Ints) -> Scale:
    """Robust scaling, by median and interquartile range. What never varied is ignored."""
    ordered = np.sort(features, axis=0)
    low, centre, high = ordered[[len(ordered) * quarter // 4 for quarter in (1, 2, 3)]]
    spread = np.where(high - low > _LEAST_SPREAD, high - low, ordered[-1] - ordered[0])
    return Scale(centre, (spread > _LEAST_SPREAD) / np.maximum(spread, _LEAST_SPREAD))


def learn_pca(features: Floats, _labels: Ints, share: float) -> Affine:
    """The principal components that hold `share` of the variance, the first at unit variance."""
    with np.errstate(invalid="ignore"):  # no variance at all leaves no shares
        pca = PCA(svd_solver="auto").fit(features)
    variances = pca.explained_variance_
    count = np.searchsorted(np.cumsum(variances), (share - 1e-9) * variances.sum()) + 1
    weights = pca.components_[:count].T / max(np.sqrt(variances[0]), _LEAST_SPREAD)
    return Affine(weights, -pca.mean_ @ weights)


def _square(features: Floats) -> Floats:
    channels = isqrt(features.shape[1])
    return features.reshape(-1, channels, channels)


def learn_csp(features: Floats, labels: Ints) -> SourcePower:
    return learn_csps(features, labels[None])[0]


def learn_csps(features: Floats, shuffles: Ints) -> list[SourcePower]:
    """One for each row of labels, which together is several times quicker."""
    return list(map(SourcePower, common_spatial_patterns(_square(features), shuffles)))


def learn_ica(features: Floats, _labels: Ints) -> SourcePower:
    return SourcePower(independent_components(_square(features)))
