"""How the words were laid out in time, which decides what may be split and what shuffled.

Neighbours in time are alike whatever was thought. So a *block* of trials that share a word
because they were recorded together counts as one observation: it is never split, and a shuffle
moves it whole. A *run* is a recording of several words, or a sitting's takes of one word each.
"""

from collections import defaultdict
from collections.abc import Hashable, Iterable, Sequence
from dataclasses import dataclass
from itertools import combinations, pairwise

import numpy as np
from scipy import stats

from bci_daemon.stream import Floats, Ints
from bci_daemon.training.validation.trials import Trial

_UNSHUFFLED_P = 0.01
_DRIFT_P = 0.01
_SHUFFLES = 999


def find_blocks(labels: Ints, groups: Ints) -> Ints:
    """Each trial's block, numbered in order: trials of a group that follow with the same label.

    Label 0 is rest, which does not part the trials of one word unless there is no other word. A
    trial with a negative label is left out, and parts nothing.
    """
    several_words = len(set(labels[labels > 0])) > 1
    block = np.arange(len(labels))
    last: int | None = None
    last_word = last
    for at in np.flatnonzero(labels >= 0).tolist():
        before = last_word if labels[at] and several_words else last
        if before is not None and (labels[before], groups[before]) == (labels[at], groups[at]):
            block[at] = block[before]
        last, last_word = at, at if labels[at] else last_word
    return np.unique(block, return_inverse=True)[1]


@dataclass(frozen=True, eq=False)
class Design:
    """Each array has one entry a trial. Within a person, numbers rise with time."""

    classes: tuple[str, ...]
    words: tuple[str, ...]  # the same, as the recordings spell them
    people: tuple[str, ...]
    labels: Ints
    person: Ints
    sitting: Ints
    run: Ints
    block: Ints
    of_takes: Ints  # 1 where the trial's recording holds one word only
    timed: Ints  # 1 where the order of the trial's run is known
    blocked: bool  # the same word follows itself more often than shuffling would have it

    @property
    def firsts(self) -> Ints:
        """The first trial of each block."""
        return np.unique(self.block, return_index=True)[1]

    def sequences(self, timed_only: bool = False) -> list[Ints]:
        """For each run, the words of its blocks in order."""
        firsts = self.firsts[self.timed[self.firsts] >= timed_only]
        return [self.labels[firsts[self.run[firsts] == run]] for run in np.unique(self.run[firsts])]

    def repeats_one_order(self) -> bool:
        """Whether the place in a run, early or late, gives the word away in the other runs."""
        runs = [run for run in self.sequences(timed_only=True) if len(set(run)) > 1]
        if not self.blocked and any(len(run) > 2 * len(set(run)) for run in runs):
            return False  # each word is spread over the whole run
        places = (np.arange(120) + 0.5) / 120
        excess = []
        for first, second in combinations(runs[:100], 2):
            if set(first) == set(second):
                same = np.mean(
                    np.equal(*(r[(places * len(r)).astype(int)] for r in (first, second)))
                )
                chance = 1 / len(set(first))
                excess.append((same - chance) / (1 - chance))
        whole = [run for run in runs if len(set(run)) == len(self.words)]
        return bool(excess and np.mean(excess) > 0.5) or _some_words_come_early(whole)

    def cycles(self) -> bool:
        """Whether each word was always followed by the same other word."""
        steps = [step for run in self.sequences(timed_only=True) for step in pairwise(run)]
        return len(self.words) > 2 and len(steps) / 4 >= len(self.words) >= len(set(steps))


def numbered(keys: Iterable[Hashable]) -> Ints:
    """Equal keys share a number, from 0 in the order in which they first come."""
    numbers: dict[Hashable, int] = {}
    return np.array([numbers.setdefault(key, len(numbers)) for key in keys])


def _has_one_word(groups: Ints, labels: Ints) -> Ints:
    words = defaultdict(set)
    for group, label in zip(groups, labels, strict=True):
        words[group].add(label)
    return np.array([len(words[group]) == 1 for group in groups], int)


def _with_shuffles(values: Ints, rng: np.random.Generator) -> Ints:
    return np.vstack([values, rng.permuted(np.tile(values, (_SHUFFLES, 1)), axis=1)])


def _comes_in_blocks(runs: Sequence[Ints]) -> bool:
    """The Wald–Wolfowitz test by shuffling, for each run and for all of them together."""
    rng = np.random.default_rng(0)
    changes = np.zeros((len(runs), _SHUFFLES + 1))
    for row, run in zip(changes, runs, strict=True):
        row[:] = np.count_nonzero(np.diff(_with_shuffles(run, rng)), axis=1)
    together = changes.sum(axis=0)
    alone = (changes[:, 1:] <= changes[:, :1]).mean(axis=1) * len(runs)
    return bool(min([np.mean(together <= together[0]), *alone]) < _UNSHUFFLED_P)


