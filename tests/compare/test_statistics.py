import numpy as np
import pytest
from scipy.stats import binomtest

from bci_daemon.training.compare import interval_of
from bci_daemon.training.validation.blocks import describe_design
from bci_daemon.training.validation.splits import choose_splitter
from bci_daemon.training.validation.statistics import (
    forward_p,
    holm,
    most_shuffles,
    sequential_p,
)
from bci_daemon.training.validation.trials import find_trials
from tests.support.drift import LAYOUTS


def splitter_of(layout):
    recordings = LAYOUTS[layout](np.random.default_rng(1))
    trials = [trial for trial in find_trials(recordings).items if trial.word != "rest"]
    return choose_splitter(describe_design(trials), None)


def test_holm_steps_down_and_keeps_the_order():
    assert holm([0.04, 0.01, 0.03, 0.9]) == pytest.approx([0.09, 0.04, 0.09, 0.9])


@pytest.mark.parametrize("methods", [1, 5, 11, 40])
def test_there_are_enough_shuffles_to_survive_correction(methods):
    most = most_shuffles(methods)
    p_value, _ = sequential_p(1.0, [1.0] + [0.0] * most, most)
    assert holm([p_value] * methods)[0] < 0.05


@pytest.mark.parametrize("level", [0.01, 0.05, 0.2, 0.5])
def test_stopping_early_keeps_the_p_value_exact(level):
    draws = np.random.default_rng(0).normal(size=(4000, 201))
    p_values = np.array([sequential_p(row[0], row[1:], 200)[0] for row in draws])
    assert binomtest(int(np.sum(p_values <= level)), len(draws), level).pvalue > 0.01


def test_a_tie_counts_against_the_method():
    assert sequential_p(0.5, [0.5] * 9, 200) is None
    assert sequential_p(0.5, [0.5] * 10, 200) == (1.0, 10)


def test_the_interval_is_wilsons_for_balanced_trials():
    splitter = splitter_of("shuffled rounds")
    guesses = splitter.design.labels.copy()
    guesses[:9] = (guesses[:9] + 1) % 3
    wilson = binomtest(27, 36).proportion_ci(method="wilson")
    assert interval_of(splitter, guesses) == pytest.approx(tuple(wilson))


def test_the_interval_counts_blocks_and_not_their_trials():
    splitter = splitter_of("five runs, each in blocks")
    wilson = binomtest(15, 15).proportion_ci(method="wilson")
    assert interval_of(splitter, splitter.design.labels) == pytest.approx(tuple(wilson))


def test_the_interval_widens_when_people_differ():
    splitter = splitter_of("six people, one take a word")
    design = splitter.design
    guesses = np.where(design.person < 3, design.labels, (design.labels + 1) % 3)
    assert interval_of(splitter, guesses) == (0.0, 1.0)


def _forward_p(splitter, features):
    """With a classifier that takes the nearest trial's word, which drift helps most."""
    predicted = []
    for train, test in splitter.forward_folds():
        apart = np.linalg.norm(features[test, None] - features[train], axis=-1)
        predicted.append(np.eye(3)[splitter.design.labels[train][apart.argmin(axis=1)]])
    labels = np.vstack([splitter.design.labels, splitter.shuffles(199, seed=0)])
    return forward_p(labels, [test for _, test in splitter.forward_folds()], predicted)


# Four forward folds of three blocks each cannot get below 0.07.
@pytest.mark.parametrize(
    ("layout", "level"), [("shuffled trials", 0.01), ("five runs, each in blocks", 0.1)]
)
def test_the_networks_test_finds_words_and_not_drift(layout, level):
    splitter, rng = splitter_of(layout), np.random.default_rng(0)
    labels = splitter.design.labels
    walks = rng.normal(size=(200, len(labels), 3)).cumsum(axis=1)
    assert np.mean([_forward_p(splitter, walk) < 0.05 for walk in walks]) <= 0.06
    planted = walks[0] + 50 * np.eye(3)[labels]
    assert _forward_p(splitter, planted) < level
