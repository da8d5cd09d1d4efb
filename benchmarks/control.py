"""Control on real recordings: train on calibration/, replay drive/ and idle.edf, and score.

python -m benchmarks.control [--sets ssvep,eyes] [--plot docs/budgets.png]

The tables come from the commands `bci train` and `bci replay`, with default settings. The plot
replays the same models in this process, at each budget.
"""

import argparse
import json
import os
import subprocess
import sys
import tempfile
from collections import defaultdict
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, field
from pathlib import Path

from bci_daemon.config.schema import VoteSettings
from bci_daemon.model_file import load_model
from bci_daemon.recordings.read import read_recording
from bci_daemon.training.replaying import add_to_score
from bci_daemon.training.scoring import Score

DATA = Path(os.environ.get("BCI_DATA", Path(__file__).resolve().parents[2] / "shared/data"))
VOTES = ("evidence", "majority")
FLAGS = {
    "ssvep": ["--paradigm", "ssvep", "--flicker", "left=13,forward=17,right=21"],
    "imagery-2": ["--paradigm", "motor-imagery"],
    "imagery-4": ["--paradigm", "motor-imagery"],
    "eyes": ["--paradigm", "eyes-closed"],
}
# The least hits, the most unwanted moves, the longest latency.
AIMS = {
    "ssvep": (92, 1.0, 2.7),
    "imagery-2": (45, 1.25, 2.5),
    "imagery-4": (50, 1.25, 2.9),
    "eyes": (95, 0.5, 2.0),
}


@dataclass
class Person:
    folder: Path
    model: Path
    trained: dict
    fit: dict = field(default_factory=dict)  # these three by vote
    drive: dict = field(default_factory=lambda: defaultdict(Score))
    idle: dict = field(default_factory=lambda: defaultdict(Score))

    @property
    def group(self):
        return self.folder.parent.name


def bci(*arguments):
    command = [sys.executable, "-m", "bci_daemon", *map(str, arguments), "--json"]
    done = subprocess.run(command, capture_output=True, text=True, check=False)
    if done.returncode:
        sys.exit(f"{' '.join(command)}\n{done.stderr}")
    return [json.loads(line) for line in done.stdout.splitlines()]


def measure(folder, models, votes):
    model = models / f"{folder.parent.name}-{folder.name}.onnx"
    calibration = sorted(folder.glob("calibration/*.edf"))
    (trained,) = bci("train", *calibration, *FLAGS[folder.parent.name], "--out", model)
    person, card = Person(folder, model, trained), load_model(model).card
    for vote in votes:
        person.fit[vote] = card.why_unfit(VoteSettings(kind=vote)) is None
        for scores, pattern in ((person.drive, "drive/*.edf"), (person.idle, "idle.edf")):
            for path in sorted(folder.glob(pattern)):
                lines = bci("replay", path, "--model", model, "--vote", vote)
                add_to_score(scores[vote], lines, read_recording(path), card)
    print(f"{folder} is done", file=sys.stderr)
    return person


def cells(score):
    figures = score.figures()
    latency = "–" if figures.latency_s is None else f"{figures.latency_s:.1f}"
    return (
        f"{figures.hit_percent:.1f} | {figures.unwanted_per_min:.2f} | "
        f"{figures.astray_percent:.1f} | {latency}"
    )


def print_pooled(people, votes):
    print("| Set | Vote | Hits % | Unwanted a minute | Astray % | Latency s | Aim |")
    print("|---|---|--:|--:|--:|--:|---|")
    for group in dict.fromkeys(person.group for person in people):
        hits, unwanted, latency = AIMS[group]
        for vote in votes:
            score = sum((p.drive[vote] for p in people if p.group == group), Score())
            got = score.figures()
            met = (
                got.hit_percent >= hits
                and got.unwanted_per_min <= unwanted
                and (got.latency_s or latency) <= latency
            )
            aim = f"≥ {hits}, ≤ {unwanted}, ≤ {latency} s: {'met' if met else 'missed'}"
            print(f"| `{group}` | {vote} | {cells(score)} | {aim} |")


def print_verdicts(people, vote):
    fit = [person for person in people if person.fit[vote]]
    idle = sum((person.idle[vote] for person in fit), Score())
    drives = [person.drive[vote].figures() for person in fit]
    borne_out = sum(f.hit_percent >= 25 and f.unwanted_per_min <= 2 for f in drives)
    print(
        f"- {vote}: {len(fit)} of {len(people)} models are fit. On `drive/`, {borne_out} of them "
        f"reach 25 % hits within two unwanted moves a minute. On `idle.edf` they make "
        f"{idle.unwanted} moves in {idle.seconds / 60:.1f} minutes "
        f"({idle.figures().unwanted_per_min:.2f} a minute)."
    )


def print_people(people, vote):
    print(
        "| Person | Fit | Held-out hits % | Hits % | Unwanted a minute | Astray % | Latency s "
        "| Idle moves |\n|---|---|--:|--:|--:|--:|--:|--:|"
    )
    for person in people:
        _, _, point = load_model(person.model).card.vote.choose(VoteSettings(kind=vote))
        idle = person.idle[vote]
        print(
            f"| `{person.group}/{person.folder.name}` | {'yes' if person.fit[vote] else 'no'} | "
            f"{point.figures.hit_percent:.0f} | {cells(person.drive[vote])} | "
            f"{idle.unwanted if idle.seconds else '–'} |"
        )


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--data", type=Path, default=DATA, help="default: $BCI_DATA")
    parser.add_argument("--sets", default=",".join(FLAGS))
    parser.add_argument("--votes", default=",".join(VOTES))
    parser.add_argument("--jobs", type=int, default=os.cpu_count())
    parser.add_argument("--plot", type=Path, help="draw hits against unwanted moves in this file")
    given = parser.parse_args()
    votes = given.votes.split(",")
    folders = [
        calibration.parent
        for name in given.sets.split(",")
        for calibration in sorted(given.data.glob(f"{name}/*/calibration"))
    ]
    if not folders:
        sys.exit(f"There are no recordings in {given.data}. Name their folder with --data.")
    with tempfile.TemporaryDirectory() as models, ThreadPoolExecutor(given.jobs) as pool:
        people = list(pool.map(lambda folder: measure(folder, Path(models), votes), folders))
        print_pooled(people, votes)
        print()
        for vote in votes:
            print_verdicts(people, vote)
        for vote in votes:
            print(f"\n### The {vote} vote\n")
            print_people(people, vote)
        if given.plot:
            from benchmarks.control_plot import plot_budgets

            plot_budgets(people, votes, AIMS, given.plot)


if __name__ == "__main__":
    main()
