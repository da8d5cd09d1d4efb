"""Which trials are held out together, so that drift cannot pass for a word.

Each splitter is a scikit-learn cross-validator over trials. `train` always needs folds, to set
thresholds by, and its verdict allows for a weak design. `compare` refuses a weak design instead.
"""

from collections import Counter
from collections.abc import Iterator, Sequence
from math import lgamma, log

import numpy as np
from sklearn.model_selection import BaseCrossValidator

from bci_daemon.errors import UserError
from bci_daemon.stream import Ints
from bci_daemon.training.options import Split
from bci_daemon.training.validation.blocks import Design, find_blocks
from bci_daemon.training.validation.statistics import SIGNIFICANCE

Fold = tuple[Ints, Ints]  # the trials to learn from, and those to test on

_LEAST_BLOCKS = 3
_MOST_FOLDS = 5
_SHUFFLED_TRIALS = "Record the words in shuffled order, many times each, as `bci calibrate` does"
_IN_WORDS = {
    Split.PEOPLE: "leaving one person out",
    Split.SITTINGS: "across sittings",
    Split.RUNS: "by whole runs",
    Split.TRIALS: "by whole trials, in stretches of time",
}


class Splitter(BaseCrossValidator):
    """Holds out each part in turn. Both arrays have one entry for each trial.

    Only trials of one scope learn from each other. Those of a negative part are left out.
    """

    def __init__(self, part: Ints, scope: Ints | None = None) -> None:
        self.part = part
        self.scope = np.zeros_like(part) if scope is None else scope

    def scopes(self) -> list[Ints]:
        kept = self.part >= 0
        return [np.flatnonzero(kept & (self.scope == at)) for at in np.unique(self.scope[kept])]

    def split(self, X: object = None, y: object = None, groups: object = None) -> Iterator[Fold]:
        for scope in self.scopes():
            for part in np.unique(self.part[scope]):
                yield scope[self.part[scope] != part], scope[self.part[scope] == part]

    def get_n_splits(self, X: object = None, y: object = None, groups: object = None) -> int:
        return sum(1 for _ in self.split())


class BlockSplitter(Splitter):
    """For training: leaves out each person, or else stretches of time made of whole blocks.

    Label 0 is rest. A trial with a negative label is never tested, nor learned from unless it is
    among the `extra` ones.
    """

    def __init__(
        self, labels: Ints, people: Sequence[str], most_folds: int, extra: Sequence[int] = ()
    ) -> None:
        self._extra = np.array(extra, int)
        kept = labels >= 0
        present = set(labels[kept].tolist())
        person = np.unique(people, return_inverse=True)[1]
        self.by_person = all(len(set(person[labels == label])) > 1 for label in present)
        self.person = person * self.by_person
        self.block = find_blocks(labels, self.person)
        blocks = Counter(
            label for label, _ in set(zip(labels[kept], self.block[kept], strict=True))
        )
        # The labels with too few blocks to be told from drift.
        self.in_blocks = frozenset(
            label for label in present if blocks[label] < min(_LEAST_BLOCKS, sum(labels == label))
        )
        super().__init__(
            np.where(kept, person, -1) if self.by_person else self._stretches(labels, most_folds)
        )

    def split(self, X: object = None, y: object = None, groups: object = None) -> Iterator[Fold]:
        for train, test in super().split():
            is_left_out = self.by_person & (self.person[self._extra] == self.person[test[0]])
            yield np.union1d(train, self._extra[~is_left_out]), test

    @property
    def in_words(self) -> str:
        return "each person left out" if self.by_person else "whole trials held out"

    def _stretches(self, labels: Ints, count: int) -> Ints:
        part = np.full(len(labels), -1)
        for label in set(labels[labels >= 0].tolist()):
            own = np.flatnonzero(labels == label)
            # Too few blocks are still split, by trials, since thresholds need held-out scores.
            units = own if label in self.in_blocks else self.block[own]
            rank = np.unique(units, return_inverse=True)[1]
            part[own] = (2 * rank + 1) * count // (2 * (rank.max() + 1))
        return part


