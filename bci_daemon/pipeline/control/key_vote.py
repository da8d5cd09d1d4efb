"""The vote over flashing keys and rest. Its input is likelihoods, from `decoding.flashes`."""

import math
from collections import Counter
from collections.abc import Mapping, Sequence

import numpy as np

from bci_daemon.pipeline.control.vote import UNDECIDED, MajorityVote, VoteResult
from bci_daemon.stream import Floats
from bci_daemon.vocabulary import REST

# The chances, at each decision, that attention comes to some key, and that it leaves one.
_ARRIVING = 0.01
_LEAVING = 0.005
_TO_REST = 0.5  # of the attention that leaves a key; the remainder goes straight to another
# Blinks can hide every response to a key. After two rounds without one, the belief in it fades.
_STALE_DECISIONS = 35
_STALE_LEAVING = 0.3
_REST_AT_FIRST = 0.5
_SURE_REST = 0.7
_HOLDS_ABOVE = 0.5
# After an interruption, rest cannot win until each key's own flashes have spoken against it.
# Otherwise it would win while the attended key was still waiting for its turn to flash.
_RULED_OUT_ODDS = 0.5
_MOST_ODDS = 10.0


class KeyBelief:
    """The forward filter of a hidden Markov model, whose states are rest and the keys."""

    def __init__(self, rest: int) -> None:
        self._rest = rest
        self.shares: list[float] = []
        self._odds: dict[int, float] = {}  # of each key against rest, until it is ruled out
        self._has_rested = False
        self._unscored: Counter[int] = Counter()  # decisions since each key's last response

    @property
    def is_rest(self) -> bool:
        return self.shares[self._rest] >= _SURE_REST and self._has_rested

    def update(self, likelihoods: list[float]) -> None:
        rest = self._rest
        n_keys = max(1, sum(likelihood > 0 for likelihood in likelihoods) - 1)
        if self.shares:
            resting = self.shares[rest]
            stay = [
                share * (1 - (_STALE_LEAVING if self._unscored[k] > _STALE_DECISIONS else _LEAVING))
                for k, share in enumerate(self.shares)
            ]
            left = 1 - resting - (sum(stay) - stay[rest])
            arriving = (_ARRIVING * resting + (1 - _TO_REST) * left) / n_keys
            expected = [share + arriving for share in stay]
            expected[rest] = (1 - _ARRIVING) * resting + _TO_REST * left
        else:
            expected = [(1 - _REST_AT_FIRST) / n_keys] * len(likelihoods)
            expected[rest] = _REST_AT_FIRST
        weights = [prior * p for prior, p in zip(expected, likelihoods, strict=True)]
        total = sum(weights)
        self.shares = [weight / total for weight in weights]
        for k, likelihood in enumerate(likelihoods):
            self._unscored[k] = self._unscored[k] + 1 if likelihood == likelihoods[rest] else 0
        self._rule_out([likelihood / likelihoods[rest] for likelihood in likelihoods])

    def _rule_out(self, odds: list[float]) -> None:
        if self._has_rested:
            return
        for k, ratio in enumerate(odds):
            so_far = self._odds.get(k, 1.0)
            if ratio and so_far > _RULED_OUT_ODDS and k != self._rest:
                self._odds[k] = min(so_far * ratio, _MOST_ODDS)
        on_screen = [so_far for k, so_far in self._odds.items() if odds[k]]
        self._has_rested = max(on_screen, default=1.0) <= _RULED_OUT_ODDS


class KeyVote:
    """A key wins once the log-odds of the belief in it reach the threshold."""

    def __init__(self, classes: Sequence[str], threshold: float) -> None:
        self._classes = classes
        self._threshold = threshold
        self._rest = classes.index(REST)
        self.demand({})
        self.reset()

    def demand(self, log_odds: Mapping[str, float]) -> None:
        thresholds = [self._threshold + log_odds.get(word, 0.0) for word in self._classes]
        self._needed = [1 / (1 + math.exp(-threshold)) for threshold in thresholds]
        self._needed[self._rest] = _SURE_REST

    def reset(self) -> None:
        self._belief = KeyBelief(self._rest)
        self._winner: int | None = None

    def update(self, probabilities: Floats) -> VoteResult:
        self._belief.update(probabilities.tolist())
        shares = self._belief.shares
        leader = shares.index(max(shares))
        if leader == self._rest:
            wins = self._belief.is_rest
        else:
            holds = leader == self._winner and shares[leader] > _HOLDS_ABOVE
            wins = holds or shares[leader] >= self._needed[leader]
        self._winner = leader if wins else None
        return UNDECIDED if self._winner is None else VoteResult.won_by(self._classes[leader])

    def progress(self) -> list[float]:
        return [min(1.0, share / self._needed[k]) for k, share in enumerate(self._belief.shares)]


class KeyMajorityVote(MajorityVote):
    """One flash speaks of one key only, so the ballots are cast by the belief."""

    def __init__(self, classes: Sequence[str], floor: float) -> None:
        super().__init__(classes, floor)
        self._belief = KeyBelief(self._rest)

    def update(self, probabilities: Floats) -> VoteResult:
        self._belief.update(probabilities.tolist())
        shares = np.array(self._belief.shares)
        if shares.argmax() == self._rest and not self._belief.is_rest:
            shares[self._rest] = 0.0  # a doubtful rest must not count as rest
        return super().update(shares)

    def reset(self) -> None:
        super().reset()
        self._belief = KeyBelief(self._rest)
