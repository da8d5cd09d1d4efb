"""The logarithm of covariance matrices, in NumPy and as ONNX products.

ONNX has no eigendecomposition. Divided by its trace and shrunk towards the identity, a covariance
has eigenvalues in a known interval, on which a polynomial follows the logarithm closely.
"""

import numpy as np
from numpy.polynomial import chebyshev

from bci_daemon.stream import Floats
from bci_daemon.training.graph import Graph

_SHRINKAGE = 0.05
_LEAST_TRACE = 1e-9  # a flat window has a logarithm too
# Chebyshev polynomials of a Chebyshev polynomial reach degree 8 × 8 - 1 in 14 products.
_TERMS = 8
PRODUCTS = 3 * _TERMS - 3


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
