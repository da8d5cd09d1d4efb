"""Band covariances, their tangent space, and a linear classifier.

The tangent space needs the logarithm of a matrix, and ONNX has no eigendecomposition. Divided by
its trace and shrunk towards the identity, a covariance has eigenvalues in a known interval, on
which a polynomial follows the logarithm closely. The graph uses that polynomial.
"""

import re
from collections.abc import Iterator
from functools import cache
from typing import Self

import numpy as np
from numpy.polynomial import chebyshev
from scipy.special import softmax

from bci_daemon.stream import Floats, Ints
from bci_daemon.training.methods.base import Method, Task, WindowPlan
from bci_daemon.training.methods.graph import Graph
from bci_daemon.training.methods.linear import class_means, discriminant

_MOST_COMPONENTS = 16
_PENALTY = 2.0
_POWER_WEIGHT = 3.0  # an electrode's own power is likelier to matter than its link with another
_BAND_LIKENESS = 0.3  # neighbouring bands tend to change alike
_MIRRORING = 0.3  # how far the right hand is taken to be the left one, mirrored
_SHRINKAGE = 0.05
_LEAST_TRACE = 1e-9  # a flat window has a logarithm too
# Chebyshev polynomials of a Chebyshev polynomial reach degree 8 × 8 - 1 in 14 products.
_TERMS = 8
LOG_PRODUCTS = 3 * _TERMS - 3


class Riemann(Method):
    def __init__(self, task: Task) -> None:
        self.task = task

    def plan(self) -> WindowPlan:
        # Short windows lose nothing, as the vote adds them up, and they let go of a command sooner.
        return WindowPlan(self.task.definition.bands_hz, window_s=1.0, least_share=0.6)

    def prepare(self, windows: Floats) -> Floats:
        return windows @ windows.swapaxes(-1, -2) / windows.shape[-1]

    def fit_prepared(self, prepared: Floats, labels: Ints, trials: Ints | None = None) -> Self:
        self._fit_discriminant(self._fit_tangent_space(prepared), labels)
        return self

    def refit(
        self, learned: Floats, shuffles: Ints, trials: Ints, tested: Floats
    ) -> Iterator[Floats]:
        """The tangent space is most of the work, and depends on no label."""
        fitted = Riemann(self.task)
        features, logs = fitted._fit_tangent_space(learned), fitted._logs(tested)
        for labels in shuffles:
            fitted._fit_discriminant(features, labels)
            yield fitted._probabilities(logs)

    def _fit_tangent_space(self, covariances: Floats) -> Floats:
        """Gives each window's features there."""
        self.whiteners_ = _whiteners(covariances.mean(axis=0, dtype=float))
        size = self.whiteners_.shape[1]
        features = self._logs(covariances).reshape(-1, size**2) @ _unfolding(size)
        return features.reshape(len(covariances), -1)

    def _fit_discriminant(self, features: Floats, labels: Ints) -> None:
        self.classes_, labels = np.unique(labels, return_inverse=True)
        bands, size, _ = self.whiteners_.shape
        means, within = self._mirrored(*class_means(features, labels))
        weights, self.offsets_ = discriminant(means, within, _penalty(bands, size))
        by_band = weights.reshape(bands, -1, len(means))
        self.weights_ = (_unfolding(size) @ by_band).reshape(-1, len(means))

    def _mirrored(self, means: Floats, within: Floats) -> tuple[Floats, Floats]:
        """Lets each side of the head lend its examples to the other."""
        task, (bands, size, _) = self.task, self.whiteners_.shape
        across = [_opposite(name) for name in task.channels]
        sides = {"left": "right", "right": "left"}
        if not (
            task.definition.mirrored
            and len(task.commands) == len(set(task.commands)) == len(means)
            and set(sides) <= set(task.commands)
            and sorted(across) == sorted(task.channels)
            and size == len(across)
        ):
            return means, within
        swap = np.eye(size)[[task.channels.index(name) for name in across]]
        unfolding = _unfolding(size)
        mirror = np.kron(np.eye(bands), unfolding.T @ np.kron(swap, swap) @ unfolding)
        centre = means.mean(axis=0)
        twins = means[[task.commands.index(sides.get(name, name)) for name in task.commands]]
        return (
            means + _MIRRORING * (centre + (twins - centre) @ mirror - means),
            within + _MIRRORING * (mirror @ within @ mirror - within),
        )

    def proba_prepared(self, prepared: Floats) -> Floats:
        return self._probabilities(self._logs(prepared))

    def _probabilities(self, logs: Floats) -> Floats:
        return softmax(logs.reshape(len(logs), -1) @ self.weights_ + self.offsets_, axis=1)

    def _logs(self, covariances: Floats) -> Floats:
        return shrunk_log(self.whiteners_ @ covariances @ self.whiteners_.swapaxes(-1, -2))

    def to_graph(self, graph: Graph, window: str) -> str:
        bands = graph.op("Squeeze", window, [0])
        white = graph.op("MatMul", self.whiteners_.astype(np.float32), bands)
        scatter = graph.op("MatMul", white, graph.op("Transpose", white, perm=[0, 2, 1]))
        samples = graph.op("Cast", graph.op("Shape", window, start=3), to=1)
        logs = add_shrunk_log(graph, graph.op("Div", scatter, samples), self.whiteners_.shape[1])
        scores = graph.op(
            "Gemm",
            graph.op("Reshape", logs, [1, -1]),
            self.weights_.astype(np.float32),
            self.offsets_.astype(np.float32),
        )
        return graph.op("Softmax", scores, axis=1)

    def cost(self) -> tuple[int, int]:
        bands, size, channels = self.whiteners_.shape
        per_band = self.window_samples * size * (channels + size) + LOG_PRODUCTS * size**3
        parameters = self.whiteners_.size + self.weights_.size + self.offsets_.size
        return parameters, bands * per_band + self.weights_.size


