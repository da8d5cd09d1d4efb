"""Follows slow changes of the signal without labels, and takes them out of the probabilities.

It works on each command's log-odds against rest, so it serves every method. For a linear method
that is the same as re-centring the features.
"""

import math
from collections.abc import Sequence

import numpy as np

from bci_daemon.pipeline.blocks import ticks
from bci_daemon.pipeline.card import DriftSpec
from bci_daemon.stream import Floats

_LEAST_PROBABILITY = 1e-30
_RECENT_WEIGHT = 0.1
_HELD_PROBABILITY = 0.7
_LEVEL_MEMORY = ticks(15.0)
_BALANCE_MEMORY = ticks(25.0)
_HEAD_START = 0.2  # calibration counts as this share of a memory, so the first seconds weigh more
_MOST_LIFT = 1.0  # in log-odds
_DEEP_REST = 2.0  # in gaps between the usual level and rest's


class HeldCommand:
    """Tells when one command clearly leads the last second of log-odds."""

    def __init__(self, n_classes: int, rest: int) -> None:
        self._rest = rest
        self._recent = [0.0] * n_classes
        self._has_rested = False

    def update(self, log_odds: list[float]) -> bool:
        self._recent = [
            old + _RECENT_WEIGHT * (new - old)
            for old, new in zip(self._recent, log_odds, strict=True)
        ]
        best = max(self._recent)
        if best == self._recent[self._rest]:
            self._has_rested = True
            return False
        # What looks like a command from the first window on is drift: everyone starts at rest.
        share = 1 / sum(math.exp(value - best) for value in self._recent)
        return self._has_rested and share > _HELD_PROBABILITY


class Recentring:
    """Learns only while no command is held, so that a held one does not fade.

    The *level* is the commands' mean log-odds, and the *balance* is each one's lead over that.
    """

    def __init__(self, spec: DriftSpec, rest: int) -> None:
        self._rest = rest
        self._commands = [k for k in range(len(spec.usual_log_odds)) if k != rest]
        self._usual = spec.usual_log_odds
        self._usual_level = self._mean(spec.usual_log_odds)
        self._rest_level = min(spec.rest_level, self._usual_level)
        self._level = (self._usual_level + self._rest_level) / 2
        self._balance = [0.0] * len(self._usual)
        self._held = HeldCommand(len(self._usual), rest)
        self._learned = 0

    def apply(self, probabilities: Floats) -> Floats:
        given = probabilities.tolist()
        if not abs(sum(given) - 1) < 0.01:
            return probabilities  # a broken graph is for the caller to see, and teaches nothing
        logs = [math.log(max(p, _LEAST_PROBABILITY)) for p in given]
        raw = [log - logs[self._rest] for log in logs]
        centred, lift = list(raw), self._lift()
        for k in self._commands:
            centred[k] += lift - self._balance[k]
        if not self._held.update(centred):
            self._learn(raw)
        best = max(centred)
        odds = [math.exp(value - best) for value in centred]
        return np.array(odds) / sum(odds)

    def _lift(self) -> float:
        """What to add to every command.

        Weak commands that go unnoticed raise the usual level above rest's, so a level between the
        two is no drift. Below that it is lifted warily, as a long rest may just be deeper.
        """
        gap = self._usual_level - self._rest_level
        if self._level > self._usual_level:
            return self._usual_level - self._level
        wary = min(_MOST_LIFT, self._rest_level + gap / 2 - self._level)
        return max(0.0, wary, self._rest_level - _DEEP_REST * gap - self._level)

    def _learn(self, raw: list[float]) -> None:
        self._learned += 1
        level = self._mean(raw)
        self._level += self._rate(_LEVEL_MEMORY) * (level - self._level)
        rate = self._rate(_BALANCE_MEMORY)
        for k in self._commands:
            lead = raw[k] - level - (self._usual[k] - self._usual_level)
            self._balance[k] += rate * (lead - self._balance[k])

    def _rate(self, memory: int) -> float:
        return 1 / min(memory, _HEAD_START * memory + self._learned)

    def _mean(self, log_odds: Sequence[float]) -> float:
        return sum(log_odds[k] for k in self._commands) / len(self._commands)
