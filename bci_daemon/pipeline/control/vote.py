"""Turns a run of probabilities into one decision.

The arithmetic is plain Python, which for a handful of classes is quicker than NumPy.
"""

import math
from collections import Counter, deque
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from enum import Enum
from typing import Protocol

from bci_daemon.stream import Floats
from bci_daemon.vocabulary import REST

_CHANGE = 0.01  # the chance, at each decision, that the person has begun to mean something else
_FRESH_SHARE = 0.25  # windows overlap, so each counts for less than an independent one would
_FLICKER_FRESH_SHARE = 0.18  # its windows are longer
_LEAST_PROBABILITY = 1e-3  # no single window can rule a class out
_RECENT_WEIGHT = 0.3  # of the newest window, in the average that releases a command
_WINDOWS_FOR_REST = 4
_SWITCH_OPEN = 0.9  # the belief in rest that ends a press
_CLEAR_PROBABILITY, _CLEAR_WINDOWS = 0.98, 30  # a thought as clear and long as can be asked for


class Outcome(Enum):
    WORD = "word"
    REST = "rest"
    UNDECIDED = "undecided"  # moves nothing, but never counts as rest


@dataclass(frozen=True, slots=True)
class VoteResult:
    outcome: Outcome
    word: str | None = None  # only with Outcome.WORD

    @classmethod
    def won_by(cls, word: str) -> "VoteResult":
        return cls(Outcome.REST) if word == REST else cls(Outcome.WORD, word)


UNDECIDED = VoteResult(Outcome.UNDECIDED)


class Vote(Protocol):
    def update(self, probabilities: Floats) -> VoteResult:
        """Count one more window."""

    def demand(self, log_odds: Mapping[str, float]) -> None:
        """From now on, ask this much more evidence of these words, and the usual of the others."""

    def progress(self) -> list[float]:
        """How near each class is to winning, from 0 to 1; empty before the first window."""

    def reset(self) -> None:
        """Forget every window so far."""


class MajorityVote:
    """A class wins with most of the last windows. A word below the floor counts for nothing."""

    def __init__(
        self, classes: Sequence[str], floor: float, needed: int = 6, among: int = 10
    ) -> None:
        self._results = [VoteResult.won_by(word) for word in classes]
        self._rest = classes.index(REST)
        self._floor = floor
        self._usually_needed = needed
        self._classes = classes
        self.demand({})
        self._ballots: deque[int | None] = deque(maxlen=among)

    def update(self, probabilities: Floats) -> VoteResult:
        best = int(probabilities.argmax())
        counts = best == self._rest or probabilities[best] >= self._floor
        self._ballots.append(best if counts else None)
        leader, count = Counter(self._ballots).most_common(1)[0]
        if leader is None or count < self._needed[leader]:
            return UNDECIDED
        return self._results[leader]

    def demand(self, log_odds: Mapping[str, float]) -> None:
        """One more window for each unit, and never fewer than a majority."""
        more = [max(0, round(log_odds.get(word, 0.0))) for word in self._classes]
        self._needed = [self._usually_needed + windows for windows in more]

    def progress(self) -> list[float]:
        classes = range(len(self._results) if self._ballots else 0)
        return [min(1.0, self._ballots.count(k) / self._needed[k]) for k in classes]

    def reset(self) -> None:
        self._ballots.clear()


class Belief:
    """The forward filter of a hidden Markov model, whose states are rest and the commands.

    One thought gives way to another through rest, but a gaze jumps from light to light.
    """

    def __init__(self, n_classes: int, rest: int, *, by_gaze: bool = False) -> None:
        self._rest = rest
        self._by_gaze = by_gaze
        self._fresh_share = _FLICKER_FRESH_SHARE if by_gaze else _FRESH_SHARE
        self.shares = [float(k == rest) for k in range(n_classes)]

    def update(self, probabilities: list[float]) -> None:
        resting = self.shares[self._rest]
        arriving = _CHANGE * (1 if self._by_gaze else resting) / (len(self.shares) - 1)
        expected = [(1 - _CHANGE) * share + arriving for share in self.shares]
        expected[self._rest] = (1 - _CHANGE) * resting + _CHANGE * (1 - resting)
        weights = [
            prior * max(p, _LEAST_PROBABILITY) ** self._fresh_share
            for prior, p in zip(expected, probabilities, strict=True)
        ]
        total = sum(weights)
        self.shares = [weight / total for weight in weights]


def _within_reach(n_classes: int, *, by_gaze: bool) -> float:
    """The log-odds that a clear thought brings. Belief levels off, however long that lasts."""
    belief = Belief(n_classes, rest=0, by_gaze=by_gaze)
    doubt = (1 - _CLEAR_PROBABILITY) / (n_classes - 1)
    for _ in range(_CLEAR_WINDOWS):
        belief.update([doubt] * (n_classes - 1) + [_CLEAR_PROBABILITY])
    return math.log(belief.shares[-1] / (1 - belief.shares[-1]))


class EvidenceVote:
    """A command wins once the log-odds of the belief in it reach the threshold.

    It is released as soon as the last few windows favour anything else, however much evidence came
    before. A switch moves nothing while pressed and must not bounce, so it waits for sure rest.
    """

    def __init__(
        self,
        classes: Sequence[str],
        threshold: float,
        *,
        is_switch: bool = False,
        by_gaze: bool = False,
    ) -> None:
        self._results = [VoteResult.won_by(word) for word in classes]
        self._rest = classes.index(REST)
        self._classes = classes
        self._threshold = threshold
        self._is_switch = is_switch
        self._by_gaze = by_gaze
        self._most_asked = max(threshold, _within_reach(len(classes), by_gaze=by_gaze))
        self.demand({})
        self.reset()

    def demand(self, log_odds: Mapping[str, float]) -> None:
        """On top of a strict threshold, the whole demand could never be met."""
        asked = [self._threshold + log_odds.get(word, 0.0) for word in self._classes]
        self._needed = [1 / (1 + math.exp(-min(each, self._most_asked))) for each in asked]

    def reset(self) -> None:
        self._windows = 0
        self._belief: Belief | None = None
        self._recent: list[float] = []
        self._winner: int | None = None

    def update(self, probabilities: Floats) -> VoteResult:
        given = probabilities.tolist()
        logs = [math.log(max(p, _LEAST_PROBABILITY)) for p in given]
        if self._belief is None:
            self._belief, self._recent = Belief(len(given), self._rest, by_gaze=self._by_gaze), logs
        self._windows += 1
        self._belief.update(given)
        self._recent = [
            old + _RECENT_WEIGHT * (log - old) for old, log in zip(self._recent, logs, strict=True)
        ]
        leader = self._recent.index(max(self._recent))
        belief = self._belief.shares[leader]
        if self._is_switch and self._winner not in (None, self._rest):
            if self._belief.shares[self._rest] > _SWITCH_OPEN:
                self._winner = self._rest
        elif leader == self._rest:
            self._winner = leader if belief > 0.5 and self._windows >= _WINDOWS_FOR_REST else None
        elif belief >= self._needed[leader]:
            self._winner = leader
        elif self._winner != leader or belief < min(0.5, self._needed[leader]):
            self._winner = None
        return UNDECIDED if self._winner is None else self._results[self._winner]

    def progress(self) -> list[float]:
        shares = self._belief.shares if self._belief else []
        return [min(1.0, share / self._needed[k]) for k, share in enumerate(shares)]
