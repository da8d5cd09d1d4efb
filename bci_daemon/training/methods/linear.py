"""Spatial filters and linear discriminants, in forms quick enough to refit for every shuffle.

Filters are rows: sources = filters @ channels.
"""

import numpy as np
from scipy.linalg import eigh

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


def common_spatial_patterns(covariances: Floats, labels: Ints, count: int = 4) -> Floats:
    """The filters whose power says most about the class, from (windows, channels, channels).

    For more than two classes: Grosse-Wentrup and Buss, IEEE Trans. Biomed. Eng. 55, 2008.
    """
    members = labels == np.unique(labels)[:, None]
    means = np.tensordot(members / members.sum(axis=1, keepdims=True), covariances, axes=1)
    filters = _joint_filters(means, whitener(means.mean(axis=0)))
    variances = np.einsum("fi,kij,fj->kf", filters, means, filters) + _RIDGE
    # Their correction for kurtosis is left out: it ranks a very strong contrast last.
    information = -np.log(variances).mean(axis=0)
    return filters[np.argsort(-information)[:count]]


def independent_components(covariances: Floats, most: int = 20) -> Floats:
    """Sources whose power rises and falls independently from window to window.

    Pham and Cardoso, IEEE Trans. Signal Process. 49, 2001.
    """
    spread = covariances[:: -(-len(covariances) // _MOST_MATRICES)]
    return _joint_filters(spread, whitener(covariances.mean(axis=0), most))


def _joint_filters(matrices: Floats, whitening: Floats) -> Floats:
    """Filters, of unit mean power, that make all the matrices as nearly diagonal as can be.

    Pham's criterion, by the quasi-Newton steps of Ablin, Cardoso and Gramfort (ESANN 2019). The
    pairwise sweeps in MNE and pyRiemann are too slow to repeat for every permutation.
    """
    identity = np.eye(len(whitening))
    white = whitening @ matrices @ whitening.T + _RIDGE * identity
    filters = eigh(white[0])[1].T  # already the answer for two matrices

    def disorder(candidate: Floats) -> float:
        diagonals = np.sum(candidate @ white * candidate, axis=-1)
        return np.log(diagonals).sum(axis=1).mean() / 2 - np.linalg.slogdet(candidate)[1]

    present = disorder(filters)
    for _ in range(_MOST_STEPS):
        seen = filters @ white @ filters.T
        diagonals = np.diagonal(seen, axis1=1, axis2=2)
        gradient = (seen / diagonals[:, :, None]).mean(axis=0) - identity
        curvature = (1 / diagonals).T @ diagonals / len(white)
        step = (gradient * curvature.T - gradient.T) / np.maximum(curvature * curvature.T - 1, 1e-9)
        step /= max(1.0, np.abs(step).max())
        for size in 0.5 ** np.arange(10):
            candidate = filters - size * step @ filters
            if (gain := present - disorder(candidate)) > 0:
                filters, present = candidate, present - gain
                break
        if gain < _LEAST_GAIN:
            break
    return filters / np.linalg.norm(filters, axis=1, keepdims=True) @ whitening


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
