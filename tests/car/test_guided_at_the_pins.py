"""A real recording, the pipeline, the link and the firmware, all on the emulated chip's clock."""

from itertools import groupby

import numpy as np

from bci_daemon.config.schema import Settings
from bci_daemon.model_file import load_model
from bci_daemon.pipeline.control.gate import State
from bci_daemon.pipeline.pipeline import Pipeline
from bci_daemon.recordings.read import read_recording
from bci_daemon.stream import Chunk, StreamInfo
from bci_daemon.training.options import TrainOptions
from bci_daemon.training.train import train_model
from tests.support.board_chip import THREE_SONARS
from tests.support.board_rig import OFF


def test_a_real_unicorn_recording_drives_guided_moves(data, make_line, tmp_path):
    """The way ahead and to the right is shut. Each turn to the left finds 1 m of corridor."""
    person = data / "eyes-unicorn/s001"
    calibration = [read_recording(path) for path in person.glob("calibration/*.edf")]
    trained = train_model(calibration, tmp_path / "eyes.onnx", TrainOptions("eyes-closed"))
    recording = read_recording(next(person.glob("drive/*.edf")))
    info = StreamInfo("recording", recording.rate_hz, recording.channels)
    settings = Settings(steering={"mode": "guided"})
    pipeline = Pipeline.for_replay(load_model(trained.path), settings, info)
    line = make_line(THREE_SONARS).connect()

    chosen, pins, front_cm, running = [], [], 30.0, False
    for tick, samples_uv in enumerate(np.split(recording.samples_uv[:, :7500], 300, axis=1)):
        left, right = line.wheels
        if left < 0 < right:
            front_cm, running = 100.0, True
        front_cm -= 5 * (left + right) / 2
        noise_cm = tick % 7 / 10
        running &= bool(left or right)
        left_cm = 30 if running else 100
        line.set_sonars(front=front_cm + noise_cm, left=left_cm + noise_cm, right=30 + noise_cm)
        pipeline.sense(line.host.status().ranges)
        (decision,) = pipeline.push(Chunk(samples_uv))
        line.host.set_armed(decision.gate is State.ARMED)
        if any(decision.wheels):
            line.host.drive(*decision.wheels)
        else:
            line.host.halt()
        line.run(0.1)
        chosen += [decision.chosen] if decision.chosen else []
        pins.append(tuple(np.sign(np.round(line.wheels, 1))))
        assert any(decision.wheels) or line.wheels == OFF
        assert front_cm > 25, "the daemon stops before the firmware has to"

    assert chosen[0] == "left"
    still, turn, pause, run, end = [(k, len(list(ticks))) for k, ticks in groupby(pins)][:5]
    assert [still[0], turn, pause[0], run[0], end[0]] == [OFF, ((-1, 1), 6), OFF, (1, 1), OFF]
    assert 21 <= run[1] <= 27  # 72 cm at 30 cm a second
