"""Control on real recordings: train on calibration/, replay drive/ and idle.edf, and score.

python -m benchmarks.control [--sets ssvep,eyes] [--models FOLDER] [--plot budgets.png]

Models come from `bci train` with default settings. Each recording is decoded once, by the pipeline
that drives, and then voted on with each vote and budget.
"""

import argparse
import json
import os
import subprocess
import sys
import tempfile
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

from matplotlib.figure import Figure

from bci_daemon.config.schema import Settings, VoteSettings
from bci_daemon.model_file import load_model
from bci_daemon.pipeline.decoding.scoring import Score
from bci_daemon.pipeline.pipeline import Pipeline
from bci_daemon.recordings.read import read_recording
from bci_daemon.training.replaying import chunks, replay_recording
from bci_daemon.training.thresholds import DecodedRecording, score_threshold
from bci_daemon.training.validation.trials import find_cues, key_cues

DATA = Path(os.environ.get("BCI_DATA", Path(__file__).resolve().parents[2] / "shared/data"))
FLAGS = {
    "p300": ["--paradigm", "p300"],
    "p300-unicorn": ["--paradigm", "p300"],
    "ssvep": ["--paradigm", "ssvep", "--flicker", "left=13,forward=17,right=21"],
    "eyes": ["--paradigm", "eyes-closed"],
    "eyes-unicorn": ["--paradigm", "eyes-closed"],
    "imagery-2": ["--paradigm", "motor-imagery"],
    "imagery-4": ["--paradigm", "motor-imagery"],
    "imagery-unicorn": ["--paradigm", "motor-imagery"],
}
VOTES = {
    "evidence": {"color": "#0b6bcb", "marker": "o"},
    "majority": {"color": "#b35900", "marker": "s"},
}
BUDGETS = (0.1, 0.25, 0.5, 1, 2, 3, 5)
FIGURES = "Hits % | Unwanted a minute | Astray % | Latency s"
# `everyday/` has no cues, so each headset is read with one model that was trained on such a one.
EVERYDAY = {"insight": "eyes/insight", "unicorn": "eyes-unicorn/s001"}
SETTLED_S = 5.0


def bci(*arguments):
    command = [sys.executable, "-m", "bci_daemon", *map(str, arguments), "--json"]
    done = subprocess.run(command, capture_output=True, text=True, check=False)
    if done.returncode:
        sys.exit(f"{' '.join(command)}\n{done.stderr}")
    return [json.loads(line) for line in done.stdout.splitlines()]


def trained(folder, models):
    path = models / f"{folder.parent.name}-{folder.name}.onnx"
    if not path.exists():
        calibration = sorted(folder.glob("calibration/*.edf"))
        bci("train", *calibration, *FLAGS[folder.parent.name], "--out", path)
    return load_model(path)


def decode(recording, model):
    pipeline = Pipeline.for_replay(model, Settings(), recording.info)
    pipeline.flashed(recording.flashes)
    readings = [read() for chunk in chunks(recording) for read in pipeline.accept(chunk, None)]
    cues = (key_cues if model.card.flashes else find_cues)(recording, {})
    return DecodedRecording(
        readings, [(c.onset_s, c.onset_s + c.duration_s, c.label) for c in cues]
    )


def score(model, decoded, vote="evidence", budget=None):
    _, _, point = model.card.vote.choose(VoteSettings(kind=vote, unwanted_per_min=budget))
    return score_threshold(model.card, decoded, vote, point.threshold)


def cells(scores):
    figures = sum(scores, Score()).figures()
    latency = "–" if figures.latency_s is None else f"{figures.latency_s:.1f}"
    return (
        f"{figures.hit_percent:.1f} | {figures.unwanted_per_min:.2f} | "
        f"{figures.astray_percent:.1f} | {latency}"
    )


class Person:
    def __init__(self, folder, models):
        self.name = f"{folder.parent.name}/{folder.name}"
        self.model = trained(folder, models)
        self.drive, self.idle = (
            [decode(read_recording(path), self.model) for path in sorted(folder.glob(pattern))]
            for pattern in ("drive/*.edf", "idle.edf")
        )
        print(f"{self.name} is decoded", file=sys.stderr)

    def is_fit(self, vote):
        return self.model.why_unfit(VoteSettings(kind=vote)) is None


