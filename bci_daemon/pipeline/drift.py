"""Follows slow changes in how rest looks, without labels."""

import numpy as np

from bci_daemon.pipeline.blocks import ticks
from bci_daemon.pipeline.card import DriftSpec
from bci_daemon.stream import Floats


class Recentring:
    def __init__(self, spec: DriftSpec, rest: int) -> None:
        self._rest = rest
        self._usual = np.array(spec.rest_log_odds)
        self._shift = np.zeros(len(self._usual))
        self._rate = 1 / ticks(spec.memory_s)

    def apply(self, probabilities: Floats) -> Floats:
        logs = np.log(np.maximum(probabilities, 1e-12))
        log_odds = logs - logs[self._rest] - self._shift
        odds = np.exp(log_odds)
        adjusted = odds / odds.sum()
        self._shift += self._rate * adjusted[self._rest] * (log_odds - self._usual)
        return adjusted
