"""Fits each method on each fold, with the true labels and with shuffled ones."""

import time
from collections.abc import Sequence

import numpy as np
import onnxruntime
from sklearn.base import clone

from bci_daemon.stream import Floats, Ints
from bci_daemon.training.chance import balanced_accuracy
from bci_daemon.training.comparison.cache import Arrays, key_for
from bci_daemon.training.comparison.preparation import Entrant
from bci_daemon.training.comparison.splits import Fold, Folding
from bci_daemon.training.comparison.statistics import (
    forward_p,
    most_shuffles,
    sequential_p,
)
from bci_daemon.training.comparison.workers import Workers
from bci_daemon.training.methods.base import Method
from bci_daemon.training.methods.graph import Graph
from bci_daemon.training.methods.registry import is_network

_BATCH_SHUFFLES = 10
_FORWARD_SHUFFLES = 1999
_TIMED_DECISIONS = 21


def _fit(entrant: Entrant, labels: Ints, trials: Ints) -> Method:
    rows = np.isin(entrant.trial, trials)
    return clone(entrant.method).fit_prepared(
        entrant.prepared[rows], labels[entrant.trial[rows]], entrant.cue[rows]
    )


def _predict(fitted: Method, entrant: Entrant, trials: Ints) -> Floats:
    """(trials, words): the mean over each trial's windows. `trials` is sorted."""
    rows = np.isin(entrant.trial, trials)
    starts = np.searchsorted(entrant.trial[rows], trials)
    sums = np.add.reduceat(fitted.proba_prepared(entrant.prepared[rows]), starts)
    return sums / sums.sum(axis=1, keepdims=True)


def _milliseconds(fitted: Method) -> float:
    """One decision of the exported graph, on one thread, as the daemon runs it."""
    shape = (1, len(fitted.plan().bands_hz), len(fitted.task.channels), fitted.window_samples)
    graph = Graph()
    model = graph.finish({"window": shape}, {"probabilities": fitted.to_graph(graph, "window")})
    options = onnxruntime.SessionOptions()
    options.intra_op_num_threads, options.log_severity_level = 1, 3
    session = onnxruntime.InferenceSession(
        model.SerializeToString(), options, ["CPUExecutionProvider"]
    )
    window = np.random.default_rng(0).normal(0, 10, shape).astype(np.float32)
    stamps_s = [time.perf_counter()]
    for _ in range(_TIMED_DECISIONS):
        session.run(None, {"window": window})
        stamps_s.append(time.perf_counter())
    return 1000 * float(np.median(np.diff(stamps_s)))


def _test_fold(entrant: Entrant, labels: Ints, fold: Fold, with_cost: bool) -> Arrays:
    fitted = _fit(entrant, labels, fold.train)
    cost = [*fitted.cost(), _milliseconds(fitted)] if with_cost else []
    return {"probabilities": _predict(fitted, entrant, fold.test), "cost": np.array(cost, float)}


def _score_shuffles(entrant: Entrant, folding: Folding, batch: int) -> Arrays:
    scores, folds = [], folding.folds()
    for labels in folding.shuffles(_BATCH_SHUFFLES, seed=batch):
        guesses = np.empty_like(labels)
        for fold in folds:
            fitted = _fit(entrant, labels, fold.train)
            guesses[fold.test] = _predict(fitted, entrant, fold.test).argmax(axis=1)
        scores.append(balanced_accuracy(labels, guesses))
    return {"scores": np.array(scores)}


class Validation:
    """Holds what each method guessed for the trials it had not seen, and what it costs."""

    def __init__(
        self, entrants: Sequence[Entrant], folding: Folding, workers: Workers, clean: str = ""
    ) -> None:
        self._entrants, self._folding, self._workers = entrants, folding, workers
        design = folding.design
        layout = (design.labels, design.person, design.run, design.block, folding.part)
        self._keys = {
            e.name: key_for(
                e.name, e.method.task, clean, e.prepared, e.trial, folding.split, layout
            )
            for e in entrants
        }
        self.probabilities: dict[str, Floats] = {}  # (trials, words)
        self.costs: dict[str, Floats] = {}  # parameters, multiply-accumulates, milliseconds
        for entrant in entrants:
            results = self._test(entrant, folding.folds(), "held-out", f"Testing {entrant.name}")
            self.costs[entrant.name] = results[0]["cost"]
            held_out = np.empty((len(design.labels), len(design.words)))
            for fold, result in zip(folding.folds(), results, strict=True):
                held_out[fold.test] = result["probabilities"]
            self.probabilities[entrant.name] = held_out

    def _test(self, entrant: Entrant, folds: list[Fold], kind: str, stage: str) -> list[Arrays]:
        labels = self._folding.design.labels
        jobs = {
            f"{self._keys[entrant.name]}-{kind}-{at}": (entrant, labels, fold, at == 0)
            for at, fold in enumerate(folds)
        }
        results = self._workers.remembered(stage, _test_fold, jobs)
        return [results[key] for key in jobs]

    def p_value(self, entrant: Entrant) -> tuple[float, int]:
        """With the number of shuffles behind it."""
        stage = f"Shuffling labels for {entrant.name}"
        if is_network(entrant.name):  # too slow to refit hundreds of times
            results = self._test(entrant, self._folding.forward_folds(), "forward", stage)
            predicted = [result["probabilities"] for result in results]
            return forward_p(self._folding, predicted, _FORWARD_SHUFFLES), _FORWARD_SHUFFLES
        guesses = self.probabilities[entrant.name].argmax(axis=1)
        score = balanced_accuracy(self._folding.design.labels, guesses)
        most = most_shuffles(len(self._entrants))
        scores: list[float] = []
        while not (answer := sequential_p(score, scores, most)):
            self._workers.progress(stage, len(scores) / most)
            first = len(scores) // _BATCH_SHUFFLES
            last = min(first + self._workers.count, -(-most // _BATCH_SHUFFLES))
            jobs = {
                f"{self._keys[entrant.name]}-shuffles-{batch}": (entrant, self._folding, batch)
                for batch in range(first, last)
            }
            batches = self._workers.remembered(None, _score_shuffles, jobs)
            scores += [shuffled for key in jobs for shuffled in batches[key]["scores"]]
        self._workers.progress(stage, 1.0)
        return answer