def print_pooled(sets):
    print(f"| Set | Vote | Fit | {FIGURES} |\n|---|---|--:|--:|--:|--:|--:|")
    for name, people in sets.items():
        for vote in VOTES:
            fit = f"{sum(person.is_fit(vote) for person in people)} of {len(people)}"
            scores = [score(person.model, person.drive, vote) for person in people]
            print(f"| `{name}` | {vote} | {fit} | {cells(scores)} |")


def print_verdicts(people):
    fit = [person for person in people if person.is_fit("evidence")]
    idle = sum((score(person.model, person.idle) for person in fit), Score())
    drives = [score(person.model, person.drive).figures() for person in fit]
    borne_out = sum(f.hit_percent >= 25 and f.unwanted_per_min <= 2 for f in drives)
    print(
        f"\n{len(fit)} of {len(people)} models are fit. On `drive/`, {borne_out} of them reach "
        f"25 % hits within two unwanted moves a minute. On `idle.edf` they make {idle.unwanted} "
        f"moves in {idle.seconds / 60:.1f} minutes."
    )


def print_people(people):
    print(f"\n| Person | Fit | Held-out hits % | {FIGURES} |\n|---|---|--:|--:|--:|--:|--:|")
    for person in people:
        fit, held_out = person.is_fit("evidence"), person.model.card.held_out.figures
        print(
            f"| `{person.name}` | {'yes' if fit else 'no'} | {held_out.hit_percent:.0f} | "
            f"{cells([score(person.model, person.drive)])} |"
        )


def print_everyday(data, people):
    """The wait for rest afterwards is left out, as it depends on whose model it is."""
    models = {person.name: person.model for person in people}
    for headset, name in EVERYDAY.items():
        paths = sorted(data.glob(f"everyday/{headset}-*.edf")) if name in models else ()
        held = [
            decision.reason_kind not in ("", "waiting_for_rest")
            for path in paths
            for decision in replay_recording(read_recording(path), models[name], Settings())
            if decision.t_s > SETTLED_S
        ]
        if held:
            print(f"\nOn `everyday/{headset}-*`, {sum(held) / len(held):.1%} of the time is held.")


def plot_budgets(sets, path):
    rows = -(-len(sets) // 4)
    figure = Figure(figsize=(11, 3 * rows), layout="constrained")
    panels = figure.subplots(rows, min(4, len(sets)), sharey=True, squeeze=False)
    for (name, people), panel in zip(sets.items(), panels.flat, strict=False):
        for vote, style in VOTES.items():
            curve = [
                sum((score(p.model, p.drive, vote, budget) for p in people), Score()).figures()
                for budget in BUDGETS
            ]
            points = [(figures.unwanted_per_min, figures.hit_percent) for figures in curve]
            panel.plot(*zip(*points, strict=True), markersize=4, label=vote, **style)
        panel.set(title=name, xlabel="unwanted moves a minute", xlim=(-0.1, 5), ylim=(0, 103))
        panel.spines[["top", "right"]].set_visible(False)
    for panel in panels[:, 0]:
        panel.set_ylabel("cues hit, %")
    panels[0, 0].legend(loc="lower right", frameon=False)
    figure.savefig(path, dpi=100)


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--data", type=Path, default=DATA, help="default: $BCI_DATA")
    parser.add_argument("--sets", default=",".join(FLAGS))
    parser.add_argument("--models", type=Path, help="keep the models here, and use any that are")
    parser.add_argument("--jobs", type=int, default=os.cpu_count())
    parser.add_argument("--plot", type=Path, help="draw hits against unwanted moves in this file")
    given = parser.parse_args()
    folders = {
        name: [path.parent for path in sorted(given.data.glob(f"{name}/*/calibration"))]
        for name in given.sets.split(",")
    }
    if not all(folders.values()):
        sys.exit(f"Not all these sets are in {given.data}. Name their folder with --data.")
    with tempfile.TemporaryDirectory() as scratch, ThreadPoolExecutor(given.jobs) as pool:
        models = given.models or Path(scratch)
        jobs = {name: [pool.submit(Person, f, models) for f in folders[name]] for name in folders}
        sets = {name: [job.result() for job in jobs[name]] for name in jobs}
    everyone = [person for people in sets.values() for person in people]
    print_pooled(sets)
    print_verdicts(everyone)
    print_people(everyone)
    print_everyday(given.data, everyone)
    if given.plot:
        plot_budgets(sets, given.plot)


if __name__ == "__main__":
    main()
