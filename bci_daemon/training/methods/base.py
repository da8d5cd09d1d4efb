"""The contract that every method keeps, and the window and bands that several of them share."""

from abc import ABC, abstractmethod
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import ClassVar, Self

import numpy as np
from sklearn.base import BaseEstimator, ClassifierMixin, clone

from bci_daemon.errors import UserError
from bci_daemon.paradigms import Definition, definition_of
from bci_daemon.paradigms.base import Band
from bci_daemon.stream import Floats, Ints
from bci_daemon.training.methods.graph import Graph
from bci_daemon.vocabulary import Paradigm

_REACTION_S = 0.5  # a person's, and the filters' delay
# The studies classify whole trials. A driver cannot wait that long, and a clear thought lingers
# for as long as it is in the window: at 2 s it buys a step that nobody asked for.
WINDOW_S = 1.5
_RHYTHMS_HZ = ((0.5, 4.0), (4.0, 8.0), (8.0, 13.0), (13.0, 30.0), (30.0, 45.0))
_NARROWEST_HZ = 2.0


@dataclass(frozen=True)
class Task:
    """What a method may know about the signal before it sees any."""

    paradigm: Paradigm
    rate_hz: float
    channels: tuple[str, ...]
    flicker_hz: tuple[float, ...] = ()
    commands: tuple[str, ...] = ()  # what each label means, where the caller says
    names: tuple[tuple[str, ...], ...] = ()  # likewise, the words that each label goes by

    @property
    def definition(self) -> Definition:
        return definition_of(self.paradigm)


@dataclass(frozen=True)
class WindowPlan:
    """The causal filters and window that a method asks of the pipeline."""

    bands_hz: tuple[tuple[float, float], ...]
    window_s: float
    prefilter: tuple[tuple[float, ...], ...] = ()  # second-order sections, ahead of every band
    order: int = 3  # of each band's Butterworth filter
    least_share: float = 1.0  # how much of a window must lie inside a trial to be an example of it
    filters: tuple[tuple[Sequence[float], ...], ...] = ()  # each band's cascade, if it is given

    @property
    def lead_s(self) -> float:
        """From a cue to the end of the first window that shows it."""
        return _REACTION_S + self.least_share * self.window_s


class NoGraph(Exception):
    """A user's own estimator cannot be written as ONNX, for the reason given."""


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
    def cost(self) -> tuple[int, int] | None:
        """Learned parameters, and multiply-accumulates per decision, once fitted and if known."""

    def refit(
        self, learned: Floats, shuffles: Ints, trials: Ints, tested: Floats
    ) -> Iterator[Floats]:
        """The probabilities of `tested` after learning each row of labels. Both are prepared.

        A method overrides this if its fits can share work.
        """
        for labels in shuffles:
            yield clone(self).fit_prepared(learned, labels, trials).proba_prepared(tested)

    def fit(self, windows: Floats, labels: Ints, trials: Ints | None = None) -> Self:
        return self.fit_prepared(self.prepare(windows), np.asarray(labels), trials)

    def predict_proba(self, windows: Floats) -> Floats:
        return self.proba_prepared(self.prepare(windows))

    def predict(self, windows: Floats) -> Ints:
        return self.classes_[self.predict_proba(windows).argmax(axis=1)]


def _usable(task: Task, low_hz: float, high_hz: float) -> Band:
    return max(low_hz, task.definition.lowest_hz), min(high_hz, 0.45 * task.rate_hz)


def band(task: Task, low_hz: float, high_hz: float) -> Band:
    """As much of a band as the paradigm and the sampling rate allow."""
    low_hz, high_hz = _usable(task, low_hz, high_hz)
    if high_hz - low_hz < _NARROWEST_HZ:
        raise UserError(
            f"A rate of {task.rate_hz:g} Hz is too low for a method that starts at {low_hz:g} Hz",
            "Decimate less, or record at a higher rate.",
        )
    return low_hz, high_hz


def rhythms(task: Task) -> tuple[Band, ...]:
    """Those of delta, theta, alpha, beta and gamma that can be used."""
    bands = (_usable(task, *rhythm) for rhythm in _RHYTHMS_HZ)
    return tuple(b for b in bands if b[1] - b[0] >= _NARROWEST_HZ) or (band(task, 0.5, 45.0),)
