"""Kernel support vector machines, as stages that give a score for each class."""

from dataclasses import dataclass
from itertools import combinations

import numpy as np
from sklearn.metrics.pairwise import pairwise_kernels
from sklearn.svm import SVC

from bci_daemon.stream import Floats, Ints
from bci_daemon.training.graph import Graph
from bci_daemon.training.methods.stages import Affine

# Of scikit-learn's default, at which a sigmoid saturates and stops being a valid kernel.
_GAMMA_SHARE = {"rbf": 1.0, "sigmoid": 0.1}


@dataclass(frozen=True)
class Kernel:
    """A window's likeness to each support vector."""

    kind: str
    gamma: float
    vectors: Floats

    def __call__(self, features: Floats) -> Floats:
        settings = {"gamma": self.gamma, "coef0": 0.0}
        return pairwise_kernels(features, self.vectors, self.kind, filter_params=True, **settings)

    def to_graph(self, graph: Graph, features: str) -> str:
        if self.kind == "sigmoid":
            return graph.op("Tanh", graph.op("MatMul", features, self.gamma * self.vectors.T))
        distances = squared_distances(graph, features, self.vectors)
        return graph.op("Exp", graph.op("Mul", distances, -self.gamma))

    def cost(self) -> tuple[int, int]:
        return self.vectors.size, self.vectors.size


def squared_distances(graph: Graph, features: str, points: Floats) -> str:
    apart = graph.op("Sub", features, points)
    sums = graph.op("ReduceSum", graph.op("Mul", apart, apart), [1])
    return graph.reshape(sums, 1, -1)


class Duels(Affine):
    """Each pair of classes has a margin. Bounded, since most pairs lack the true class."""

    def __call__(self, features: Floats) -> Floats:
        return np.tanh(super().__call__(features))

    def to_graph(self, graph: Graph, features: str) -> str:
        return graph.op("Tanh", super().to_graph(graph, features))


def fit_kernel_svm(
    kind: str, features: Floats, labels: Ints, weights: Floats
) -> tuple[Kernel, Duels, Affine]:
    """The last stage sums each class's results against every other."""
    gamma = _GAMMA_SHARE[kind] / max(float(features.var()) * features.shape[1], 1e-12)
    svm = SVC(kernel=kind, gamma=gamma).fit(features, labels, sample_weight=weights)
    classes, owner = len(svm.classes_), labels[svm.support_, None]
    first, second = np.array(list(combinations(range(classes), 2))).T
    duals = svm.dual_coef_.T
    margins = (owner == first) * duals[:, second - 1] + (owner == second) * duals[:, first]
    sides = np.eye(classes)[first] - np.eye(classes)[second]
    sides *= -1 if classes == 2 else 1  # scikit-learn turns the sign round for two classes
    kernel = Kernel(kind, gamma, svm.support_vectors_)
    return kernel, Duels(margins, svm.intercept_), Affine(sides, np.zeros(classes))
