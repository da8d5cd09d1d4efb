"""A pattern planted under "left" turns the car left after import, training and replay."""

import json
from dataclasses import replace

import numpy as np
import pytest

from bci_daemon.config.schema import Settings
from bci_daemon.model_file import load_model
from bci_daemon.recordings.export import write_bids
from bci_daemon.recordings.read import read_recording
from bci_daemon.recordings.recording import Event
from bci_daemon.sources.person import SimulatedPerson
from bci_daemon.sources.simulated_recording import simulate_recording
from bci_daemon.training.options import TrainOptions
from bci_daemon.training.replaying import changes, replay_recording
from bci_daemon.training.train import train_model
from bci_daemon.training.windows import Windows
from tests.support import files
from tests.support.models import simulated_model


def sitting(seed, trials):
    cued = simulate_recording(SimulatedPerson("motor-imagery", seed), ("right", "left"), trials)
    others = [Event(0.5, 1, "attention"), Event(2, 1, "zero")]  # sorted, they shift any numbering
    return replace(cued, events=(*others, *cued.events))


WRITERS = {
    "a.vhdr": files.write_brainvision,
    "a.xdf": files.write_lab_xdf,
    "unicorn.csv": files.write_unicorn_csv,
    "emotiv.csv": files.write_emotiv_csv,
    "bids": lambda recording, path: write_bids([recording], path)[0],
}


def replayed(recording, model_path):
    return list(changes(replay_recording(recording, load_model(model_path), Settings())))


@pytest.mark.parametrize("name", WRITERS)
def test_left_turns_left(tmp_path, name):
    calibration = read_recording(WRITERS[name](sitting(1, 6), tmp_path / name))
    model = train_model([calibration], tmp_path / "model.onnx", TrainOptions("motor-imagery"))
    drive = sitting(2, 2)
    lines = replayed(
        read_recording(files.write_edf(replace(drive, events=()), tmp_path / "d.edf")), model.path
    )
    moves = [line for line in lines if line.get("command") in ("left", "right")]
    cues = [event for event in drive.events if event.label in ("left", "right")]
    firsts = [next(move for move in moves if move["t"] >= cue.onset_s) for cue in cues]
    assert [move["command"] for move in firsts] == [cue.label for cue in cues]


def test_trigger_codes_through_the_command_line(bci, tmp_path):
    cued = sitting(1, 6)
    codes = {"": 0, "attention": 9, "zero": 8, "rest": 7, "left": 2, "right": 1}
    status = np.array([codes[label] for label in files.labels_by_sample(cued)])
    rows = dict(zip(cued.channels, cued.samples_uv, strict=True))
    path = files.write_plain_edf(tmp_path / "a.bdf", rows | {"Status": status}, 250)
    model = tmp_path / "model.onnx"
    bci(
        "train",
        path,
        "--paradigm",
        "motor-imagery",
        "--map",
        "1=right,2=left,7=rest",
        "--out",
        model,
    )
    drive = simulate_recording(SimulatedPerson("motor-imagery", 2), ("left",), 1)
    done = bci(
        "replay", files.write_unicorn_csv(drive, tmp_path / "b.csv"), "--model", model, "--json"
    )
    commands = [json.loads(line).get("command") for line in done.stdout.splitlines()]
    assert set(commands) & {"left", "right"} == {"left"}


def test_no_window_spans_a_gap(tmp_path):
    thinking = simulate_recording(SimulatedPerson("motor-imagery", 2), ("left",), 1, cue_s=16)
    indices = np.arange(thinking.samples_uv.shape[1])
    counter = indices + 500 * (indices >= 2500)
    found = read_recording(files.write_unicorn_csv(thinking, tmp_path / "a.csv", counter))
    model = simulated_model("motor-imagery")
    signal = load_model(model).card.signal
    windows = Windows([found], signal)
    ends_s = windows.t_s[windows.usable]
    assert ends_s.min() < 10 < ends_s.max()
    assert not np.any((ends_s > 10.001) & (ends_s < 10 + signal.window_s))
    holds_s = [line["t"] for line in replayed(found, model) if line.get("gate") == "holding"]
    assert any(10 <= t_s <= 10.2 for t_s in holds_s)
