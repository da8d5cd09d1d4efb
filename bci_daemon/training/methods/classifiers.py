"""Classifiers as stages that end in probabilities. All weigh the classes equally."""

import warnings
from collections.abc import Callable
from dataclasses import dataclass
from itertools import combinations
from typing import Any

import numpy as np
from scipy.optimize import minimize_scalar
from scipy.spatial.distance import cdist
from scipy.special import softmax
from sklearn.ensemble import AdaBoostClassifier, GradientBoostingClassifier, RandomForestClassifier
from sklearn.exceptions import ConvergenceWarning
from sklearn.linear_model import LogisticRegression, Perceptron, SGDClassifier
from sklearn.naive_bayes import GaussianNB
from sklearn.neighbors import NearestNeighbors
from sklearn.neural_network import MLPClassifier
from sklearn.svm import SVC, LinearSVC
from sklearn.tree import DecisionTreeClassifier

from bci_daemon.stream import Floats, Ints
from bci_daemon.training.methods.graph import ML_OPSET, OPSET, Graph
from bci_daemon.training.methods.linear import shrunk_discriminant
from bci_daemon.training.methods.stages import Affine, Stage

# Of scikit-learn's default, at which a sigmoid saturates and stops being a valid kernel.
_GAMMA_SHARE = {"rbf": 1.0, "sigmoid": 0.1}
_NEIGHBOURS = 15
_LARGEST_EXPONENT = 700.0  # that a float can hold
_STRIP_ROWS = 48


@dataclass(frozen=True)
class Kernel:
    """A window's likeness to each support vector."""

    kind: str
    gamma: float
    vectors: Floats

    def __call__(self, features: Floats) -> Floats:
        return _likeness(self.kind, self.gamma, features, self.vectors)

    def to_graph(self, graph: Graph, features: str) -> str:
        if self.kind == "sigmoid":
            return graph.op("Tanh", graph.op("MatMul", features, self.gamma * self.vectors.T))
        distances = squared_distances(graph, features, self.vectors)
        return graph.op("Exp", graph.op("Mul", distances, -self.gamma))

    def cost(self) -> tuple[int, int]:
        return self.vectors.size, self.vectors.size


def _likeness(kind: str, gamma: float, features: Floats, vectors: Floats) -> Floats:
    if kind == "rbf":
        return np.exp(-gamma * cdist(features, vectors, "sqeuclidean"))
    # The hyperbolic tangent, by way of the exponential, which takes a third of the time.
    return 1 - 2 / (np.exp(np.minimum(2 * gamma * features @ vectors.T, _LARGEST_EXPONENT)) + 1)


def _likeness_of_all(kind: str, gamma: float, features: Floats) -> Floats:
    """It is symmetric, so only half is worked out, in strips that fit the processor's cache."""
    whole = np.empty((len(features), len(features)))
    for start in range(0, len(features), _STRIP_ROWS):
        stop = start + _STRIP_ROWS
        strip = _likeness(kind, gamma, features[start:stop], features[:stop])
        whole[start:stop, :stop], whole[:stop, start:stop] = strip, strip.T
    return whole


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


def _kernel_svm(kind: str, features: Floats, labels: Ints) -> list[Stage]:
    gamma = _GAMMA_SHARE[kind] / max(float(features.var()) * features.shape[1], 1e-12)
    likeness = _likeness_of_all(kind, gamma, features)
    svm = SVC(kernel="precomputed").fit(likeness, labels, sample_weight=_balance(labels))
    classes, owner = len(svm.classes_), labels[svm.support_, None]
    first, second = np.array(list(combinations(range(classes), 2))).T
    duals = svm.dual_coef_.T
    margins = (owner == first) * duals[:, second - 1] + (owner == second) * duals[:, first]
    sides = np.eye(classes)[first] - np.eye(classes)[second]
    sides *= -1 if classes == 2 else 1  # scikit-learn turns the sign round for two classes
    tally = Affine(sides, np.zeros(classes))  # sums each class's results against every other
    for_all = np.zeros((len(labels), margins.shape[1]))
    for_all[svm.support_] = margins
    return [
        Kernel(kind, gamma, features[svm.support_]),
        Duels(margins, svm.intercept_),
        *_tempered(tally, Duels(for_all, svm.intercept_)(likeness), labels),
    ]