def _some_words_come_early(runs: Sequence[Ints]) -> bool:
    """Friedman's test on the words' places, which shows a shared order that some runs bend."""
    if not runs:
        return False
    ranks = [
        stats.rankdata(np.bincount(run, np.arange(len(run))) / np.bincount(run)) for run in runs
    ]
    words = len(ranks[0])
    spread = 12 * len(runs) * np.var(np.mean(ranks, axis=0)) / (words + 1)
    return bool(stats.chi2.sf(spread, words - 1) < _UNSHUFFLED_P)


def _order_of_recordings(trials: Sequence[Trial], labels: Ints, pool: Ints) -> tuple[Ints, Ints]:
    """Each trial's recording's place in its pool, and whether that place is known.

    Takes without clocks are taken to have gone round the words: each word's first, then second.
    """
    place, timed = np.zeros(len(trials), int), np.zeros(len(trials), int)
    for members in (np.flatnonzero(pool == number).tolist() for number in np.unique(pool)):
        word_of = {trials[index].recording: labels[index] for index in members}
        starts = {recording: recording.started_s for recording in word_of}
        if None not in starts.values() and len(set(starts.values())) == len(starts):
            timed[members] = 1
            order = sorted(word_of, key=lambda recording: starts[recording] or 0.0)
        else:
            words = list(word_of.values())
            rounds = {r: words[:at].count(words[at]) for at, r in enumerate(word_of)}
            order = sorted(word_of, key=rounds.__getitem__)
        places = {recording: at for at, recording in enumerate(order)}
        place[members] = [places[trials[index].recording] for index in members]
    return place, timed


def describe_design(trials: Sequence[Trial]) -> Design:
    """`trials` are in the order of their recordings, and within each in the order of time."""
    classes, words = zip(*sorted({(t.word, t.own_word) for t in trials}), strict=True)
    labels = np.array([classes.index(trial.word) for trial in trials])
    people = tuple(dict.fromkeys(trial.recording.person for trial in trials))
    person = np.array([people.index(trial.recording.person) for trial in trials])
    sitting = numbered((trial.recording.person, trial.recording.sitting) for trial in trials)
    recording = numbered(trial.recording for trial in trials)
    of_takes, lone_sitting = _has_one_word(recording, labels), _has_one_word(sitting, labels)
    run = numbered(
        (person[i], -1 if lone_sitting[i] else sitting[i], -1 if of_takes[i] else recording[i])
        for i in range(len(trials))
    )
    place, timed = _order_of_recordings(trials, labels, run)
    timed |= 1 - of_takes

    order = np.lexsort((place, run))
    block = np.empty(len(trials), int)
    block[order] = numbered(
        ("sitting", sitting[i]) if lone_sitting[i] else ("take", recording[i]) if of_takes[i] else i
        for i in order
    )
    firsts = np.unique(block, return_index=True)[1]
    known = firsts[timed[firsts] == 1]
    blocked = _comes_in_blocks([labels[known[run[known] == r]] for r in np.unique(run[known])])
    if blocked:
        # Takes in an unknown order cannot be said to follow each other, so each is its own group.
        groups = np.where(timed[firsts], run[firsts], -1 - firsts)
        block = find_blocks(labels[firsts] + 1, groups)[block]
    return Design(
        classes, words, people, labels, person, sitting, run, block, of_takes, timed, blocked
    )


def untimed_takes_drift(trials: Sequence[Trial], design: Design, channels: Sequence[str]) -> bool:
    """Whether a word's takes, in the order of their names, are more like their neighbours.

    Takes without clocks may have been recorded a word at a time, which only drift makes harmful.
    """
    rng = np.random.default_rng(0)
    steps = np.zeros(_SHUFFLES + 1)
    untimed = np.sort(design.firsts[design.timed[design.firsts] == 0])
    series = design.run[untimed] * len(design.words) + design.labels[untimed]
    for number in np.unique(series):
        takes = untimed[series == number].tolist()
        powers = np.array([_log_power(trials[at], channels) for at in takes])
        orders = _with_shuffles(np.arange(len(takes)), rng)
        steps += np.sum(np.diff(powers[orders], axis=1) ** 2, axis=(1, 2))
    return bool(np.mean(steps <= steps[0] + 1e-9) < _DRIFT_P)


def _log_power(take: Trial, channels: Sequence[str]) -> Floats:
    """Of each channel, with the slow waves played down."""
    samples_uv = np.nan_to_num(take.recording.samples_uv[take.rows(channels)])
    return np.log(np.diff(samples_uv).var(axis=1) + 1e-6)
