"""Fits each method on each fold, with the true labels and with shuffled ones."""

import time
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from uuid import uuid4

import numpy as np
from sklearn.base import clone

from bci_daemon.pipeline.decoding.model import open_graph, run_graph
from bci_daemon.stream import Floats, Ints
from bci_daemon.training.methods.base import Method, NoGraph
from bci_daemon.training.methods.graph import Graph
from bci_daemon.training.methods.registry import is_network, is_own
from bci_daemon.training.options import MethodChoice
from bci_daemon.training.validation.splits import DesignSplitter, Fold
from bci_daemon.training.validation.statistics import (
    balanced_accuracy,
    forward_p,
    most_shuffles,
    sequential_p,
)
from bci_daemon.training.validation.workers import Arrays, Workers, key_for

_BATCH_SHUFFLES = 10
_FORWARD_SHUFFLES = 1999
_TIMED_DECISIONS = 21


@dataclass(frozen=True, eq=False)
class PreparedMethod:
    """A method with its windows, as far as they can be prepared without learning."""

    name: str
    choice: MethodChoice
    estimator: Method
    prepared: Floats
    trial: Ints  # for each window, its trial among those kept
    cue: Ints  # the same among those found, which is how cleaning knows it


def _fit(method: PreparedMethod, labels: Ints, trials: Ints) -> Method:
    rows = np.isin(method.trial, trials)
    return clone(method.estimator).fit_prepared(
        method.prepared[rows], labels[method.trial[rows]], method.cue[rows]
    )


def _predict(fitted: Method, method: PreparedMethod, trials: Ints) -> Floats:
    """(trials, words): the mean over each trial's windows. `trials` is sorted."""
    rows = np.isin(method.trial, trials)
    starts = np.searchsorted(method.trial[rows], trials)
    sums = np.add.reduceat(fitted.proba_prepared(method.prepared[rows]), starts)
    return sums / sums.sum(axis=1, keepdims=True)


def _milliseconds(fitted: Method) -> float:
    shape = (1, len(fitted.plan().bands_hz), len(fitted.task.channels), fitted.window_samples)
    graph = Graph()
    try:
        return graph_milliseconds(graph, fitted.to_graph(graph, "window"), shape)
    except NoGraph:
        return np.nan


def graph_milliseconds(graph: Graph, output: str, shape: tuple[int, ...]) -> float:
    """One decision of the exported graph, on one thread, as the daemon runs it."""
    model = graph.finish({"window": shape}, {"probabilities": output})
    session = open_graph(model.SerializeToString())
    window = np.random.default_rng(0).normal(0, 10, shape[1:]).astype(np.float32)
    stamps_s = [time.perf_counter()]
    for _ in range(_TIMED_DECISIONS):
        run_graph(session, window)
        stamps_s.append(time.perf_counter())
    return 1000 * float(np.median(np.diff(stamps_s)))


def _test_fold(method: PreparedMethod, labels: Ints, fold: Fold, with_cost: bool) -> Arrays:
    train, test = fold
    fitted = _fit(method, labels, train)
    cost = [*(fitted.cost() or (np.nan, np.nan)), _milliseconds(fitted)] if with_cost else []
    return {"probabilities": _predict(fitted, method, test), "cost": np.array(cost, float)}


def _score_shuffles(method: PreparedMethod, splitter: DesignSplitter, batch: int) -> Arrays:
    scores, folds = [], list(splitter.split())
    for labels in splitter.shuffles(_BATCH_SHUFFLES, seed=batch):
        guesses = np.empty_like(labels)
        for train, test in folds:
            fitted = _fit(method, labels, train)
            guesses[test] = _predict(fitted, method, test).argmax(axis=1)
        scores.append(balanced_accuracy(labels, guesses))
    return {"scores": np.array(scores)}


class CrossValidation:
    """Holds what each method guessed for the trials it had not seen, and what it costs."""

    def __init__(
        self,
        methods: Sequence[PreparedMethod],
        splitter: DesignSplitter,
        workers: Workers,
        clean: str = "",
    ) -> None:
        self._methods, self._splitter, self._workers = methods, splitter, workers
        design = splitter.design
        layout = (design.labels, design.person, design.run, design.block, splitter.part)
        # A user's own code may have changed since the last run, so its work is never reused.
        self._keys = {
            e.name: key_for(
                uuid4() if is_own(e.choice) else e.name,
                e.estimator.task,
                clean,
                e.prepared,
                e.trial,
                splitter.by,
                layout,
            )
            for e in methods
        }
        self.probabilities: dict[str, Floats] = {}  # (trials, words)
        self.costs: dict[str, Floats] = {}  # parameters, multiply-accumulates, ms; NaN if unknown
        for method in methods:
            results = self._test(method, splitter.split(), "held-out", f"Testing {method.name}")
            self.costs[method.name] = results[0]["cost"]
            held_out = np.empty((len(design.labels), len(design.words)))
            for (_, test), result in zip(splitter.split(), results, strict=True):
                held_out[test] = result["probabilities"]
            self.probabilities[method.name] = held_out

    def _test(
        self, method: PreparedMethod, folds: Iterable[Fold], kind: str, stage: str
    ) -> list[Arrays]:
        labels = self._splitter.design.labels
        jobs = {
            f"{self._keys[method.name]}-{kind}-{at}": (method, labels, fold, at == 0)
            for at, fold in enumerate(folds)
        }
        results = self._workers.remembered(stage, _test_fold, jobs)
        return [results[key] for key in jobs]

    def p_value(self, method: PreparedMethod) -> tuple[float, int]:
        """With the number of shuffles behind it."""
        stage = f"Shuffling labels for {method.name}"
        if is_network(method.choice):  # too slow to refit hundreds of times
            folds = self._splitter.forward_folds()
            predicted = [r["probabilities"] for r in self._test(method, folds, "forward", stage)]
            shuffles = self._splitter.shuffles(_FORWARD_SHUFFLES, seed=0)
            labels = np.vstack([self._splitter.design.labels, shuffles])
            return forward_p(labels, [test for _, test in folds], predicted), _FORWARD_SHUFFLES
        guesses = self.probabilities[method.name].argmax(axis=1)
        score = balanced_accuracy(self._splitter.design.labels, guesses)
        most = most_shuffles(len(self._methods))
        scores: list[float] = []
        while not (answer := sequential_p(score, scores, most)):
            self._workers.progress(stage, len(scores) / most)
            first = len(scores) // _BATCH_SHUFFLES
            last = min(first + self._workers.count, -(-most // _BATCH_SHUFFLES))
            jobs = {
                f"{self._keys[method.name]}-shuffles-{batch}": (method, self._splitter, batch)
                for batch in range(first, last)
            }
            batches = self._workers.remembered(None, _score_shuffles, jobs)
            scores += [shuffled for key in jobs for shuffled in batches[key]["scores"]]
        self._workers.progress(stage, 1.0)
        return answer
