import numpy as np
import pytest
from sklearn.discriminant_analysis import LinearDiscriminantAnalysis
from sklearn.svm import SVC

from bci_daemon.training.methods.classifiers import learn_classifier
from bci_daemon.training.methods.registry import CLASSIFIERS


def overlapping(classes, seed):
    """Clouds of which the first is four times as large, as rest is."""
    labels = np.repeat(np.arange(classes), [320] + [80] * (classes - 1))
    return np.random.default_rng(seed).normal(2 * np.eye(classes, 6)[labels]), labels


def probabilities(stages, features):
    for stage in stages:
        features = stage(features)
    return features


def guesses(stages, features):
    return probabilities(stages, features).argmax(axis=1)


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


@pytest.mark.parametrize("classes", [2, 5])
def test_the_discriminant_is_scikit_learns(classes):
    features, labels = overlapping(classes, seed=0)
    features = features @ np.triu(np.ones((6, 6))) * [1, 10, 0.1, 1, 0, 1]
    theirs = LinearDiscriminantAnalysis("lsqr", "auto", priors=np.full(classes, 1 / classes))
    ours = probabilities(learn_classifier("lda", features, labels, seed=0), features)
    assert ours == pytest.approx(theirs.fit(features, labels).predict_proba(features))
