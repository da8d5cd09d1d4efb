"""How often noise with strong drift gets a method called significant, or a model called fit."""

import argparse
import os
import tempfile
from collections import Counter
from pathlib import Path

import numpy as np
from joblib import Parallel, delayed
from scipy.stats import binomtest

from bci_daemon.errors import UserError
from bci_daemon.training.compare import compare_methods
from bci_daemon.training.options import CompareOptions, TrainOptions
from bci_daemon.training.train import train_model
from tests.support.drift import LAYOUTS

COLUMNS = ("sets", "refused by compare", "any method significant", "refused by train", "fit")


def try_one(
    layout: str, seed: int, methods: tuple[str, ...], commands: list[str], scheme: str | None
) -> Counter:
    recordings = LAYOUTS[layout](np.random.default_rng([seed, list(LAYOUTS).index(layout)]))
    found = Counter(sets=1)
    with tempfile.TemporaryDirectory() as folder:
        os.environ["XDG_CACHE_HOME"] = os.environ["XDG_DATA_HOME"] = folder
        try:
            if "compare" in commands:
                scores = compare_methods(recordings, CompareOptions(methods, jobs=1)).scores
                found["any method significant"] = int(any(s.significant for s in scores))
                found["intervals"] = len(scores)
                found["covered"] = sum(
                    s.confidence_interval[0] <= s.chance <= s.confidence_interval[1] for s in scores
                )
        except UserError:
            found["refused by compare"] = 1
        try:
            if "train" in commands:
                result = train_model(
                    recordings, Path(folder, "model.onnx"), TrainOptions(scheme=scheme)
                )
                found["fit"] = int(result.fit)
        except UserError:
            found["refused by train"] = 1
    return found


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--sets", type=int, default=20, help="for each layout")
    parser.add_argument("--methods", nargs="*", default=(), help="by default, as bci compare")
    parser.add_argument("--commands", nargs="+", default=["compare", "train"])
    parser.add_argument("--scheme", help="as for bci train")
    parser.add_argument("--jobs", type=int, default=-1)
    arguments = parser.parse_args()
    print("| Layout | " + " | ".join(COLUMNS) + " |\n" + "|---" * (len(COLUMNS) + 1) + "|")
    total = Counter()
    for layout in LAYOUTS:
        results = Parallel(arguments.jobs)(
            delayed(try_one)(
                layout, seed, tuple(arguments.methods), arguments.commands, arguments.scheme
            )
            for seed in range(arguments.sets)
        )
        found = sum(results, Counter())
        total += found
        print(f"| {layout} | " + " | ".join(str(found[c]) for c in COLUMNS) + " |", flush=True)
    print("| all | " + " | ".join(str(total[column]) for column in COLUMNS) + " |\n")
    for command, column in (("compare", "any method significant"), ("train", "fit")):
        judged = total["sets"] - total[f"refused by {command}"]
        if command in arguments.commands and judged:
            low, high = binomtest(total[column], judged).proportion_ci()
            print(f"{column}: {total[column]} of {judged} not refused (95 %: {low:.1%}–{high:.1%})")
    print(f"intervals that hold chance: {total['covered']} of {total['intervals']}")


if __name__ == "__main__":
    main()
