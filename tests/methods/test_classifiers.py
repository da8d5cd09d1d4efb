import numpy as np
import pytest
from sklearn.svm import SVC

from bci_daemon.training.methods.classifiers import learn_classifier
from bci_daemon.training.methods.registry import CLASSIFIERS


def overlapping(classes, seed):
    """Clouds of which the first is four times as large, as rest is."""
    labels = np.repeat(np.arange(classes), [320] + [80] * (classes - 1))
    return np.random.default_rng(seed).normal(2 * np.eye(classes, 6)[labels]), labels


def guesses(stages, features):
    for stage in stages:
        features = stage(features)
    return features.argmax(axis=1)


@pytest.mark.parametrize("name", CLASSIFIERS)
def test_overlapping_classes_are_told_apart_and_the_rare_are_not_lost(name):
    stages = learn_classifier(name, *overlapping(5, seed=0), seed=0)
    features, labels = overlapping(5, seed=1)
    right = guesses(stages, features) == labels
    assert right[labels == 0].mean() > 0.4
    assert right[labels > 0].mean() > 0.5


@pytest.mark.parametrize("kind", ["rbf", "sigmoid"])
@pytest.mark.parametrize("classes", [2, 5])
def test_kernel_machines_decide_as_scikit_learn_does(kind, classes):
    training, (features, _) = overlapping(classes, seed=0), overlapping(classes, seed=1)
    stages = learn_classifier(f"{kind}-svm", *training, seed=0)
    theirs = SVC(kernel=kind, gamma=stages[0].gamma, class_weight="balanced").fit(*training)
    assert np.mean(guesses(stages, features) == theirs.predict(features)) > 0.93