class Softmax:
    def __call__(self, features: Floats) -> Floats:
        return softmax(features, axis=1)

    def to_graph(self, graph: Graph, features: str) -> str:
        return graph.op("Softmax", features, axis=1)

    def cost(self) -> tuple[int, int]:
        return 0, 0


class Neighbours:
    def __init__(self, features: Floats, labels: Ints) -> None:
        # Equal windows become one, since scikit-learn and ONNX would break their tie differently.
        self.points, point_of = np.unique(features, axis=0, return_inverse=True)
        self.votes = np.zeros((len(self.points), labels.max() + 1))
        np.add.at(self.votes, (point_of.ravel(), labels), _balance(labels))
        self.count = min(_NEIGHBOURS, max(1, len(self.points) // (2 * self.votes.shape[1])))
        self.index = NearestNeighbors(n_neighbors=self.count).fit(self.points)

    def __call__(self, features: Floats) -> Floats:
        votes = self.votes[self.index.kneighbors(features, return_distance=False)].sum(axis=1)
        return votes / votes.sum(axis=1, keepdims=True)

    def to_graph(self, graph: Graph, features: str) -> str:
        distances = squared_distances(graph, features, self.points)
        _, nearest = graph.op_with_outputs(2, "TopK", distances, [self.count], largest=0)
        votes = graph.op("ReduceSum", graph.op("Gather", self.votes, nearest), [1], keepdims=0)
        return graph.op("Div", votes, graph.op("ReduceSum", votes, [1]))

    def cost(self) -> tuple[int, int]:
        return self.points.size, self.points.size


@dataclass(frozen=True)
class Converted:
    """An estimator that skl2onnx exports. Trees compare in single precision in both forms."""

    estimator: Any
    precision: type[np.floating[Any]]

    def __call__(self, features: Floats) -> Floats:
        return self.estimator.predict_proba(features.astype(self.precision))

    def to_graph(self, graph: Graph, features: str) -> str:
        return self.add_nodes(graph, features, (self.estimator.n_features_in_,))

    def add_nodes(self, graph: Graph, features: str, shape: tuple[int, ...]) -> str:
        from skl2onnx import to_onnx  # a second to import, which validation need not pay

        model = to_onnx(
            self.estimator,
            np.zeros((1, *shape), self.precision),
            options={id(self.estimator): {"zipmap": False}},
            target_opset={"": OPSET, "ai.onnx.ml": ML_OPSET},
        )
        features = graph.single(features) if self.precision is np.float32 else features
        return graph.include(model, features, "probabilities")

    def cost(self) -> tuple[int, int]:
        estimator = self.estimator
        if isinstance(estimator, GaussianNB):
            return 2 * estimator.theta_.size, 2 * estimator.theta_.size
        if isinstance(estimator, MLPClassifier):
            products = sum(layer.size for layer in estimator.coefs_)
            return products + sum(layer.size for layer in estimator.intercepts_), products
        members = np.array(getattr(estimator, "estimators_", [estimator]), dtype=object).ravel()
        trees = [member.tree_ for member in members]
        # A comparison counts as one operation.
        return sum(tree.node_count for tree in trees), sum(tree.max_depth for tree in trees)


def _balance(labels: Ints) -> Floats:
    counts = np.bincount(labels)
    return (len(labels) / len(counts) / counts)[labels]


def _linear_scores(estimator: Any) -> Affine:
    weights, offset = estimator.coef_.T, estimator.intercept_
    if len(offset) == 1:  # two classes share one score
        return Affine(weights * [-0.5, 0.5], offset * [-0.5, 0.5])
    return Affine(weights, offset)


def _tempered(margins: Affine, features: Floats, labels: Ints) -> list[Stage]:
    """Margins to probabilities by one fitted factor, which leaves the winning class as it is."""
    scores = margins(features)
    spread = max(float(scores.std(axis=1).mean()), 1e-12)
    # Platt's soft targets keep the factor finite when the classes can be separated.
    doubt = 1 / (np.bincount(labels)[labels, None] + 2)
    classes = scores.shape[1]
    targets = (np.eye(classes)[labels] * (1 - doubt) + doubt / classes) * _balance(labels)[:, None]
    below_best = ((scores - scores.max(axis=1, keepdims=True)) / spread).T.copy()
    weights, gain = targets.sum(axis=1), np.sum(targets.T * below_best)

    def cross_entropy(log_factor: float) -> float:
        factor = np.exp(log_factor)
        return weights @ np.log(np.exp(factor * below_best).sum(axis=0)) - factor * gain

    best = minimize_scalar(cross_entropy, bounds=(-4, 3), options={"xatol": 0.05})
    factor = np.exp(best.x) / spread
    return [Affine(margins.weights * factor, margins.offset * factor), Softmax()]


def _margin(estimator: Any, features: Floats, labels: Ints) -> list[Stage]:
    estimator.fit(features, labels, sample_weight=_balance(labels))
    return _tempered(_linear_scores(estimator), features, labels)


def _likelihood(estimator: Any, features: Floats, labels: Ints) -> list[Stage]:
    return [_linear_scores(estimator.fit(features, labels)), Softmax()]


def _templates(features: Floats, labels: Ints) -> list[Stage]:
    """The nearer a window lies to a class's mean, the higher its score."""
    means = np.array([features[labels == label].mean(axis=0) for label in range(labels.max() + 1)])
    # Most pairs of channels say nothing, so a feature counts as far as the templates differ in it.
    weighted = means * means.var(axis=0)
    return _tempered(Affine(weighted.T, -np.sum(weighted * means, axis=1) / 2), features, labels)


def _converted(
    estimator: Any, features: Floats, labels: Ints, precision: type[np.floating[Any]] = np.float32
) -> list[Stage]:
    estimator.fit(features.astype(precision), labels, sample_weight=_balance(labels))
    return [Converted(estimator, precision)]


def learn_classifier(name: str, features: Floats, labels: Ints, seed: int) -> list[Stage]:
    """Stages from features to probabilities. `labels` holds every integer up to its largest."""
    data = features, labels
    online = {"max_iter": 20, "tol": None, "random_state": seed}
    leaves = {"min_samples_leaf": max(2, len(labels) // 200), "random_state": seed}
    learners: dict[str, Callable[[], list[Stage]]] = {
        "templates": lambda: _templates(*data),
        "passive-aggressive": lambda: _margin(
            SGDClassifier(penalty=None, learning_rate="pa1", eta0=1.0, average=True, **online),
            *data,
        ),
        "perceptron": lambda: _margin(Perceptron(**online), *data),
        "linear-svm": lambda: _margin(LinearSVC(C=0.1, random_state=seed), *data),
        "rbf-svm": lambda: _kernel_svm("rbf", *data),
        "sigmoid-svm": lambda: _kernel_svm("sigmoid", *data),
        "lda": lambda: [Affine(*shrunk_discriminant(*data)), Softmax()],
        "logistic": lambda: _likelihood(LogisticRegression(class_weight="balanced"), *data),
        "neighbours": lambda: [Neighbours(*data)],
        "naive-bayes": lambda: _converted(GaussianNB(var_smoothing=1e-4), *data, np.float64),
        "tree": lambda: _converted(DecisionTreeClassifier(max_depth=8, **leaves), *data),
        "forest": lambda: _converted(RandomForestClassifier(max_depth=12, **leaves), *data),
        "boosting": lambda: _converted(
            GradientBoostingClassifier(
                n_estimators=50, subsample=0.5, max_features="sqrt", **leaves
            ),
            *data,
        ),
        "adaboost": lambda: _converted(
            AdaBoostClassifier(
                DecisionTreeClassifier(max_depth=3, max_features="sqrt"), random_state=seed
            ),
            *data,
        ),
        "mlp": lambda: _converted(
            MLPClassifier((64,), alpha=0.1, batch_size=min(32, len(labels)), **online | {"tol": 0}),
            *data,
            np.float64,
        ),
    }
    with warnings.catch_warnings():
        # The number of passes is capped on purpose; validation says whether they sufficed.
        warnings.simplefilter("ignore", ConvergenceWarning)
        return learners[name]()
