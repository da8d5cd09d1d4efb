"""Turns a run of probabilities into one decision."""

from collections import Counter, deque
from typing import Protocol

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
