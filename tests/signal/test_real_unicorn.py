"""The main job on a real, humming Unicorn's signal: from a sitting to the motor pins."""

from dataclasses import replace
from itertools import cycle

import numpy as np
import pytest

from bci_daemon.config.schema import Settings
from bci_daemon.model_file import load_model
from bci_daemon.pipeline.decoding.scoring import Score
from bci_daemon.recordings.read import read_recording
from bci_daemon.training.options import TrainOptions
from bci_daemon.training.replaying import add_to_score, changes, replay_recording
from bci_daemon.training.train import train_model
from tests.support.board import Board
from tests.support.console import Console
from tests.support.daemon import RunningDaemon, wait_for
from tests.support.emulator import looping
from tests.support.sitting import sit
from tests.support.unicorn import UnicornEmulator

FADE_SAMPLES = 60


class ReplayedPerson:
    """Answers each cue with the next of a recording's trials of that kind."""

    def __init__(self, recording):
        self.channels, self.rate_hz = recording.channels, recording.rate_hz
        trials = {}
        for event in recording.events:
            start, length = (round(s * self.rate_hz) for s in (event.onset_s, event.duration_s))
            samples_uv = recording.samples_uv[:, start : start + length]
            trials.setdefault(event.label, []).append(samples_uv[:, FADE_SAMPLES:-FADE_SAMPLES])
        self._trials = {label: cycle(all_uv) for label, all_uv in trials.items()}
        self._label = "rest"
        self._coming_uv = next(self._trials["rest"])

    def think(self, label):
        if label != self._label:
            self._label, self._coming_uv = label, self._coming_uv[:, :FADE_SAMPLES]

    def generate(self, n_samples):
        if self._coming_uv.shape[1] < n_samples + FADE_SAMPLES:
            before_uv, fading_uv = np.split(self._coming_uv, [-FADE_SAMPLES], axis=1)
            next_uv = next(self._trials[self._label]).copy()
            share = np.linspace(1, 0, FADE_SAMPLES)
            next_uv[:, :FADE_SAMPLES] += share * (fading_uv - next_uv[:, :FADE_SAMPLES])
            self._coming_uv = np.hstack([before_uv, next_uv])
        samples_uv, self._coming_uv = np.split(self._coming_uv, [n_samples], axis=1)
        return samples_uv


@pytest.mark.parametrize("person", ["s001", "s004", "s006"])
def test_closing_the_eyes_is_fit_and_hits_its_cues(data, tmp_path, person):
    sitting, drive = (
        read_recording(data / "eyes-unicorn" / person / part) for part in ("calibration", "drive")
    )
    result = train_model([sitting], tmp_path / "m.onnx", TrainOptions("eyes-closed"))
    lines, score = changes(replay_recording(drive, load_model(result.path), Settings())), Score()
    add_to_score(score, lines, drive, result.card)
    assert result.fit
    assert score.figures().hit_percent >= 90


def test_a_person_calibrates_in_the_console_and_then_turns_the_motor_pins(data, tmp_path):
    folder = data / "eyes-unicorn/s004"
    console = Console()
    console.source.person = ReplayedPerson(read_recording(folder / "calibration"))
    opened = console.source.open

    async def open_as_real():
        return replace(await opened(), simulated=False)

    console.source.open = open_as_real
    with console:
        result = sit(console, {"paradigm": "eyes-closed", "trials": 8, "cue_s": 3, "rest_s": 4})
    assert result["fit"] and not result["simulated"]

    later = looping(read_recording(folder / "drive").samples_uv)
    with Board() as board, UnicornEmulator(tmp_path, later) as headset:
        devices = {"source": headset.device, "car": f"serial:{board.port}"}
        with RunningDaemon(tmp_path, "--arm", model=result["model"], **devices) as daemon:
            wait_for(lambda: any(board.wheels), lambda: daemon.log_text)
            assert any("mains hum" in warning for warning in daemon.status()["warnings"])
