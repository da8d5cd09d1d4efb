"""A method behind cleaning, which is again a method."""

from dataclasses import replace
from typing import Self

import numpy as np
from sklearn.base import clone

from bci_daemon.stream import Floats, Ints
from bci_daemon.training.cleaning.ica import ArtefactIca
from bci_daemon.training.cleaning.linear import design_filters, reference_matrix
from bci_daemon.training.cleaning.recipe import Recipe
from bci_daemon.training.graph import Graph
from bci_daemon.training.methods.base import Method, Task, WindowPlan

_BATCH_WINDOWS = 256


class Cleaned(Method):
    """Asks the pipeline for the recipe's filters, and mixes each window's channels by one matrix.

    Every channel passes the same filters, so mixing after them equals mixing before.
    """

    def __init__(self, method: Method, recipe: Recipe, ica: ArtefactIca | None = None) -> None:
        self.method = method
        self.recipe = recipe
        self.ica = ica

    @property
    def task(self) -> Task:  # type: ignore[override]
        return self.method.task

    @property
    def ignores_drift(self) -> bool:  # type: ignore[override]
        return self.method.ignores_drift

    def plan(self) -> WindowPlan:
        plan = self.method.plan()
        return replace(
            plan, prefilter=design_filters(self.recipe, self.task.rate_hz) + plan.prefilter
        )

    def _reference(self) -> Floats:
        return reference_matrix(self.recipe, self.task.channels)

    def _prepare_mixed(self, matrix: Floats, windows: Floats) -> Floats:
        batches = np.array_split(windows, 1 + len(windows) // _BATCH_WINDOWS)
        matrix = matrix.astype(np.float32)
        return np.concatenate([self.method.prepare(matrix @ batch) for batch in batches])

    def prepare(self, windows: Floats) -> Floats:
        # ICA learns, so whatever follows it has to wait for the fold.
        return windows if self.ica else self._prepare_mixed(self._reference(), windows)

    def _after_ica(self, prepared: Floats) -> Floats:
        return self._prepare_mixed(self.matrix_, prepared) if self.ica else prepared

    def fit_prepared(self, prepared: Floats, labels: Ints, trials: Ints | None = None) -> Self:
        self.matrix_ = self._reference()
        if self.ica:
            fitted_on = None if trials is None else np.unique(trials).tolist()
            self.matrix_ = self.ica.matrix(fitted_on) @ self.matrix_
        self.method_ = clone(self.method).fit_prepared(self._after_ica(prepared), labels, trials)
        self.classes_ = self.method_.classes_
        return self

    def proba_prepared(self, prepared: Floats) -> Floats:
        return self.method_.proba_prepared(self._after_ica(prepared))

    def _mixes(self) -> bool:
        return bool(self.ica or self.recipe.reference)

    def to_graph(self, graph: Graph, window: str) -> str:
        if self._mixes():
            window = graph.op("MatMul", self.matrix_.astype(np.float32), window)
        return self.method_.to_graph(graph, window)

    def cost(self) -> tuple[int, int]:
        parameters, products = self.method_.cost()
        mixed_samples = self._mixes() * len(self.plan().bands_hz) * self.window_samples
        size = self.matrix_.size
        return parameters + bool(self.ica) * size, products + mixed_samples * size
