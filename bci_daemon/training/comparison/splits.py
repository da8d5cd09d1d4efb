"""The folds that every method is tested on, and the refusal when no folds would be honest."""

from dataclasses import dataclass
from math import lgamma, log

import numpy as np

from bci_daemon.errors import UserError
from bci_daemon.stream import Ints
from bci_daemon.training.comparison.design import Design
from bci_daemon.training.comparison.options import ALPHA, Split

_MOST_FOLDS = 5
_SHUFFLED_TRIALS = "Record the words in shuffled order, many times each, as `bci calibrate` does"
_IN_WORDS = {
    Split.PEOPLE: "leaving one person out",
    Split.SITTINGS: "across sittings",
    Split.RUNS: "by whole runs",
    Split.TRIALS: "by whole trials, in stretches of time",
}


@dataclass(frozen=True, eq=False)
class Fold:
    train: Ints  # trials
    test: Ints


class _Impossible(Exception):
    """Why one split cannot be used, as a clause."""


@dataclass(frozen=True, eq=False)
class Folding:
    design: Design
    split: Split
    part: Ints  # for each trial, the part of its scope that it is held out with
    passed_over: tuple[str, ...] = ()  # why a stricter split, which the files offer, is not used

    @property
    def in_words(self) -> str:
        within = self.split is not Split.PEOPLE and len(self.design.names) > 1
        return _IN_WORDS[self.split] + (", within each person" if within else "")

    def scopes(self) -> list[Ints]:
        """The sets of trials that may learn from each other."""
        scope = self.design.person * (self.split is not Split.PEOPLE)
        return [np.flatnonzero(scope == number) for number in np.unique(scope)]

    def folds(self) -> list[Fold]:
        return [
            Fold(scope[self.part[scope] != part], scope[self.part[scope] == part])
            for scope in self.scopes()
            for part in np.unique(self.part[scope])
        ]

    def forward_folds(self) -> list[Fold]:
        """Folds that learn from earlier parts only, so that none has seen a later one's labels."""
        folds = []
        for scope in self.scopes():
            step = _spread(self.part[scope], _MOST_FOLDS)
            folds += [Fold(scope[step < at], scope[step == at]) for at in range(1, step.max() + 1)]
        return [fold for fold in folds if not self.unlearned(fold)]

    def unlearned(self, fold: Fold) -> list[str]:
        seen = set(self.design.labels[fold.train])
        return [word for label, word in enumerate(self.design.words) if label not in seen]

    def strata(self) -> list[Ints]:
        """The sets of blocks that may swap words: those of one run that are held out together."""
        firsts = self.design.firsts
        keys = self.design.run[firsts] * (self.part.max() + 1) + self.part[firsts]
        return [np.flatnonzero(keys == key) for key in np.unique(keys)]

    def shuffles(self, count: int, seed: int) -> Ints:
        """(count, trials): labels as the same design might just as well have dealt them."""
        rng = np.random.default_rng(seed)
        words = np.tile(self.design.labels[self.design.firsts], (count, 1))
        for stratum in self.strata():
            words[:, stratum] = rng.permuted(words[:, stratum], axis=1)
        return words[:, self.design.block]

    def can_reach(self, p_value: float) -> bool:
        """Whether there are enough shuffles. Those that only rename the words all score alike."""
        words = self.design.labels[self.design.firsts]
        log_ways = sum(
            lgamma(len(stratum) + 1) - sum(lgamma(n + 1) for n in np.bincount(words[stratum]))
            for stratum in self.strata()
        )
        return log_ways - lgamma(len(self.design.words) + 1) >= -log(p_value)


def choose_folding(design: Design, asked: Split | None) -> Folding:
    """The split that was asked for, or else the strictest that can tell word from drift."""
    reasons: dict[Split, str] = {}
    for split in Split:
        try:
            part = _checked_parts(design, split)
        except _Impossible as impossible:
            reasons[split] = str(impossible)
            continue
        if asked in (None, split):
            offered = [s for s in reasons if not asked and _groups(design, s).max() > 0]
            passed_over = (f"Not split by {s}, because {reasons[s]}." for s in offered)
            return Folding(design, split, part, tuple(passed_over))
    possible = [split for split in Split if split not in reasons]
    if asked and possible:
        raise UserError(
            f"A split by {asked} cannot separate word from drift here: {reasons[asked]}",
            f"Use --split {possible[0]}, or leave the flag out.",
        )
    several = "" if len(design.names) > 1 else ", or give a folder with a subfolder for each person"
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


def _checked_parts(design: Design, split: Split) -> Ints:
    part = _stretches(design) if split is Split.TRIALS else _groups(design, split)
    folding = Folding(design, split, part)
    for scope in folding.scopes():
        _check_scope(folding, scope)
    # People's takes are the one exception: all that such a study offers. They get a caution.
    if design.repeats_one_order() and not (split is Split.PEOPLE and design.of_takes.all()):
        raise _Impossible(
            "the labels are confounded with time, since every run has the words in blocks "
            "in the same order"
        )
    for fold in folding.folds():
        if missing := folding.unlearned(fold):
            raise _Impossible(f"one part holds every trial of {', '.join(missing)}")
    if not folding.can_reach(ALPHA):
        raise _Impossible(
            f"{len(design.firsts)} separate trials or blocks are too few for any score to beat luck"
        )
    return part


def _check_scope(folding: Folding, scope: Ints) -> None:
    design = folding.design
    within = folding.split is not Split.PEOPLE and len(design.names) > 1
    who = f" for {design.names[design.person[scope[0]]]}" if within else ""
    firsts = np.intersect1d(design.firsts, scope)
    counts = np.bincount(design.labels[firsts], minlength=len(design.words))
    if absent := [word for word, n in zip(design.words, counts, strict=True) if n == 0]:
        raise _Impossible(f"there is no trial of {', '.join(absent)}{who}")
    if once := [word for word, n in zip(design.words, counts, strict=True) if n == 1]:
        kind = "block" if design.blocked else "take" if design.of_takes[scope].all() else "trial"
        raise _Impossible(
            f"there is only one {kind} of {'each of ' * (len(once) > 1)}{', '.join(once)}{who}, "
            "so the labels are confounded with time"
        )
    if len(set(folding.part[scope])) < 2:
        one = "person" if folding.split is Split.PEOPLE else folding.split.removesuffix("s")
        raise _Impossible(f"there is only one {one}{who}")
