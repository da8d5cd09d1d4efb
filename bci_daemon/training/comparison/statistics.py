"""Scores, their uncertainty, and p-values."""

from collections.abc import Sequence
from math import ceil

import numpy as np
from scipy import stats

from bci_daemon.stream import Floats, Ints
from bci_daemon.training.chance import balanced_accuracy
from bci_daemon.training.comparison.options import ALPHA, Split
from bci_daemon.training.comparison.splits import Folding

_LEAST_SHUFFLES = 200
_ENOUGH_AS_GOOD = 10
_TIE = 1e-9


def confidence_interval(folding: Folding, guesses: Ints) -> tuple[float, float]:
    """Wilson's 95 % interval with a block as one observation, widened where people differ."""
    design = folding.design
    score = balanced_accuracy(design.labels, guesses)
    blocks = np.bincount(design.labels[design.firsts])
    # The mean of the words' recalls is as certain as a plain share of this many observations.
    count = len(blocks) ** 2 / np.sum(1 / blocks)
    z = stats.norm.isf(ALPHA / 2)
    centre = (count * score + z**2 / 2) / (count + z**2)
    half = z * np.sqrt(count * score * (1 - score) + z**2 / 4) / (count + z**2)
    low, high = centre - half, centre + half
    if folding.split is Split.PEOPLE:
        people = [
            balanced_accuracy(design.labels[f.test], guesses[f.test]) for f in folding.folds()
        ]
        half = stats.t.isf(ALPHA / 2, len(people) - 1) * stats.sem(people)
        low, high = min(low, score - half), max(high, score + half)
    return float(np.clip(low, 0, score)), float(np.clip(high, score, 1))


def most_shuffles(methods: int) -> int:
    """Enough for a method to stay significant after correction, though one shuffle matched it."""
    return max(_LEAST_SHUFFLES, ceil(2 * methods / ALPHA))


def sequential_p(score: float, shuffled: Sequence[float], most: int) -> tuple[float, int] | None:
    """The p-value and the shuffles that it rests on, or None while more are needed.

    Stopping once ten have scored as well keeps it exact: Besag and Clifford, Biometrika 78, 1991.
    """
    as_good = np.flatnonzero(np.array(shuffled[:most]) >= score - _TIE)
    if len(as_good) >= _ENOUGH_AS_GOOD:
        used = int(as_good[_ENOUGH_AS_GOOD - 1]) + 1
        return _ENOUGH_AS_GOOD / used, used
    return ((len(as_good) + 1) / (most + 1), most) if len(shuffled) >= most else None


def forward_p(folding: Folding, probabilities: Sequence[Floats], shuffles: int) -> float:
    """A p-value without refitting, from what each of the forward folds predicted.

    Shuffling labels against fixed predictions is too generous after cross-validation, where each
    fold has learned the others' labels. Forward folds have not, so Fisher's rule can join them.
    """
    labels = np.vstack([folding.design.labels, folding.shuffles(shuffles, seed=0)])
    p_values = []
    for fold, predicted in zip(folding.forward_folds(), probabilities, strict=True):
        centred = predicted - predicted.mean(axis=0)
        evidence = centred[np.arange(len(fold.test)), labels[:, fold.test]].sum(axis=1)
        p_values.append(np.mean(evidence >= evidence[0] - _TIE))
    joined = stats.combine_pvalues(p_values).pvalue if p_values else 1.0
    return max(float(joined), 1 / (shuffles + 1))


def holm(p_values: Sequence[float]) -> list[float]:
    """P-values corrected for their number: Holm, Scand. J. Statist. 6, 1979."""
    order = np.argsort(p_values, kind="stable")
    scaled = np.array(p_values)[order] * np.arange(len(order), 0, -1)
    corrected = np.empty(len(order))
    corrected[order] = np.minimum(np.maximum.accumulate(scaled), 1.0)
    return corrected.round(12).tolist()