class DesignSplitter(Splitter):
    """For comparing: holds out whole people, sittings, runs or stretches of time."""

    def __init__(self, design: Design, by: Split) -> None:
        self.design, self.by = design, by
        self.passed_over: list[str] = []  # why each stricter split that the files offer is unused
        part = _stretches(design) if by is Split.TRIALS else _groups(design, by)
        super().__init__(part, design.person * (by is not Split.PEOPLE))

    @property
    def within_people(self) -> bool:
        return self.by is not Split.PEOPLE and len(self.design.people) > 1

    @property
    def in_words(self) -> str:
        return _IN_WORDS[self.by] + ", within each person" * self.within_people

    def forward_folds(self) -> list[Fold]:
        """Folds that learn from earlier parts only, so that none has seen a later one's labels."""
        folds = []
        for scope in self.scopes():
            step = _spread(self.part[scope], _MOST_FOLDS)
            folds += [(scope[step < at], scope[step == at]) for at in range(1, step.max() + 1)]
        return [(train, test) for train, test in folds if not self._words_not_in(train)]

    def _words_not_in(self, trials: Ints) -> list[str]:
        seen = set(self.design.labels[trials])
        return [word for label, word in enumerate(self.design.words) if label not in seen]

    def _strata(self) -> list[Ints]:
        """The sets of blocks that may swap words: those of one run that are held out together."""
        firsts = self.design.firsts
        keys = self.design.run[firsts] * (self.part.max() + 1) + self.part[firsts]
        return [np.flatnonzero(keys == key) for key in np.unique(keys)]

    def shuffles(self, count: int, seed: int) -> Ints:
        """(count, trials): labels as the same design might just as well have dealt them."""
        rng = np.random.default_rng(seed)
        words = np.tile(self.design.labels[self.design.firsts], (count, 1))
        for stratum in self._strata():
            words[:, stratum] = rng.permuted(words[:, stratum], axis=1)
        return words[:, self.design.block]

    def can_reach(self, p_value: float) -> bool:
        """Whether there are enough shuffles. Those that only rename the words all score alike."""
        words = self.design.labels[self.design.firsts]
        log_ways = sum(
            lgamma(len(stratum) + 1) - sum(lgamma(n + 1) for n in np.bincount(words[stratum]))
            for stratum in self._strata()
        )
        return log_ways - lgamma(len(self.design.words) + 1) >= -log(p_value)

    def why_unsound(self) -> str | None:
        """As a clause: why these folds cannot tell word from drift."""
        design = self.design
        for scope in self.scopes():
            if reason := self._why_too_little(scope):
                return reason
        # People's takes are the one exception: all that such a study offers. They get a caution.
        if design.repeats_one_order() and not (self.by is Split.PEOPLE and design.of_takes.all()):
            return (
                "the labels are confounded with time, since every run has the words in blocks "
                "in the same order"
            )
        for train, _ in self.split():
            if missing := self._words_not_in(train):
                return f"one part holds every trial of {', '.join(missing)}"
        if not self.can_reach(SIGNIFICANCE):
            count = len(design.firsts)
            return f"{count} separate trials or blocks are too few for any score to beat luck"
        return None

    def _why_too_little(self, scope: Ints) -> str | None:
        design = self.design
        who = f" for {design.people[design.person[scope[0]]]}" * self.within_people
        firsts = np.intersect1d(design.firsts, scope)
        counts = np.bincount(design.labels[firsts], minlength=len(design.words))
        if absent := self._words_not_in(firsts):
            return f"there is no trial of {', '.join(absent)}{who}"
        if once := [word for word, count in zip(design.words, counts, strict=True) if count == 1]:
            kind = (
                "block" if design.blocked else "take" if design.of_takes[scope].all() else "trial"
            )
            words = "each of " * (len(once) > 1) + ", ".join(once)
            return (
                f"there is only one {kind} of {words}{who}, so the labels are confounded with time"
            )
        if len(set(self.part[scope])) < 2:
            one = "person" if self.by is Split.PEOPLE else self.by.removesuffix("s")
            return f"there is only one {one}{who}"
        return None


def choose_splitter(design: Design, asked: Split | None) -> DesignSplitter:
    """The split that was asked for, or else the strictest that can tell word from drift."""
    reasons: dict[Split, str] = {}
    for by in Split:
        splitter = DesignSplitter(design, by)
        if reason := splitter.why_unsound():
            reasons[by] = reason
        elif asked in (None, by):
            offered = [s for s in reasons if not asked and _groups(design, s).max() > 0]
            splitter.passed_over = [f"Not split by {s}, because {reasons[s]}." for s in offered]
            return splitter
    possible = [split for split in Split if split not in reasons]
    if asked and possible:
        raise UserError(
            f"A split by {asked} cannot separate word from drift here: {reasons[asked]}",
            f"Use --split {possible[0]}, or leave the flag out.",
        )
    several = (
        "" if len(design.people) > 1 else ", or give a folder with a subfolder for each person"
    )
    raise UserError(
        f"No split can separate word from drift here: {reasons[asked or Split.TRIALS]}",
        f"{_SHUFFLED_TRIALS}{several}.",
    )


def _spread(groups: Ints, count: int) -> Ints:
    """Deal groups, in their order, into at most `count` stretches of like size."""
    kinds, rank = np.unique(groups, return_inverse=True)
    return rank * min(count, len(kinds)) // len(kinds)


def _groups(design: Design, split: Split) -> Ints:
    if split is Split.PEOPLE:
        return design.person
    whole = design.sitting if split is Split.SITTINGS else design.run
    part = np.zeros_like(whole)
    for person in np.unique(design.person):
        own = design.person == person
        part[own] = _spread(whole[own], _MOST_FOLDS)
    return part


def _stretches(design: Design) -> Ints:
    """Cut every run by time alone: a cut that looked at the words would let drift in."""
    rounds = np.median([len(run) // len(set(run)) for run in design.sequences()])
    part = np.zeros_like(design.run)
    for run in np.unique(design.run):
        own = design.run == run
        part[own] = _spread(design.block[own], int(np.clip(rounds, 2, _MOST_FOLDS)))
    return part


def cautions(splitter: DesignSplitter, methods: int) -> Iterator[str]:
    """What a reader must know about a design before trusting its figures."""
    design = splitter.design
    yield from splitter.passed_over
    if design.blocked:
        yield (
            "Labels are confounded with time: the words come in blocks. Each of the "
            f"{len(design.firsts)} blocks counts as one trial, so shuffled cues would prove more."
        )
    if design.repeats_one_order():
        yield (
            "Labels are confounded with time: everybody took the words in much the same order, so "
            "whatever changes alike in all people during a sitting can pass for a word."
        )
    elif design.cycles():
        yield (
            "The words always follow each other in the same order, so a trace of the last word or "
            "the expectation of the next can pass for this one."
        )
    if not design.timed.all():
        yield (
            "The files do not say when each take was recorded. If one word's takes were recorded "
            "together, or always first, drift can pass for a word."
        )
    if any(len(set(run)) < len(design.words) for run in design.sequences()):
        yield (
            "Some runs lack some words, so part of the accuracy may come from telling the runs "
            "apart. The p-value allows for that."
        )
    if not splitter.can_reach(SIGNIFICANCE / methods):
        yield (
            f"There are too few separate trials for any of {methods} methods to be significant. "
            "Record more, or name one method with --methods."
        )
