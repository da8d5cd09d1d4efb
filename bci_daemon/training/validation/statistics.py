"""Scores, their uncertainty, and whether they beat guessing.

There are three tests, as they really differ. `train` must answer in seconds, so it shuffles labels
against fixed predictions. `compare` refits for every shuffle, which is exact. A network is too slow
for that, and is tested on folds that only ever learned from the past.
"""

import math
from collections.abc import Sequence

import numpy as np
from scipy import stats

from bci_daemon.stream import Floats, Ints

SIGNIFICANCE = 0.05
PERMUTATIONS = 9999
# The models are not refitted for each permutation. In cross-validation two trials that happen to
# be alike help each other both ways, which doubles the variance of a score made of luck.
_WIDENING = math.sqrt(2)
_LEAST_SHUFFLES = 200
_ENOUGH_AS_GOOD = 10
TIE = 1e-9


def best_class(scores: Floats, labels: Ints) -> Ints:
    """For each row, the best of the classes that `labels` holds."""
    known = np.unique(labels)
    return known[scores[:, known].argmax(axis=1)]


def confusion(labels: Ints, predicted: Ints, n_classes: int) -> Ints:
    counts = np.bincount(labels * n_classes + predicted, minlength=n_classes**2)
    return counts.reshape(n_classes, n_classes)


def balanced_accuracy(labels: Ints, predicted: Ints) -> float:
    return float(np.mean([np.mean(predicted[labels == k] == k) for k in np.unique(labels)]))


def quick_p_values(labels: Ints, predicted: Ints, block: Ints, person: Ints) -> tuple[float, float]:
    """How often shuffled labels score as well as the true ones, and how often as badly.

    Labels are shuffled among one person's blocks, so a block keeps one label throughout.
    """
    _, first, unit = np.unique(block, return_index=True, return_inverse=True)
    decoded = np.zeros((len(first), max(labels.max(), predicted.max()) + 1))
    np.add.at(decoded, (unit, predicted), 1)
    rng = np.random.default_rng(0)
    shuffled = np.tile(labels[first].astype(np.int16), (PERMUTATIONS, 1))
    for who in np.unique(person):
        theirs = person[first] == who
        shuffled[:, theirs] = rng.permuted(shuffled[:, theirs], axis=1)
    return against_luck(balanced_accuracy(labels, predicted), _accuracies(shuffled, decoded))


def against_luck(score: float, luck: Floats) -> tuple[float, float]:
    """How often luck does as well, and how often as badly, where nothing was refitted for it."""
    luck = luck.mean() + _WIDENING * (luck - luck.mean())
    above, below = np.sum(luck >= score - TIE), np.sum(luck <= score + TIE)
    return float(above + 1) / (len(luck) + 1), float(below + 1) / (len(luck) + 1)


def _accuracies(block_labels: Ints, decoded: Floats) -> Floats:
    """Balanced accuracy for each row of labels, given what each block's trials were decoded as."""
    recalls = [
        (cued := block_labels == k) @ decoded[:, k] / (cued @ decoded.sum(axis=1))
        for k in np.unique(block_labels[0])
    ]
    return np.mean(recalls, axis=0)


def confidence_interval(
    score: float, blocks: Ints, people: Sequence[float] = ()
) -> tuple[float, float]:
    """Wilson's 95 % interval for a balanced accuracy, given each word's number of blocks.

    It is widened as far as the scores of `people`, where each was left out in turn, differ.
    """
    # The mean of the words' recalls is as certain as a plain share of this many observations.
    count = len(blocks) ** 2 / np.sum(1 / blocks)
    z = stats.norm.isf(SIGNIFICANCE / 2)
    centre = (count * score + z**2 / 2) / (count + z**2)
    half = z * np.sqrt(count * score * (1 - score) + z**2 / 4) / (count + z**2)
    low, high = centre - half, centre + half
    if people:
        half = stats.t.isf(SIGNIFICANCE / 2, len(people) - 1) * stats.sem(people)
        low, high = min(low, score - half), max(high, score + half)
    return float(np.clip(low, 0, score)), float(np.clip(high, score, 1))


def most_shuffles(methods: int) -> int:
    """Enough for a method to stay significant after correction, though one shuffle matched it."""
    return max(_LEAST_SHUFFLES, math.ceil(2 * methods / SIGNIFICANCE))


def sequential_p(score: float, shuffled: Sequence[float], most: int) -> tuple[float, int] | None:
    """The p-value and the shuffles that it rests on, or None while more are needed.

    Stopping once ten have scored as well keeps it exact: Besag and Clifford, Biometrika 78, 1991.
    """
    as_good = np.flatnonzero(np.array(shuffled[:most]) >= score - TIE)
    if len(as_good) >= _ENOUGH_AS_GOOD:
        used = int(as_good[_ENOUGH_AS_GOOD - 1]) + 1
        return _ENOUGH_AS_GOOD / used, used
    return ((len(as_good) + 1) / (most + 1), most) if len(shuffled) >= most else None


def forward_p(labels: Ints, tested: Sequence[Ints], probabilities: Sequence[Floats]) -> float:
    """A p-value without refitting, from what each of the forward folds predicted.

    Shuffling labels against fixed predictions is too generous after cross-validation, where each
    fold has learned the others' labels. Forward folds have not, so Fisher's rule can join them.
    The first row of `labels` holds the true ones, and each other row a shuffle.
    """
    p_values = []
    for test, predicted in zip(tested, probabilities, strict=True):
        centred = predicted - predicted.mean(axis=0)
        evidence = centred[np.arange(len(test)), labels[:, test]].sum(axis=1)
        p_values.append(np.mean(evidence >= evidence[0] - TIE))
    joined = stats.combine_pvalues(p_values).pvalue if p_values else 1.0
    return max(float(joined), 1 / len(labels))


def holm(p_values: Sequence[float]) -> list[float]:
    """P-values corrected for their number: Holm, Scand. J. Statist. 6, 1979."""
    order = np.argsort(p_values, kind="stable")
    scaled = np.array(p_values)[order] * np.arange(len(order), 0, -1)
    corrected = np.empty(len(order))
    corrected[order] = np.minimum(np.maximum.accumulate(scaled), 1.0)
    return corrected.round(12).tolist()
