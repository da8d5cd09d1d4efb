"""Scores a model on cues as they are given: for a block of practice, and for the quick check."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise
from math import comb
from statistics import fmean

import numpy as np

from bci_daemon.paradigms import Stimulus, definition_of
from bci_daemon.pipeline.decoding.card import Card, OperatingPoint
from bci_daemon.pipeline.decoding.scoring import Score
from bci_daemon.recordings.recording import Event
from bci_daemon.stream import Floats
from bci_daemon.vocabulary import SELECT, word_for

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


def control_score(cues: Sequence[Event], guesses: Sequence[Guess], card: Card) -> Score:
    """A move is a change of the vote. Cues are labelled with commands."""
    pairs = pairwise(guesses)
    changes = [(now.t_s, now.command) for before, now in pairs if now.command != before.command]
    spans = [(cue.onset_s, cue.onset_s + cue.duration_s, cue.label) for cue in cues]
    has_keys = definition_of(card.paradigm).stimulus is Stimulus.FLASHES
    score = Score()
    score.add(changes, spans, guesses[-1].t_s - guesses[0].t_s, keys=has_keys)
    return score


def is_as_usual(score: Score, usual: OperatingPoint) -> bool:
    """Whether a model with these figures could well have scored this, and that is of some use."""
    hits = len(score.latencies_s)
    share = min((usual.figures.hit_percent or 0) / 100, _BEST_ASSUMED_SHARE)
    chance_of_so_few = sum(
        comb(score.cues, n) * share**n * (1 - share) ** (score.cues - n) for n in range(hits + 1)
    )
    expected = usual.expected_per_min * score.seconds / 60
    # About the 95th percentile of a Poisson count. For rare moves the formula would allow none.
    most_unwanted = max(1, expected + 2 * expected**0.5)
    is_of_use = hits > max(1, score.unwanted)
    return chance_of_so_few >= _UNUSUAL and score.unwanted <= most_unwanted and is_of_use
