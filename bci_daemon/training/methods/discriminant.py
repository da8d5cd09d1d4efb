"""Linear discriminants in closed form: quick enough to refit for every fold and scheme."""

import numpy as np

from bci_daemon.stream import Floats, Ints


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
