"""What one method learns from, and its predictions for what it did not learn from."""

from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from sklearn.base import clone

from bci_daemon.reasons import Reason
from bci_daemon.stream import Floats, Ints
from bci_daemon.training.methods.base import Method
from bci_daemon.training.options import Progress, silent
from bci_daemon.training.validation.splits import Splitter
from bci_daemon.training.validation.trials import Trial
from bci_daemon.training.windows import Windows

Mask = NDArray[np.bool_]

_STRIDE = 3  # neighbouring windows are nearly the same
_BATCH_BYTES = 2**24
_CACHE_BYTES = 2**28
LEAST_PROBABILITY = 1e-12


@dataclass(frozen=True)
class Fitted:
    method: Method
    labels: Ints  # the label of each of the method's columns

    def scatter(self, n_classes: int) -> Floats:
        """Centres the columns and gives each its class, so that one not learned scores zero."""
        count = len(self.labels)
        return (np.eye(count) - 1 / count) @ np.eye(n_classes)[self.labels]

    def scores(self, probabilities: Floats, n_classes: int) -> Floats:
        return np.log(np.maximum(probabilities, LEAST_PROBABILITY)) @ self.scatter(n_classes)


class Examples:
    """One method's view of the recordings. Trials are named by their index in `trials`."""

    def __init__(
        self, name: str, method: Method, windows: Windows, trials: Sequence[Trial]
    ) -> None:
        self.name, self.method, self.windows, self.trials = name, method, windows, trials
        self.rows = [windows.rows_of(trial, method.plan()) for trial in trials]
        self.owner = self._owners(trials)  # of each row: the trial that it is held out with
        self._usable = np.flatnonzero(windows.usable)
        self._cache: Floats | None = None
        if len(self._usable):
            size = method.prepare(windows.take(self._usable[:1])).nbytes * len(self._usable)
            self._cache = self._prepared(self._usable) if size < _CACHE_BYTES else None

    def _owners(self, trials: Sequence[Trial]) -> Ints:
        owner = np.full(len(self.windows.t_s), -1)
        half_lead_s = self.method.plan().lead_s / 2
        for index, trial in enumerate(trials):
            first = index == 0 or trials[index - 1].recording is not trial.recording
            start_s = trial.onset_s + min(half_lead_s, (trial.end_s - trial.onset_s) / 2)
            rows = self.windows.between(trial.recording, -np.inf if first else start_s, np.inf)
            owner[rows] = index
            owner[self.rows[index]] = index
        return np.maximum.accumulate(np.maximum(owner, 0))

    def batches(self, rows: Ints) -> Iterator[Ints]:
        spec = self.windows.spec
        size = (
            _BATCH_BYTES // (8 * len(spec.filters) * len(spec.channels) * spec.window_samples) + 1
        )
        return (rows[start : start + size] for start in range(0, len(rows), size))

    def _prepared(self, rows: Ints) -> Floats:
        if self._cache is not None:
            return self._cache[np.searchsorted(self._usable, rows)]
        parts = [self.method.prepare(self.windows.take(batch)) for batch in self.batches(rows)]
        return np.concatenate(parts)

    def fit(self, labels: Ints, unseen: Ints | None = None) -> Fitted | None:
        """Learn the trials whose label is not negative, from no sample that the `unseen` rows hold.

        None if that leaves fewer than two classes.
        """
        chosen = [self.rows[trial][::-_STRIDE][::-1] for trial in np.flatnonzero(labels >= 0)]
        rows = np.concatenate([np.zeros(0, int), *chosen])
        if unseen is not None and len(unseen):
            ends, unseen_ends = self.windows.ends[rows], self.windows.ends[unseen]
            length = self.windows.spec.window_samples
            after = np.searchsorted(unseen_ends, ends - length, "right")
            rows = rows[after == np.searchsorted(unseen_ends, ends + length, "left")]
        trials = self.owner[rows]
        known = np.unique(labels[trials])
        if len(known) < 2:
            return None
        method = clone(self.method).fit_prepared(self._prepared(rows), labels[trials], trials)
        return Fitted(method, known)

    def predict(self, fitted: Fitted | None, rows: Ints, n_classes: int) -> Floats:
        if fitted is None or not len(rows):
            return np.zeros((len(rows), n_classes))
        parts = [fitted.method.proba_prepared(self._prepared(b)) for b in self.batches(rows)]
        return fitted.scores(np.concatenate(parts), n_classes)

    def held_out(
        self, labels: Ints, splitter: Splitter, n_classes: int, progress: Progress = silent
    ) -> Floats:
        """Scores for every usable row, each from a model that never met its fold."""
        scores = np.zeros((len(self.owner), n_classes))
        every, count = np.arange(len(labels)), splitter.get_n_splits()
        for done, (train, test) in enumerate(splitter.split()):
            progress(f"validating {self.name}", done / count)
            rows = self.rows_in(np.isin(every, test))
            fitted = self.fit(np.where(np.isin(every, train), labels, -1), rows)
            scores[rows] = self.predict(fitted, rows, n_classes)
        return scores

    def rows_in(self, chosen: Mask) -> Ints:
        """The usable rows that go with the trials of a mask."""
        return np.flatnonzero(chosen[self.owner] & self.windows.usable)

    def by_trial(self, scores: Floats) -> Floats:
        """Each trial's mean; zeros for one without a clean window."""
        return np.array([scores[rows].sum(axis=0) / max(1, len(rows)) for rows in self.rows])

    def troubles(self) -> Counter[Reason]:
        """How many decisions each trouble spoiled."""
        return Counter(r.quality.trouble for r in self.windows.readings if r.quality.trouble)
