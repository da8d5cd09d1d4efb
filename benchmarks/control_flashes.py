"""What flashing keys stand up to: a later day, jitter in the flashes' times, and shuffled labels.

python -m benchmarks.control_flashes [--models FOLDER]
"""

import argparse
import tempfile
from dataclasses import replace
from pathlib import Path

import numpy as np

from bci_daemon.model_file import load_model
from bci_daemon.recordings.read import read_recording
from bci_daemon.training.train import train_model
from bci_daemon.vocabulary import FLASH
from benchmarks.control import DATA, FIGURES, cells, decode, score, trained

JITTER_S = 0.03  # its standard deviation


def with_flashes(recording, change):
    flashes = [event for event in recording.events if event.label.startswith(FLASH)]
    cues = [event for event in recording.events if not event.label.startswith(FLASH)]
    return replace(recording, events=(*cues, *change(flashes)))


def jittered(recording, rng):
    def change(flashes):
        return [replace(f, onset_s=f.onset_s + rng.normal(0, JITTER_S)) for f in flashes]

    return with_flashes(recording, change)


def shuffled(recording, rng):
    def change(flashes):
        labels = rng.permutation([flash.label for flash in flashes]).tolist()
        return [replace(flash, label=label) for flash, label in zip(flashes, labels, strict=True)]

    return with_flashes(recording, change)


def measure(data, models, scratch):
    rng = np.random.default_rng(0)
    print(f"| Case | {FIGURES} |\n|---|--:|--:|--:|--:|")
    first = trained(data / "p300/s001", models)
    for day in (2, 3):
        paths = sorted(data.glob(f"p300/s001-day{day}/*/*.edf"))
        decoded = [decode(read_recording(path), first) for path in paths]
        print(f"| `s001`'s first model on day {day} | {cells([score(first, decoded)])} |")
    fit = []
    for name in ("p300", "p300-unicorn"):
        driving, both = [], []
        for folder in sorted((data / name).iterdir()):
            sitting, drive = (read_recording(folder / part) for part in ("calibration", "drive"))
            drive = jittered(drive, rng)
            retrained = load_model(train_model([jittered(sitting, rng)], scratch).path)
            for scores, model in ((driving, trained(folder, models)), (both, retrained)):
                scores.append(score(model, [decode(drive, model)]))
            fit.append(train_model([shuffled(sitting, rng)], scratch).fit)
        print(f"| `{name}`, jitter while driving | {cells(driving)} |")
        print(f"| `{name}`, jitter in calibration too | {cells(both)} |", flush=True)
    print(f"\nWith the flashes' labels shuffled, {sum(fit)} of {len(fit)} models are fit.")


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--data", type=Path, default=DATA, help="default: $BCI_DATA")
    parser.add_argument("--models", type=Path, help="keep the models here, and use any that are")
    given = parser.parse_args()
    with tempfile.TemporaryDirectory() as scratch:
        measure(given.data, given.models or Path(scratch), Path(scratch, "changed.onnx"))


if __name__ == "__main__":
    main()
