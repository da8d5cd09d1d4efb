"""Turns a run of probabilities into one decision."""

import math
from collections import Counter, deque
from collections.abc import Callable
from typing import Protocol

from bci_daemon.config.vote import VoteKind
from bci_daemon.stream import Floats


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
    """Adds up each command's log-odds against rest, and forgets the older ones."""

    def __init__(self, rest: int, threshold: float) -> None:
        self._rest = rest
        self._threshold = threshold
        self.reset()

    def update(self, probabilities: Floats) -> int | None:
        logs = [math.log(max(p, 1e-4)) for p in probabilities.tolist()]
        old = self._evidence or [0.0] * len(logs)
        self._evidence = [e + 0.15 * (x - e) for e, x in zip(old, logs, strict=True)]
        *_, second, best = sorted(range(len(logs)), key=self._evidence.__getitem__)
        if best == self._rest or self._evidence[best] - self._evidence[second] >= self._threshold:
            self._winner = best
        elif self._winner != best:
            self._winner = None
        return self._winner

    def reset(self) -> None:
        self._evidence: list[float] = []
        self._winner: int | None = None


VOTES: dict[VoteKind, Callable[[int, float], Vote]] = {
    "evidence": EvidenceVote,
    "majority": MajorityVote,
}
