"""Whether held-out predictions beat guessing."""

import math

import numpy as np

from bci_daemon.stream import Floats, Ints

SIGNIFICANCE = 0.05
_PERMUTATIONS = 9999
# The models are not refitted for each permutation. In cross-validation two trials that happen to
# be alike help each other both ways, which doubles the variance of a score made of luck.
_WIDENING = math.sqrt(2)


def confusion(labels: Ints, predicted: Ints, n_classes: int) -> Ints:
    counts = np.bincount(labels * n_classes + predicted, minlength=n_classes**2)
    return counts.reshape(n_classes, n_classes)


def balanced_accuracy(labels: Ints, predicted: Ints) -> float:
    return float(np.mean([np.mean(predicted[labels == k] == k) for k in np.unique(labels)]))


def p_values(labels: Ints, predicted: Ints, block: Ints, person: Ints) -> tuple[float, float]:
    """How often shuffled labels score as well as the true ones, and how often as badly.

    Labels are shuffled among one person's blocks, so a block keeps one label throughout.
    """
    _, first, unit = np.unique(block, return_index=True, return_inverse=True)
    decoded = np.zeros((len(first), max(labels.max(), predicted.max()) + 1))
    np.add.at(decoded, (unit, predicted), 1)
    rng = np.random.default_rng(0)
    shuffled = np.tile(labels[first].astype(np.int16), (_PERMUTATIONS, 1))
    for who in np.unique(person):
        theirs = person[first] == who
        shuffled[:, theirs] = rng.permuted(shuffled[:, theirs], axis=1)
    luck = _accuracies(shuffled, decoded)
    luck = luck.mean() + _WIDENING * (luck - luck.mean())
    true = balanced_accuracy(labels, predicted)
    above, below = np.sum(luck >= true - 1e-9), np.sum(luck <= true + 1e-9)
    return float(above + 1) / (_PERMUTATIONS + 1), float(below + 1) / (_PERMUTATIONS + 1)


def _accuracies(block_labels: Ints, decoded: Floats) -> Floats:
    """Balanced accuracy for each row of labels, given what each block's trials were decoded as."""
    recalls = [
        (cued := block_labels == k) @ decoded[:, k] / (cued @ decoded.sum(axis=1))
        for k in np.unique(block_labels[0])
    ]
    return np.mean(recalls, axis=0)
