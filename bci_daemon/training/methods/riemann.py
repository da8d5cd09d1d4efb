"""Band covariances, their tangent space, and a linear classifier."""

from typing import Self

import numpy as np
from scipy.special import softmax
from sklearn.linear_model import LogisticRegression

from bci_daemon.stream import Floats, Ints
from bci_daemon.training.graph import Graph
from bci_daemon.training.methods.base import Method, Task, WindowPlan
from bci_daemon.training.methods.matrix_log import PRODUCTS, add_shrunk_log, shrunk_log
from bci_daemon.vocabulary import Paradigm

# Nothing below 4 Hz: that is where gaze shows, and a cue draws the gaze.
_PLANS = {
    Paradigm.INNER_SPEECH: WindowPlan(((4, 8), (8, 13), (13, 20), (20, 30)), 2.0),
    Paradigm.MOTOR_IMAGERY: WindowPlan(((8, 12), (12, 16), (16, 22), (22, 30)), 2.0),
    Paradigm.SSVEP: WindowPlan(((6, 11), (11, 15), (15, 19), (19, 30)), 2.0),
    Paradigm.EYES_CLOSED: WindowPlan(((7, 13), (13, 25)), 1.5),
}
_MOST_COMPONENTS = 16


class Riemann(Method):
    def __init__(self, task: Task) -> None:
        self.task = task

    def plan(self) -> WindowPlan:
        return _PLANS[self.task.paradigm]

    def prepare(self, windows: Floats) -> Floats:
        return windows @ windows.swapaxes(-1, -2) / windows.shape[-1]

    def fit_prepared(self, prepared: Floats, labels: Ints, trials: Ints | None = None) -> Self:
        values, vectors = np.linalg.eigh(prepared.mean(axis=0, dtype=float))
        values = np.maximum(values, 1e-4 * values[:, -1:] + 1e-9)
        whiteners = (vectors / np.sqrt(values)[:, None, :]).swapaxes(-1, -2)
        self.whiteners_ = whiteners[:, -_MOST_COMPONENTS:]
        fitted = LogisticRegression(C=0.02, class_weight="balanced", max_iter=300)
        fitted.fit(self._tangent(prepared), labels)
        self.classes_ = fitted.classes_
        self.weights_, self.offsets_ = fitted.coef_.T, fitted.intercept_
        if len(self.classes_) == 2:
            self.weights_, self.offsets_ = self.weights_ * [-0.5, 0.5], self.offsets_ * [-0.5, 0.5]
        return self

    def proba_prepared(self, prepared: Floats) -> Floats:
        return softmax(self._tangent(prepared) @ self.weights_ + self.offsets_, axis=1)

    def _tangent(self, covariances: Floats) -> Floats:
        whitened = self.whiteners_ @ covariances @ self.whiteners_.swapaxes(-1, -2)
        return shrunk_log(whitened).reshape(len(covariances), -1)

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
        samples = round(self.plan().window_s * self.task.rate_hz)
        per_band = samples * size * (channels + size) + PRODUCTS * size**3
        parameters = self.whiteners_.size + self.weights_.size + self.offsets_.size
        return parameters, bands * per_band + self.weights_.size
