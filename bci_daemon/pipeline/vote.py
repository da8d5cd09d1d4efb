"""Turns a run of probabilities into one decision.

The arithmetic is plain Python, which for a handful of classes is quicker than NumPy.
"""

import math
from collections import Counter, deque
from collections.abc import Callable
from typing import Protocol

from bci_daemon.config.vote import VoteKind
from bci_daemon.stream import Floats

_CHANGE = 0.01  # the chance, at each decision, that the person has begun to mean something else
_FRESH_SHARE = 0.25  # windows overlap, so each counts for less than an independent one would
_LEAST_PROBABILITY = 1e-3  # no single window can rule a class out
_RECENT_WEIGHT = 0.3  # of the newest window, in the average that releases a command
_WINDOWS_FOR_REST = 3


class Vote(Protocol):
    def update(self, probabilities: Floats) -> int | None:
        """The class that has won, which may be rest, or None while none has."""

    def reset(self) -> None:
        """Forget every window so far."""


class MajorityVote:
    """A class wins with most of the last windows. A window below the floor counts as rest."""

    def __init__(self, rest: int, floor: float, needed: int = 6, among: int = 10) -> None:
        self._rest = rest
        self._floor = floor
        self._needed = needed
        self._ballots: deque[int] = deque(maxlen=among)

    def update(self, probabilities: Floats) -> int | None:
        best = int(probabilities.argmax())
        self._ballots.append(best if probabilities[best] >= self._floor else self._rest)
        leader, count = Counter(self._ballots).most_common(1)[0]
        return leader if count >= self._needed else None

    def reset(self) -> None:
        self._ballots.clear()


class EvidenceVote:
    """The forward filter of a hidden Markov model, whose states are rest and the commands.

    A command wins once the log-odds of the belief in it reach the threshold. It is released as
    soon as the last few windows favour anything else, however much evidence came before.
    """

    def __init__(self, rest: int, threshold: float) -> None:
        self._rest = rest
        self._needed = 1 / (1 + math.exp(-threshold))
        self.reset()

    def update(self, probabilities: Floats) -> int | None:
        logs = [math.log(max(p, _LEAST_PROBABILITY)) for p in probabilities.tolist()]
        if not self._windows:
            self._belief = [float(k == self._rest) for k in range(len(logs))]
            self._recent = logs
        self._windows += 1
        stay, arrive = 1 - _CHANGE * len(logs) / (len(logs) - 1), _CHANGE / (len(logs) - 1)
        weights = [
            (stay * belief + arrive) * math.exp(_FRESH_SHARE * log)
            for belief, log in zip(self._belief, logs, strict=True)
        ]
        total = sum(weights)
        self._belief = [weight / total for weight in weights]
        self._recent = [
            old + _RECENT_WEIGHT * (log - old) for old, log in zip(self._recent, logs, strict=True)
        ]
        leader = self._recent.index(max(self._recent))
        if leader == self._rest:
            self._winner = leader if self._windows >= _WINDOWS_FOR_REST else None
        elif self._belief[leader] >= self._needed:
            self._winner = leader
        elif self._winner != leader or self._belief[leader] < 0.5:
            self._winner = None
        return self._winner

    def reset(self) -> None:
        self._windows = 0
        self._belief: list[float] = []
        self._recent: list[float] = []
        self._winner: int | None = None


VOTES: dict[VoteKind, Callable[[int, float], Vote]] = {
    "evidence": EvidenceVote,
    "majority": MajorityVote,
}