def _whiteners(covariances: Floats) -> Floats:
    """Each band's inverse square root, whose rows still belong to one electrode each.

    Of many electrodes only the strongest components are kept.
    """
    values, vectors = np.linalg.eigh(covariances)
    # An average reference leaves one direction empty. Whitening it would only magnify rounding.
    has_signal = values >= 1e-5 * values[:, -1:]
    values = np.maximum(values, 1e-4 * values[:, -1:] + 1e-9)
    components = (vectors * has_signal[:, None, :] / np.sqrt(values)[:, None, :]).swapaxes(-1, -2)
    if values.shape[1] > _MOST_COMPONENTS:
        return components[:, -_MOST_COMPONENTS:]
    return vectors @ components


@cache
def _unfolding(size: int) -> Floats:
    """From a flattened symmetric matrix to its upper triangle, keeping distances."""
    rows, columns = np.triu_indices(size)
    places = np.eye(size**2)[:, rows * size + columns] + np.eye(size**2)[:, columns * size + rows]
    return places / np.linalg.norm(places, axis=0)


@cache
def _penalty(bands: int, size: int) -> Floats:
    """The inverse of how the weights are expected to vary."""
    variances = np.where(np.equal(*np.triu_indices(size)), _POWER_WEIGHT, 1.0)
    likeness = _BAND_LIKENESS ** np.abs(np.subtract.outer(range(bands), range(bands)))
    return _PENALTY * np.kron(np.linalg.inv(likeness), np.diag(variances.mean() / variances))


def _opposite(electrode: str) -> str:
    """C4 for C3, and Cz for Cz."""
    return re.sub(r"\d+$", lambda n: str(int(n[0]) + (1 if int(n[0]) % 2 else -1)), electrode)


def shrunk_log(covariances: Floats) -> Floats:
    """(..., size, size) in and out. The graph agrees to 1e-4 up to a size of 16."""
    size = covariances.shape[-1]
    trace = np.trace(covariances, axis1=-2, axis2=-1)[..., None] + _LEAST_TRACE
    values, vectors = np.linalg.eigh(covariances)
    logs = np.log((1 - _SHRINKAGE) * np.maximum(values, 0) + _SHRINKAGE * trace / size)
    return (vectors * logs[..., None, :]) @ vectors.swapaxes(-1, -2)


def add_shrunk_log(graph: Graph, covariances: str, size: int) -> str:
    """The same, for a float32 value of shape (matrices, size, size)."""
    identity = np.eye(size, dtype=np.float32)
    diagonal = graph.op("Mul", covariances, identity)
    trace = graph.op("Add", graph.op("ReduceSum", diagonal, [1, 2]), np.float32(_LEAST_TRACE))
    halved = graph.op("Mul", trace, np.float32(0.5))
    centred = graph.op("Sub", graph.op("Div", covariances, halved), identity)  # within ±1
    ones = graph.op("Expand", identity, graph.op("Shape", covariances))

    inner = _add_chebyshev(graph, ones, centred, _TERMS + 1)
    outer = _add_chebyshev(graph, ones, inner.pop(), _TERMS)
    stacked = graph.op("Reshape", graph.op("Concat", *inner, axis=1), [0, _TERMS, size * size])
    mixed = graph.op("MatMul", _coefficients(size), stacked)
    series = graph.op(
        "MatMul", graph.op("Concat", *outer, axis=2), graph.op("Reshape", mixed, [0, -1, size])
    )
    return graph.op("Add", series, graph.op("Mul", graph.op("Log", trace), identity))


def _add_chebyshev(graph: Graph, identity: str, matrix: str, count: int) -> list[str]:
    doubled = graph.op("Add", matrix, matrix)
    terms = [identity, matrix]
    while len(terms) < count:
        terms.append(graph.op("Sub", graph.op("MatMul", doubled, terms[-1]), terms[-2]))
    return terms


def _coefficients(size: int) -> Floats:
    """(outer, inner) weights that interpolate the shrunk logarithm at the Chebyshev points."""
    points = chebyshev.chebpts1(_TERMS**2)
    logs = np.log((1 - _SHRINKAGE) * (points + 1) / 2 + _SHRINKAGE / size)
    inner = chebyshev.chebvander(points, _TERMS)
    basis = chebyshev.chebvander2d(inner[:, -1], points, [_TERMS - 1, _TERMS - 1])
    return np.linalg.solve(basis, logs).reshape(_TERMS, _TERMS).astype(np.float32)
