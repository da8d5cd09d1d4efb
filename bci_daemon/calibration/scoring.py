"""Scores a model on cues as they are given: for a block of practice, and for the quick check."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise
from math import comb
from statistics import fmean

import numpy as np

from bci_daemon.pipeline.decoding.card import Card
from bci_daemon.recordings.recording import Event
from bci_daemon.stream import Floats
from bci_daemon.vocabulary import REST, SELECT, word_for

_SPAN_AFTER_S = 2.0  # a vote this long after a cue's end still answers it
_LEAST_PROBABILITY = 1e-6
# The check fails a result that the model's usual figures would give less often than this.
_UNUSUAL = 0.05
_BEST_ASSUMED_SHARE = 0.9  # of cues hit, so that one miss does not fail a flawless model


@dataclass(frozen=True, slots=True)
class Guess:
    """What the model and the vote said at one decision."""

    t_s: float
    probabilities: Floats | None
    command: str  # the vote's, or rest


def meaning(card: Card, label: str) -> str | None:
    """The command, or rest, that a cue's label stands for under this model."""
    meanings = dict(zip(card.classes, card.commands, strict=True))
    return (meanings | dict.fromkeys(card.switch_words, SELECT)).get(word_for(label))


def balanced_accuracy(
    cues: Sequence[Event], guesses: Sequence[Guess], card: Card
) -> tuple[float, float] | None:
    """With what guessing gives; None if too little was cued. Cues are labelled with commands."""
    right = defaultdict(list)
    cued = sorted({card.commands.index(cue.label) for cue in cues})
    for cue in cues:
        # Earlier windows still hold what came before the cue.
        start_s, end_s = cue.onset_s + card.signal.window_s, cue.onset_s + cue.duration_s
        seen = [
            guess.probabilities
            for guess in guesses
            if start_s <= guess.t_s <= end_s and guess.probabilities is not None
        ]
        if seen:
            evidence = np.log(np.maximum(seen, _LEAST_PROBABILITY)).sum(axis=0)
            right[cue.label].append(card.commands[cued[evidence[cued].argmax()]] == cue.label)
    if len(right) < 2:
        return None
    return fmean(map(fmean, right.values())), 1 / len(cued)


@dataclass(frozen=True, slots=True)
class Tally:
    cues: int
    hits: int  # cues whose first move was the cued one
    unwanted: int  # moves that no cue asked for
    minutes: float

    def is_as_usual(self, hit_percent: float, unwanted_per_min: float) -> bool:
        """Whether a model with these figures could well have done this, and it is of some use."""
        share = min(hit_percent / 100, _BEST_ASSUMED_SHARE)
        so_few_hits = sum(
            comb(self.cues, hits) * share**hits * (1 - share) ** (self.cues - hits)
            for hits in range(self.hits + 1)
        )
        # The count is a Poisson one, and this is about its 95th percentile.
        expected = unwanted_per_min * self.minutes
        few_unwanted = self.unwanted <= expected + 2 * expected**0.5
        return so_few_hits >= _UNUSUAL and few_unwanted and self.hits > max(1, self.unwanted)


def tally(cues: Sequence[Event], guesses: Sequence[Guess]) -> Tally:
    """A move is a change of the vote to a command. Cues are labelled with commands."""
    moves = [now for before, now in pairwise(guesses) if now.command not in (REST, before.command)]
    asked = [cue for cue in cues if cue.label != REST]

    def during(cue: Event, move: Guess) -> bool:
        return cue.onset_s <= move.t_s <= cue.onset_s + cue.duration_s + _SPAN_AFTER_S

    hits = sum(
        next((move.command for move in moves if during(cue, move)), None) == cue.label
        for cue in asked
    )
    unwanted = sum(
        not any(during(cue, move) and cue.label == move.command for cue in asked) for move in moves
    )
    seconds = guesses[-1].t_s - guesses[0].t_s if guesses else 0.0
    return Tally(len(asked), hits, unwanted, seconds / 60)
