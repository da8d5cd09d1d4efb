"""Follows slow changes of the signal without labels, and takes them out of the probabilities.

It works on each command's log-odds against rest, so it serves every method. For a linear method
that is the same as re-centring the features.
"""

import math
from collections import deque
from collections.abc import Sequence

import numpy as np

from bci_daemon.pipeline.control.vote import Belief
from bci_daemon.pipeline.decoding.card import DriftSpec
from bci_daemon.pipeline.signal.blocks import ticks
from bci_daemon.stream import Floats

_LEAST_PROBABILITY = 1e-30
_SURE = 0.9  # the belief in a command that begins a hold, and in rest that ends it
_PROBATION = ticks(0.5)  # a window teaches only if no hold is recognised within this time
_FIRST_GLANCE = ticks(0.5)
_MEMORY = ticks(25.0)
_HEAD_START = ticks(5.0)  # calibration counts for this much, so the first seconds weigh more
_LIFT_SHARE = 0.75  # of the way from rest's level to the usual one
_MOST_LIFT = 1.0  # in log-odds
_DEEP_REST = 2.0  # in gaps between the usual level and rest's


class IdleWindows:
    """Passes on, a little late, the windows that belong to no held command."""

    def __init__(self, n_classes: int, rest: int) -> None:
        self._rest = rest
        self._belief = Belief(n_classes, rest)
        self._held = False
        self._waiting: deque[list[float]] = deque()
        self._resting_windows = 0

    def update(self, probabilities: list[float], window: list[float]) -> list[float] | None:
        # What looks like a command from the first window on is drift: people start at rest.
        if self._resting_windows < _FIRST_GLANCE:
            self._resting_windows += probabilities[self._rest] == max(probabilities)
            return window
        self._belief.update(probabilities)
        shares = self._belief.shares
        surest = max(share for k, share in enumerate(shares) if k != self._rest)
        # A weak command wavers, so only a sure return to rest ends its hold.
        self._held = surest > _SURE or (self._held and shares[self._rest] < _SURE)
        if self._held:
            self._waiting.clear()
            return None
        self._waiting.append(window)
        return self._waiting.popleft() if len(self._waiting) > _PROBATION else None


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
        self._idle = IdleWindows(len(self._usual), rest)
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
        best = max(centred)
        odds = [math.exp(value - best) for value in centred]
        total = sum(odds)
        adjusted = [value / total for value in odds]
        if lesson := self._idle.update(adjusted, raw):
            self._learn(lesson)
        return np.array(adjusted)

    def _lift(self) -> float:
        """What to add to every command.

        Weak commands that go unnoticed raise the usual level above rest's, so a level between the
        two is no drift. Below that it is lifted warily, as a long rest may just be deeper.
        """
        gap = self._usual_level - self._rest_level
        if self._level > self._usual_level:
            return self._usual_level - self._level
        wary = min(_MOST_LIFT, self._rest_level + _LIFT_SHARE * gap - self._level)
        return max(0.0, wary, self._rest_level - _DEEP_REST * gap - self._level)

    def _learn(self, raw: list[float]) -> None:
        self._learned += 1
        level = self._mean(raw)
        rate = 1 / min(_MEMORY, _HEAD_START + self._learned)
        self._level += rate * (level - self._level)
        for k in self._commands:
            lead = raw[k] - level - (self._usual[k] - self._usual_level)
            self._balance[k] += rate * (lead - self._balance[k])

    def _mean(self, log_odds: Sequence[float]) -> float:
        return sum(log_odds[k] for k in self._commands) / len(self._commands)
