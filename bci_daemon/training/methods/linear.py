"""Spatial filters and linear discriminants, in forms quick enough to refit for every shuffle.

Filters are rows: sources = filters @ channels.
"""

import numpy as np
from scipy.linalg import eigh, lstsq

from bci_daemon.stream import Floats, Ints

# Far below any amplifier's noise. It keeps logarithms and ratios finite on a flat channel.
POWER_FLOOR_UV2 = 1e-6

_RANK_TOLERANCE = 1e-8
_RIDGE = 1e-6
_MOST_STEPS = 60
_LEAST_GAIN = 1e-5
_MOST_MATRICES = 200


def whitener(covariance: Floats, most: int | None = None) -> Floats:
    """The strongest principal axes at unit variance, without those that hold no signal."""
    variances, axes = eigh(covariance + POWER_FLOOR_UV2 * 1e-6 * np.eye(len(covariance)))
    kept = np.flatnonzero(variances > _RANK_TOLERANCE * variances[-1])[::-1][:most]
    return (axes[:, kept] / np.sqrt(variances[kept])).T


def common_spatial_patterns(covariances: Floats, shuffles: Ints, count: int = 4) -> Floats:
    """For each row of labels, the filters whose power says most about the class.

    From (windows, channels, channels) to (rows, count, channels). Every row holds every class. For
    more than two classes: Grosse-Wentrup and Buss, IEEE Trans. Biomed. Eng. 55, 2008.
    """
    members = shuffles[:, None] == np.unique(shuffles)[:, None]
    means = np.tensordot(members / members.sum(axis=2, keepdims=True), covariances, axes=1)
    whiteners = [whitener(own.mean(axis=0)) for own in means]
    rank = min(map(len, whiteners))
    filters = _joint_filters(means, np.array([own[:rank] for own in whiteners]))
    variances = _powers(filters, means) + _RIDGE
    # Their correction for kurtosis is left out: it ranks a very strong contrast last.
    information = -np.log(variances).mean(axis=1)
    return np.take_along_axis(filters, np.argsort(-information)[:, :count, None], axis=1)


def independent_components(covariances: Floats, most: int = 20) -> Floats:
    """Sources whose power rises and falls independently from window to window.

    Pham and Cardoso, IEEE Trans. Signal Process. 49, 2001.
    """
    spread = covariances[:: -(-len(covariances) // _MOST_MATRICES)]
    return _joint_filters(spread[None], whitener(covariances.mean(axis=0), most)[None])[0]


def _powers(filters: Floats, matrices: Floats) -> Floats:
    """(sets, matrices, filters): each set's diagonals."""
    return np.einsum("skfi,sfi->skf", filters[:, None] @ matrices, filters)


def _joint_filters(matrices: Floats, whitening: Floats) -> Floats:
    """For each set of matrices, filters of unit mean power that make all as diagonal as can be.

    Pham's criterion, by the quasi-Newton steps of Ablin, Cardoso and Gramfort (ESANN 2019). The
    pairwise sweeps in MNE and pyRiemann are too slow to repeat for every permutation.
    """
    identity = np.eye(whitening.shape[1])
    white = whitening[:, None] @ matrices @ whitening[:, None].swapaxes(2, 3) + _RIDGE * identity
    filters = np.array([eigh(own[0])[1].T for own in white])  # already the answer for two matrices
    disorder, going = _disorder(filters, white), np.arange(len(white))
    for _ in range(_MOST_STEPS):
        before, trying = disorder[going], going
        steps = _newton_steps(filters[going], white[going])
        for size in 0.5 ** np.arange(10):
            tried = filters[trying] - size * steps @ filters[trying]
            reached = _disorder(tried, white[trying])
            better = reached < disorder[trying]
            filters[trying[better]], disorder[trying[better]] = tried[better], reached[better]
            trying, steps = trying[~better], steps[~better]
            if not len(trying):
                break
        going = going[before - disorder[going] >= _LEAST_GAIN]
        if not len(going):
            break
    return filters / np.linalg.norm(filters, axis=2, keepdims=True) @ whitening


def _disorder(filters: Floats, matrices: Floats) -> Floats:
    spread = np.log(_powers(filters, matrices)).sum(axis=2).mean(axis=1) / 2
    return spread - np.linalg.slogdet(filters)[1]


def _newton_steps(filters: Floats, matrices: Floats) -> Floats:
    seen = filters[:, None] @ matrices @ filters[:, None].swapaxes(2, 3)
    diagonals = np.diagonal(seen, axis1=2, axis2=3)
    gradient = (seen / diagonals[..., None]).mean(axis=1) - np.eye(filters.shape[1])
    curvature = (1 / diagonals).swapaxes(1, 2) @ diagonals / matrices.shape[1]
    across = curvature.swapaxes(1, 2)
    steps = (gradient * across - gradient.swapaxes(1, 2)) / np.maximum(curvature * across - 1, 1e-9)
    return steps / np.maximum(1.0, np.abs(steps).max(axis=(1, 2), keepdims=True))


def class_means(features: Floats, labels: Ints) -> tuple[Floats, Floats]:
    """Each class's mean, and the covariance about those means. Labels count from 0."""
    means = np.array([features[labels == k].mean(axis=0) for k in range(labels.max() + 1)])
    residuals = features - means[labels]
    return means, residuals.T @ residuals / len(features)


def discriminant(means: Floats, within: Floats, penalty: Floats) -> tuple[Floats, Floats]:
    """Weights and offsets that give each class's log-likelihood, up to a constant.

    `penalty` is added to the covariance, in units of the features' mean variance.
    """
    centre = means.mean(axis=0)
    scale = np.trace(within) / len(within) + 1e-9
    weights = np.linalg.solve(within + scale * penalty, (means - centre).T)
    return weights, -0.5 * np.sum((means + centre) * weights.T, axis=1)


def shrunk_discriminant(features: Floats, labels: Ints) -> tuple[Floats, Floats]:
    """scikit-learn's LDA with automatic shrinkage and equal priors, in a twentieth of its time."""
    groups = [features[labels == label] for label in range(labels.max() + 1)]
    means = np.array([group.mean(axis=0) for group in groups])
    weights = lstsq(np.mean(list(map(_ledoit_wolf, groups)), axis=0), means.T)[0]
    offsets = -0.5 * np.sum(means.T * weights, axis=0)
    return weights - weights.mean(axis=1, keepdims=True), offsets - offsets.mean()


def _ledoit_wolf(features: Floats) -> Floats:
    """A covariance with shrunk correlations: Ledoit and Wolf, J. Multivar. Anal. 88, 2004."""
    (count, size), spread = features.shape, features.std(axis=0)
    spread[spread < 1e-12] = 1.0
    standard = (features - features.mean(axis=0)) / spread
    seen = standard.T @ standard / count
    target = np.trace(seen) / size * np.eye(size)
    distance = np.sum((seen - target) ** 2)
    noise = (np.mean(np.sum(standard**2, axis=1) ** 2) - np.sum(seen**2)) / count
    share = min(noise / distance, 1.0) if distance > 0 else 0.0
    return (seen + share * (target - seen)) * np.outer(spread, spread)
