"""Every method on imagined words, leaving one person out, beside a random split of windows."""

import argparse
from pathlib import Path

import numpy as np
from sklearn.base import clone
from sklearn.model_selection import train_test_split

from bci_daemon.recordings.read import read_recordings
from bci_daemon.training.compare import compare_prepared, percent
from bci_daemon.training.methods.registry import NAMES
from bci_daemon.training.options import CompareOptions, Split
from bci_daemon.training.output import shown_progress
from bci_daemon.training.preparation import prepare
from bci_daemon.training.validation.statistics import balanced_accuracy
from bci_daemon.training.validation.workers import Workers


def leaky_accuracy(method, labels) -> float:
    """The mistake that `bci compare` refuses: windows of one take on both sides of the split."""
    labels = labels[method.trial]
    train, test = train_test_split(
        np.arange(len(labels)), test_size=0.2, stratify=labels, random_state=0
    )
    fitted = clone(method.estimator).fit_prepared(method.prepared[train], labels[train])
    guesses = fitted.proba_prepared(method.prepared[test]).argmax(axis=1)
    return balanced_accuracy(labels[test], guesses)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path, help="a subfolder for each person")
    every = [name for name in NAMES if name != "flicker"]
    parser.add_argument("--methods", nargs="+", default=every)
    parser.add_argument("--jobs", type=int)
    arguments = parser.parse_args()
    options = CompareOptions(tuple(arguments.methods), split=Split.PEOPLE)
    with shown_progress() as progress:
        workers = Workers(arguments.jobs, progress)
        prepared = prepare(read_recordings([arguments.folder]), options, workers)
        comparison = compare_prepared(prepared, options, workers)
        jobs = [(method, comparison.splitter.design.labels) for method in prepared.methods]
        leaky = list(workers.map("Splitting windows at random", leaky_accuracy, jobs))
    print(comparison.setting, *comparison.warnings, sep="\n", end="\n\n")
    evidence, details = comparison.tables()
    rows = [
        row | {"random split of windows": percent(claimed)}
        for row, claimed in zip(evidence, leaky, strict=True)
    ]
    for table in (rows, details):
        print("| " + " | ".join(table[0]) + " |\n" + "|---" * len(table[0]) + "|")
        print(*("| " + " | ".join(row.values()) + " |" for row in table), sep="\n", end="\n\n")


if __name__ == "__main__":
    main()
