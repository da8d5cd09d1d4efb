"""Which trials are held out together, so that drift cannot pass for a word."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from bci_daemon.stream import Ints
from bci_daemon.training.cues import Trial

_LEAST_BLOCKS = 3


@dataclass(frozen=True)
class Split:
    by_person: bool
    fold: Ints  # of each trial; negative for one that is left out
    block: Ints  # of each trial: a run of one word, which drift may have marked as a whole
    in_blocks: frozenset[int]  # the labels with too few blocks to be told from drift

    @property
    def name(self) -> str:
        return "each person left out" if self.by_person else "whole trials held out"


def split_trials(trials: Sequence[Trial], labels: Ints, folds: int) -> Split:
    """Leave out each person, or else stretches of time made of whole blocks."""
    kept = labels >= 0
    people, person = np.unique([trial.person for trial in trials], return_inverse=True)
    present = set(labels[kept].tolist())
    by_person = len(people) > 1 and all(len(set(person[labels == k])) > 1 for k in present)
    block = _blocks(labels, person * by_person)
    in_blocks = _in_blocks(labels[kept], block[kept])
    if by_person:
        return Split(True, np.where(kept, person, -1), block, in_blocks)
    fold = np.full(len(trials), -1)
    for label in present:
        mine = np.flatnonzero(labels == label)
        # Such a word is still split by trials, to set thresholds by; the verdict allows for it.
        _, unit = np.unique(mine if label in in_blocks else block[mine], return_inverse=True)
        fold[mine] = (2 * unit + 1) * folds // (2 * (unit.max() + 1))
    return Split(False, fold, block, in_blocks)


def _in_blocks(labels: Ints, block: Ints) -> frozenset[int]:
    blocks = Counter(label for label, _ in set(zip(labels.tolist(), block.tolist(), strict=True)))
    return frozenset(
        label
        for label, count in blocks.items()
        if count < _LEAST_BLOCKS and count < np.sum(labels == label)
    )


def _blocks(labels: Ints, person: Ints) -> Ints:
    """Rest between the trials of one word does not part them, unless there is no other word."""
    several_words = len(set(labels[labels > 0])) > 1
    block = np.arange(len(labels))
    last: int | None = None
    last_word = last
    for index in np.flatnonzero(labels >= 0).tolist():
        before = last_word if labels[index] and several_words else last
        if before is not None and (labels[before], person[before]) == (
            labels[index],
            person[index],
        ):
            block[index] = block[before]
        last, last_word = index, index if labels[index] else last_word
    return block
