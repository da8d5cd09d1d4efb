"""The contract that every method keeps."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import ClassVar, Self

import numpy as np
from sklearn.base import BaseEstimator, ClassifierMixin

from bci_daemon.stream import Floats, Ints
from bci_daemon.training.graph import Graph
from bci_daemon.vocabulary import Paradigm

_REACTION_S = 0.5  # a person's, and the filters' delay


@dataclass(frozen=True)
class Task:
    """What a method may know about the signal before it sees any."""

    paradigm: Paradigm
    rate_hz: float
    channels: tuple[str, ...]
    flicker_hz: tuple[float, ...] = ()
    commands: tuple[str, ...] = ()  # what each label means, where the caller says


@dataclass(frozen=True)
class WindowPlan:
    """The causal filters and window that a method asks of the pipeline."""

    bands_hz: tuple[tuple[float, float], ...]
    window_s: float
    prefilter: tuple[tuple[float, ...], ...] = ()  # second-order sections, ahead of every band
    order: int = 3  # of each band's Butterworth filter
    least_share: float = 1.0  # how much of a window must lie inside a trial to be an example of it

    @property
    def lead_s(self) -> float:
        """From a cue to the end of the first window that shows it."""
        return _REACTION_S + self.least_share * self.window_s


class Method(ClassifierMixin, BaseEstimator, ABC):
    """Maps filtered windows, (windows, bands, channels, samples) in µV, to probabilities.

    Labels are the integers from 0. The work is split in two so that validation prepares each
    window once and refits only what learns.
    """

    task: Task
    classes_: Ints
    # True if slow changes of the signal cannot pass for a command.
    ignores_drift: ClassVar[bool] = False

    @abstractmethod
    def plan(self) -> WindowPlan: ...

    @property
    def window_samples(self) -> int:
        return round(self.plan().window_s * self.task.rate_hz)

    def prepare(self, windows: Floats) -> Floats:
        """The part that learns nothing: each row of the result depends on its own window only."""
        return windows

    @abstractmethod
    def fit_prepared(self, prepared: Floats, labels: Ints, trials: Ints | None = None) -> Self:
        """Learn, and set `classes_`. An inner split keeps windows of one trial together."""

    @abstractmethod
    def proba_prepared(self, prepared: Floats) -> Floats: ...

    @abstractmethod
    def to_graph(self, graph: Graph, window: str) -> str:
        """Add nodes from float32 (1, bands, channels, samples) to float32 (1, classes)."""

    @abstractmethod
    def cost(self) -> tuple[int, int]:
        """Learned parameters, and multiply-accumulates per decision, once fitted."""

    def fit(self, windows: Floats, labels: Ints, trials: Ints | None = None) -> Self:
        return self.fit_prepared(self.prepare(windows), np.asarray(labels), trials)

    def predict_proba(self, windows: Floats) -> Floats:
        return self.proba_prepared(self.prepare(windows))

    def predict(self, windows: Floats) -> Ints:
        return self.classes_[self.predict_proba(windows).argmax(axis=1)]
