"""Real EEG to motor pins: train, run in real time, and score what the firmware's pins did."""

import json
import subprocess
import tempfile
import time
from itertools import groupby
from pathlib import Path

import numpy as np

from bci_daemon.pipeline.decoding.scoring import Score
from bci_daemon.recordings.read import read_recording
from benchmarks.processes import BCI, DRIVE, isolate, launched, train_on_calibration
from tests.support.board import Board

MOVES = {(1, 1): "forward", (-1, -1): "backward", (-1, 1): "left", (1, -1): "right"}


def move_of(change):
    return MOVES.get((np.sign(change.left), np.sign(change.right)), "stop")


def main():
    with tempfile.TemporaryDirectory() as name, Board() as board:
        isolate(name)
        model = Path(name, "model.onnx")
        print("fit:", train_on_calibration(model)["fit"])
        flags = ["--source", f"replay:{DRIVE}", "--model", model, "--car", f"serial:{board.port}"]
        with launched([*BCI, "run", *flags, "--arm"], stderr=subprocess.PIPE) as daemon:
            for line in daemon.stderr:
                if json.loads(line)["event"] == "headset connected":
                    began_s = time.monotonic()
        runs = groupby(board.history, move_of)
        changes = [(next(run).time_s - began_s, move) for move, run in runs]
    recording, score = read_recording(DRIVE), Score()
    cues = [
        (event.onset_s, event.onset_s + event.duration_s, event.label) for event in recording.events
    ]
    score.add(changes, cues, recording.samples_uv.shape[1] / recording.rate_hz)
    moves = sum(move != "stop" for _, move in changes)
    print(f"{moves - score.unwanted} of {moves} moves at the pins were cued:", score.figures())


if __name__ == "__main__":
    main()
