"""How often the comparison's two permutation tests are fooled by drift, over thousands of sets.

The splits and shuffles are the product's. The classifier is ridge regression on band powers,
which is quick enough for a tight estimate; false_discoveries.py runs the real methods.
"""

import argparse

import numpy as np
from scipy.stats import binomtest

from bci_daemon.errors import UserError
from bci_daemon.training.compare import interval_of
from bci_daemon.training.validation.blocks import describe_design
from bci_daemon.training.validation.splits import Splitter, choose_splitter
from bci_daemon.training.validation.statistics import (
    SIGNIFICANCE,
    forward_p,
    sequential_p,
)
from bci_daemon.training.validation.trials import find_trials
from tests.support.drift import CUE_S, LAYOUTS, RATE_HZ, WORDS

SHUFFLES = 200
COLUMNS = ("random split", "refitting test", "forward test", "interval holds chance")


def band_powers(trial):
    start = round(trial.onset_s * RATE_HZ)
    steps_uv = np.diff(trial.recording.samples_uv[:, start : start + CUE_S * RATE_HZ])
    power = np.abs(np.fft.rfft(steps_uv)) ** 2
    return np.log(np.add.reduceat(power, CUE_S * np.array([1, 8, 13, 28]), axis=1)[:, :3]).ravel()


def scores(features, labels, fold):
    """(rows of labels, test trials, words)."""
    train, test = (features[at] - features[fold[0]].mean(axis=0) for at in fold)
    members = np.eye(len(WORDS))[labels[:, fold[0]]]
    likeness = test @ np.linalg.solve(train.T @ train + np.eye(train.shape[1]), train.T)
    return likeness @ (members / members.sum(axis=1, keepdims=True))


def guesses(features, labels, folds):
    guessed = np.empty_like(labels)
    for train, test in folds:
        guessed[:, test] = scores(features, labels, (train, test)).argmax(axis=-1)
    return guessed


def try_one(layout, rng):
    trials = [trial for trial in find_trials(LAYOUTS[layout](rng)).items if trial.word in WORDS]
    features, design = np.array([band_powers(trial) for trial in trials]), describe_design(trials)
    true, chance, part = design.labels[None], 1 / len(WORDS), rng.permutation(len(trials)) % 5
    at_random = Splitter(part).split()
    hits = int(np.sum(guesses(features, true, at_random) == true))
    naive = binomtest(hits, len(trials), chance, "greater").pvalue < SIGNIFICANCE
    try:
        splitter = choose_splitter(design, None)
    except UserError:
        return naive, np.nan, np.nan, np.nan
    labels = np.vstack([true, splitter.shuffles(SHUFFLES, seed=0)])
    guessed = guesses(features, labels, splitter.split())
    recalls = [np.mean(guessed == k, axis=1, where=labels == k) for k in range(len(WORDS))]
    accuracy, *shuffled = np.mean(recalls, axis=0)
    folds = splitter.forward_folds()
    forward = [scores(features, true, fold)[0] for fold in folds]
    low, high = interval_of(splitter, guessed[0])
    return (
        naive,
        sequential_p(accuracy, shuffled, SHUFFLES)[0] < SIGNIFICANCE,
        forward_p(labels, [test for _, test in folds], forward) < SIGNIFICANCE,
        low <= chance <= high,
    )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--sets", type=int, default=200, help="for each layout")
    sets = parser.parse_args().sets
    print("| Layout | " + " | ".join(COLUMNS) + " |\n" + "|---" * (len(COLUMNS) + 1) + "|")
    for layout in LAYOUTS:
        found = np.array([try_one(layout, np.random.default_rng(n)) for n in range(sets)], float)
        cells = [
            "refused" if np.isnan(c).all() else f"{100 * np.nanmean(c):.1f} %" for c in found.T
        ]
        print(f"| {layout} | " + " | ".join(cells) + " |", flush=True)


if __name__ == "__main__":
    main()
