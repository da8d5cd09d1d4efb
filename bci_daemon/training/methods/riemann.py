"""Band covariances, their tangent space, and a linear classifier."""

import re
from typing import Self

import numpy as np
from scipy.special import softmax

from bci_daemon.stream import Floats, Ints
from bci_daemon.training.graph import Graph
from bci_daemon.training.methods.base import Method, Task, WindowPlan
from bci_daemon.training.methods.discriminant import class_means, discriminant
from bci_daemon.training.methods.matrix_log import PRODUCTS, add_shrunk_log, shrunk_log
from bci_daemon.vocabulary import Paradigm

# Which limb is imagined shows in upper alpha; lower alpha only says that one is.
_RHYTHMS_HZ = ((7, 10), (10, 13), (13, 18), (18, 26), (26, 36))
# Nothing below 4 Hz: that is where gaze shows, and a cue draws the gaze.
_BANDS_HZ = {
    Paradigm.INNER_SPEECH: ((4, 8), (8, 13), (13, 20), (20, 30)),
    Paradigm.MOTOR_IMAGERY: _RHYTHMS_HZ,
    Paradigm.SSVEP: ((6, 11), (11, 15), (15, 19), (19, 30)),
    Paradigm.EYES_CLOSED: _RHYTHMS_HZ,
}
_MOST_COMPONENTS = 16
_PENALTY = 2.0
_POWER_WEIGHT = 3.0  # an electrode's own power is likelier to matter than its link with another
_BAND_LIKENESS = 0.3  # neighbouring bands tend to change alike
_MIRRORING = 0.3  # how far the right hand is taken to be the left one, mirrored


class Riemann(Method):
    def __init__(self, task: Task) -> None:
        self.task = task

    def plan(self) -> WindowPlan:
        # Short windows lose nothing, as the vote adds them up, and they let go of a command sooner.
        return WindowPlan(_BANDS_HZ[self.task.paradigm], window_s=1.0, least_share=0.6)

    def prepare(self, windows: Floats) -> Floats:
        return windows @ windows.swapaxes(-1, -2) / windows.shape[-1]

    def fit_prepared(self, prepared: Floats, labels: Ints, trials: Ints | None = None) -> Self:
        self.classes_, labels = np.unique(labels, return_inverse=True)
        self.whiteners_ = _whiteners(prepared.mean(axis=0, dtype=float))
        bands, size, _ = self.whiteners_.shape
        unfolding = _unfolding(size)
        features = (self._logs(prepared).reshape(-1, size**2) @ unfolding).reshape(len(labels), -1)
        means, within = self._mirrored(*class_means(features, labels))
        weights, self.offsets_ = discriminant(means, within, _penalty(bands, size))
        self.weights_ = (unfolding @ weights.reshape(bands, -1, len(means))).reshape(-1, len(means))
        return self

    def _mirrored(self, means: Floats, within: Floats) -> tuple[Floats, Floats]:
        """Lets each side of the head lend its examples to the other."""
        task, (bands, size, _) = self.task, self.whiteners_.shape
        across = [_opposite(name) for name in task.channels]
        sides = {"left": "right", "right": "left"}
        if not (
            task.paradigm is Paradigm.MOTOR_IMAGERY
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
        logs = self._logs(prepared).reshape(len(prepared), -1)
        return softmax(logs @ self.weights_ + self.offsets_, axis=1)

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
        per_band = self.window_samples * size * (channels + size) + PRODUCTS * size**3
        parameters = self.whiteners_.size + self.weights_.size + self.offsets_.size
        return parameters, bands * per_band + self.weights_.size


def _whiteners(covariances: Floats) -> Floats:
    """Each band's inverse square root, whose rows still belong to one electrode each.

    Of many electrodes only the strongest components are kept.
    """
    values, vectors = np.linalg.eigh(covariances)
    values = np.maximum(values, 1e-4 * values[:, -1:] + 1e-9)
    components = (vectors / np.sqrt(values)[:, None, :]).swapaxes(-1, -2)
    if values.shape[1] > _MOST_COMPONENTS:
        return components[:, -_MOST_COMPONENTS:]
    return vectors @ components


def _unfolding(size: int) -> Floats:
    """From a flattened symmetric matrix to its upper triangle, keeping distances."""
    rows, columns = np.triu_indices(size)
    places = np.eye(size**2)[:, rows * size + columns] + np.eye(size**2)[:, columns * size + rows]
    return places / np.linalg.norm(places, axis=0)


def _penalty(bands: int, size: int) -> Floats:
    """The inverse of how the weights are expected to vary."""
    variances = np.where(np.equal(*np.triu_indices(size)), _POWER_WEIGHT, 1.0)
    likeness = _BAND_LIKENESS ** np.abs(np.subtract.outer(range(bands), range(bands)))
    return _PENALTY * np.kron(np.linalg.inv(likeness), np.diag(variances.mean() / variances))


def _opposite(electrode: str) -> str:
    """C4 for C3, and Cz for Cz."""
    return re.sub(r"\d+$", lambda n: str(int(n[0]) + (1 if int(n[0]) % 2 else -1)), electrode)
