"""The published methods that measure features and hand them to a classifier."""

from abc import abstractmethod
from collections.abc import Iterator, Sequence
from functools import partial, reduce
from typing import Self

import numpy as np

from bci_daemon.stream import Floats, Ints
from bci_daemon.training.methods import measures
from bci_daemon.training.methods.base import WINDOW_S, Method, Task, WindowPlan, band, rhythms
from bci_daemon.training.methods.classifiers import learn_classifier
from bci_daemon.training.methods.graph import Graph
from bci_daemon.training.methods.stages import (
    Learner,
    Stage,
    learn_csp,
    learn_csps,
    learn_ica,
    learn_pca,
    learn_scale,
)

Branch = tuple[measures.Measure, Sequence[Learner]]

_BATCH_WINDOWS = 128
_AVERAGE_SAMPLES = 20


def _through(stages: Sequence[Stage], features: Floats) -> Floats:
    return reduce(lambda value, stage: stage(value), stages, features)


def _through_graph(stages: Sequence[Stage], graph: Graph, features: str) -> str:
    return reduce(lambda value, stage: stage.to_graph(graph, value), stages, features)


class FeatureMethod(Method):
    """Branches, each a measure and what is learned on it, joined in one classifier."""

    classifier: str
    seed = 0

    @abstractmethod
    def branches(self) -> list[Branch]: ...

    @property
    def _shape(self) -> tuple[int, int, int]:
        return len(self.plan().bands_hz), len(self.task.channels), self.window_samples

    def prepare(self, windows: Floats) -> Floats:
        branches = self.branches()
        rows = [np.empty((0, sum(measure.width() for measure, _ in branches)))]
        for start in range(0, len(windows), _BATCH_WINDOWS):
            batch = windows[start : start + _BATCH_WINDOWS].astype(np.float64)
            rows.append(np.hstack([m(batch).reshape(len(batch), -1) for m, _ in branches]))
        return np.concatenate(rows)

    def fit_prepared(self, prepared: Floats, labels: Ints, trials: Ints | None = None) -> Self:
        self.classes_, labels = np.unique(labels, return_inverse=True)
        branches = self.branches()
        self.edges_ = np.cumsum([measure.width() for measure, _ in branches[:-1]], dtype=int)
        self.stages_: list[list[Stage]] = []
        learned = []
        for (_, learners), features in zip(branches, self._split(prepared), strict=True):
            stages = []
            for learn in learners:
                stages.append(learn(features, labels))
                features = stages[-1](features)
            self.stages_.append(stages)
            learned.append(features)
        self.head_ = self.learn_head(np.hstack(learned), labels)
        return self

    def learn_head(self, features: Floats, labels: Ints) -> list[Stage]:
        return learn_classifier(self.classifier, features, labels, self.seed)

    def _split(self, prepared: Floats) -> list[Floats]:
        return np.split(np.asarray(prepared, np.float64), self.edges_, axis=1)

    def proba_prepared(self, prepared: Floats) -> Floats:
        parts = map(_through, self.stages_, self._split(prepared))
        return _through(self.head_, np.hstack(list(parts)))

    def to_graph(self, graph: Graph, window: str) -> str:
        window = graph.double(window)
        parts = [
            _through_graph(stages, graph, graph.reshape(measure.to_graph(graph, window), 1, -1))
            for (measure, _), stages in zip(self.branches(), self.stages_, strict=True)
        ]
        return graph.single(_through_graph(self.head_, graph, graph.op("Concat", *parts, axis=1)))

    def cost(self) -> tuple[int, int] | None:
        costs = [stage.cost() for stages in (*self.stages_, self.head_) for stage in stages]
        costs += [(0, measure.products()) for measure, _ in self.branches()]
        parameters, products = np.sum(costs, axis=0)
        return int(parameters), int(products)


class RhythmSimilarity(FeatureMethod):
    """MindControl: each rhythm's power and likeness across channels, against word templates."""

    classifier = "templates"

    def __init__(self, task: Task) -> None:
        self.task = task

    def plan(self) -> WindowPlan:
        return WindowPlan(rhythms(self.task), WINDOW_S)

    def branches(self) -> list[Branch]:
        return [(measures.PowerAndLikeness(*self._shape), [learn_scale])]


class Csp(FeatureMethod):
    """Turgunov et al.: the log power behind four common spatial patterns at 8–30 Hz."""

    def __init__(self, task: Task, classifier: str = "lda", envelope: bool = False) -> None:
        self.task = task
        self.classifier = classifier
        self.envelope = envelope

    def plan(self) -> WindowPlan:
        return WindowPlan((band(self.task, 8.0, 30.0),), WINDOW_S)

    def branches(self) -> list[Branch]:
        measure = measures.EnvelopeCovariance if self.envelope else measures.Covariance
        return [(measure(*self._shape), [learn_csp, learn_scale])]

    def refit(
        self, learned: Floats, shuffles: Ints, trials: Ints, tested: Floats
    ) -> Iterator[Floats]:
        for patterns, labels in zip(learn_csps(learned, shuffles), shuffles, strict=True):
            powers = patterns(learned)
            scale = learn_scale(powers, labels)
            yield _through([patterns, scale, *self.learn_head(scale(powers), labels)], tested)


class Features(FeatureMethod):
    """ArEEG: any kinds of feature, joined, with any classifier. The default is the study's best."""

    def __init__(
        self,
        task: Task,
        kinds: tuple[str, ...] = ("statistics",),
        classifier: str = "passive-aggressive",
        seed: int = 0,
    ) -> None:
        self.task = task
        self.kinds = kinds
        self.classifier = classifier
        self.seed = seed

    def plan(self) -> WindowPlan:
        return WindowPlan((band(self.task, 0.5, 30.0),), WINDOW_S)

    def branches(self) -> list[Branch]:
        shape, rate_hz = self._shape, self.task.rate_hz
        # The band ends at 30 Hz, so about 60 samples a second hold the whole waveform.
        waveform = measures.MovingAverage(*shape, (1.0,), max(1, int(rate_hz // 60)))
        level, rising = (1.0,) * _AVERAGE_SAMPLES, tuple(range(1, _AVERAGE_SAMPLES + 1))
        step = _AVERAGE_SAMPLES // 2
        known: dict[str, Branch] = {
            "statistics": (measures.Statistics(*shape), [learn_scale]),
            "wavelets": (measures.WaveletEnergy(*shape, rate_hz), [learn_scale]),
            "pca": (waveform, [learn_scale, partial(learn_pca, share=1.0)]),
            "pca95": (waveform, [learn_scale, partial(learn_pca, share=0.95)]),
            "pca98": (waveform, [learn_scale, partial(learn_pca, share=0.98)]),
            "ica": (measures.Covariance(*shape), [learn_ica, learn_scale]),
            "csp": (measures.Covariance(*shape), [learn_csp, learn_scale]),
            "average": (measures.MovingAverage(*shape, level, step), [learn_scale]),
            "weighted-average": (measures.MovingAverage(*shape, rising, step), [learn_scale]),
        }
        return [known[kind] for kind in self.kinds]
