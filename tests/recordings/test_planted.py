"""A pattern planted under "left" turns the car left after import, training and replay."""

from dataclasses import replace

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
from tests.support import files


def sitting(seed, trials):
    cued = simulate_recording(SimulatedPerson("motor-imagery", seed), ("right", "left"), trials)
    others = [Event(0.5, 1, "attention"), Event(2, 1, "zero")]  # sorted, they shift any numbering
    return replace(cued, events=(*others, *cued.events))


WRITERS = {
    "a.bdf": files.write_edf,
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
