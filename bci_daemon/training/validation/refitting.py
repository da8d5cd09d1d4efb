"""Fits each method on each fold, with the true labels and with shuffled ones."""

import math
import time
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from uuid import uuid4

import numpy as np
from sklearn import config_context
from sklearn.base import clone

from bci_daemon.pipeline.decoding.model import open_graph, run_graph
from bci_daemon.stream import Floats, Ints
from bci_daemon.training.methods.base import Method, NoGraph
from bci_daemon.training.methods.graph import Graph
from bci_daemon.training.methods.registry import is_network, is_own
from bci_daemon.training.options import MethodChoice
from bci_daemon.training.validation.splits import DesignSplitter, Fold
from bci_daemon.training.validation.statistics import (
    TIE,
    balanced_accuracy,
    forward_p,
    most_shuffles,
    sequential_p,
)
from bci_daemon.training.validation.workers import Arrays, Workers, key_for

_BATCH_SHUFFLES = 10
_FORWARD_SHUFFLES = 1999
_TIMED_DECISIONS = 21
_SHUFFLING = "Shuffling labels"


@dataclass(frozen=True, eq=False)
class PreparedMethod:
    """A method with its windows, as far as they can be prepared without learning."""

    name: str
    choice: MethodChoice
    estimator: Method
    prepared: Floats
    trial: Ints  # for each window, its trial among those kept
    cue: Ints  # the same among those found, which is how cleaning knows it


def _by_trial(probabilities: Floats, trial: Ints) -> Floats:
    """(trials, words): the mean over each trial's windows. `trial` is sorted."""
    sums = np.add.reduceat(probabilities, np.unique(trial, return_index=True)[1])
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
    learned, tested = (np.isin(method.trial, trials) for trials in fold)
    started_s = time.process_time()
    fitted = clone(method.estimator).fit_prepared(
        method.prepared[learned], labels[method.trial[learned]], method.cue[learned]
    )
    probabilities = _by_trial(fitted.proba_prepared(method.prepared[tested]), method.trial[tested])
    seconds = np.array(time.process_time() - started_s)
    cost = [*(fitted.cost() or (np.nan, np.nan)), _milliseconds(fitted)] if with_cost else []
    return {"probabilities": probabilities, "cost": np.array(cost, float), "seconds": seconds}


def _score_shuffles(
    method: PreparedMethod, splitter: DesignSplitter, true_score: float, batch: int
) -> Arrays:
    """Each shuffle's score, or a bound that lies on the same side of the true one.

    Once the remaining folds cannot change that side, they are not fitted.
    """
    shuffles = splitter.shuffles(_BATCH_SHUFFLES, seed=batch)
    counts = np.array([np.bincount(labels)[labels] for labels in shuffles])
    worth = 1 / counts / len(splitter.design.words)  # of each trial, in balanced accuracy
    least, most = np.zeros(len(shuffles)), np.ones(len(shuffles))
    for train, test in splitter.split():
        undecided = np.flatnonzero((least < true_score - TIE) & (most >= true_score - TIE))
        if not len(undecided):
            break
        learned, tested = np.isin(method.trial, train), np.isin(method.trial, test)
        refits = method.estimator.refit(
            method.prepared[learned],
            shuffles[undecided][:, method.trial[learned]],
            method.cue[learned],
            method.prepared[tested],
        )
        with config_context(assume_finite=True, skip_parameter_validation=True):  # checked before
            for row, probabilities in zip(undecided, refits, strict=True):
                guesses = _by_trial(probabilities, method.trial[tested]).argmax(axis=1)
                is_right = guesses == shuffles[row, test]
                least[row] += worth[row, test] @ is_right
                most[row] -= worth[row, test] @ ~is_right
    return {"scores": most}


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
        self._seconds: dict[str, float] = {}  # that one fit of one fold takes
        for method in methods:
            results = self._test(method, splitter.split(), "held-out", f"Testing {method.name}")
            self.costs[method.name] = results[0]["cost"]
            self._seconds[method.name] = 1e-6 + min(float(one["seconds"]) for one in results)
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

    def p_values(self) -> list[tuple[float, int]]:
        """Each method's, with the number of shuffles behind it."""
        most = most_shuffles(len(self._methods))
        refitted = [method for method in self._methods if not is_network(method.choice)]
        expected_s = {
            m.name: self._seconds[m.name] * self._likely_shuffles(m, most) for m in refitted
        }
        spent_s = dict.fromkeys(expected_s, 0.0)
        answers = {}
        self._workers.progress(_SHUFFLING, 0.0)
        for method in refitted:
            name, scores = method.name, list[float]()
            while not (answer := sequential_p(self._score(method), scores, most)):
                scores += self._more_shuffles(method, len(scores), most)
                spent_s[name] = self._seconds[name] * len(scores)
                expected_s[name] = max(expected_s[name], spent_s[name])
                self._workers.progress(_SHUFFLING, sum(spent_s.values()) / sum(expected_s.values()))
            answers[name], expected_s[name] = answer, spent_s[name]
        return [answers.get(method.name) or self._forward_p(method) for method in self._methods]

    def _guesses(self, method: PreparedMethod) -> Ints:
        return self.probabilities[method.name].argmax(axis=1)

    def _score(self, method: PreparedMethod) -> float:
        return balanced_accuracy(self._splitter.design.labels, self._guesses(method))

    def _likely_shuffles(self, method: PreparedMethod, most: int) -> int:
        """For the time left: where the test would stop if the guesses stayed as they are."""
        guesses, shuffles = self._guesses(method), self._splitter.shuffles(most, seed=0)
        scores = [balanced_accuracy(labels, guesses) for labels in shuffles]
        answer = sequential_p(self._score(method), scores, most)
        return answer[1] if answer else most

    def _more_shuffles(self, method: PreparedMethod, done: int, most: int) -> list[float]:
        """A batch for each core."""
        first = done // _BATCH_SHUFFLES
        last = min(first + self._workers.count, math.ceil(most / _BATCH_SHUFFLES))
        given = (method, self._splitter, self._score(method))
        jobs = {f"{self._keys[method.name]}-shuffles-{n}": (*given, n) for n in range(first, last)}
        batches = self._workers.remembered(None, _score_shuffles, jobs)
        return [score for key in jobs for score in batches[key]["scores"]]

    def _forward_p(self, method: PreparedMethod) -> tuple[float, int]:
        """A network is too slow to refit hundreds of times."""
        folds = self._splitter.forward_folds()
        results = self._test(method, folds, "forward", f"Testing {method.name} forward in time")
        shuffles = self._splitter.shuffles(_FORWARD_SHUFFLES, seed=0)
        labels = np.vstack([self._splitter.design.labels, shuffles])
        predicted = [result["probabilities"] for result in results]
        return forward_p(labels, [test for _, test in folds], predicted), _FORWARD_SHUFFLES
