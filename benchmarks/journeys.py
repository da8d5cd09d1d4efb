"""Journeys in a closed loop: real EEG steers a simulated car through mazes, and parks it.

python -m benchmarks.journeys [--sets ssvep,eyes] [--kinds sonars,blind,park] [--models FOLDER]

Each person is trained by `bci train`. Those who are fit then drive `bci pipe` in the journey
program, which is kept beside the recordings and shares no code with the product.
"""

import argparse
import json
import os
import shlex
import subprocess
import sys
import tempfile
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from statistics import mean, median

from bci_daemon.model_file import load_model
from benchmarks.control import DATA, FLAGS, bci

# Name: the folder of its people, and the flags for training.
SETS = {
    name: (name, FLAGS[name])
    for name in ("ssvep", "eyes", "eyes-unicorn", "p300", "imagery-2", "imagery-4")
}
SETS["imagery-2-best"] = ("imagery-2", [*FLAGS["imagery-2"], "--scheme", "best"])
KINDS = {"sonars": ["--sonars"], "blind": [], "park": ["--sonars", "--park"]}
LIMIT_S = 480  # what a journey counts for if it never arrives
PARKED_HOURS = 1 / 3


def train(name, person, models):
    model = models / f"{name}-{person.name}.onnx"
    if not model.exists():
        bci("train", *sorted(person.glob("calibration/*.edf")), *SETS[name][1], "--out", model)
    return model


def travel(given, person, model, flags):
    pipe = shlex.join([sys.executable, "-m", "bci_daemon", "pipe"])
    command = [sys.executable, given.program, person, model, "--command", pipe]
    done = subprocess.run(
        [*command, "--seeds", given.seeds, *flags], stdout=subprocess.PIPE, text=True, check=True
    )
    print(person.parent.name, *flags, done.stdout, sep=" ", end="", file=sys.stderr)
    return [json.loads(line) for line in done.stdout.splitlines()]


def journey_cells(results):
    seconds = median(result["seconds"] if result["arrived"] else LIMIT_S for result in results)
    arrived = sum(result["arrived"] for result in results)
    means = [mean(result[key] for result in results) for key in ("wrong_turns", "bumps", "efforts")]
    return f"{arrived} of {len(results)} | {seconds:.0f} | " + " | ".join(f"{x:.1f}" for x in means)


def parking_cells(results):
    woke_s = [r["wake_s"] for r in results if None not in (r["park_s"], r["wake_s"])]
    hours = len(results) * PARKED_HOURS
    hourly = [sum(result[key] for result in results) / hours for key in ("false_wakes", "moves")]
    waking = f"{median(woke_s):.0f}" if woke_s else "–"
    return f"{len(woke_s)} of {len(results)} | {waking} | {hourly[0]:.2f} | {hourly[1]:.2f}"


def print_table(given, pool, kind, drivers):
    if kind == "park":
        cells, heads = parking_cells, "Park and wake | Waking, s | False wakings an hour | Moves"
    else:
        cells, heads = journey_cells, "Arrive | Median, s | Wrong turns | Bumps | Efforts"
    print(f"\n### {kind}\n\n| Set | EEG | {heads} |\n|---|---|{'--:|' * (heads.count('|') + 1)}")
    for name, people in drivers.items():
        for eeg in given.eeg.split(",") if people else ():
            flags = [*KINDS[kind], *(["--chance"] if eeg == "chance" else [])]
            runs = [pool.submit(travel, given, person, model, flags) for person, model in people]
            results = [result for run in runs for result in run.result()]
            print(f"| `{name}` | {eeg} | {cells(results)} |", flush=True)


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--data", type=Path, default=DATA, help="default: $BCI_DATA")
    parser.add_argument("--program", type=Path, default=DATA.parent / "journey")
    parser.add_argument("--sets", default=",".join(SETS))
    parser.add_argument("--kinds", default=",".join(KINDS))
    parser.add_argument("--eeg", default="meant,chance", help="chance ignores what is meant")
    parser.add_argument("--seeds", default="0,1,2")
    parser.add_argument("--models", type=Path, help="keep the models here, and use any that are")
    parser.add_argument("--jobs", type=int, default=os.cpu_count())
    given = parser.parse_args()
    if not (given.data.is_dir() and given.program.is_dir()):
        sys.exit("Name the recordings with --data, and the journey program with --program.")
    with tempfile.TemporaryDirectory() as scratch, ThreadPoolExecutor(given.jobs) as pool:
        folder, drivers = given.models or Path(scratch), {}
        folder.mkdir(exist_ok=True)
        for name in given.sets.split(","):
            people = sorted(path.parent for path in given.data.glob(f"{SETS[name][0]}/*/drive"))
            people = [person for person in people if "-day" not in person.name]  # each counts once
            models = {person: pool.submit(train, name, person, folder) for person in people}
            trained = [(person, model.result()) for person, model in models.items()]
            drivers[name] = [pair for pair in trained if load_model(pair[1]).card.fit]
            print(f"`{name}`: {len(drivers[name])} of {len(people)} people are fit.", flush=True)
        for kind in given.kinds.split(","):
            print_table(given, pool, kind, drivers)


if __name__ == "__main__":
    main()
