import subprocess

import yaml

from tests.support.terminal import Terminal
from tests.support.toy import toy_model_bytes


def test_a_simulated_person_drives_the_course_and_the_real_car_is_never_opened(bci, tmp_path):
    long_steps = {"drive_speed": 1, "drive_s": 1.8}
    config = {"source": "sim", "car": f"serial:{tmp_path}/absent", "steering": long_steps}
    (tmp_path / "bci.yaml").write_text(yaml.safe_dump(config))
    lesson = bci("practice", stdin=subprocess.DEVNULL, cwd=tmp_path)
    assert lesson.returncode == 0, lesson.stderr
    assert lesson.stdout.startswith("Finished: ")
    assert "3 of 3 flags" in lesson.stdout and "The EEG was simulated" in lesson.stdout


def test_arrow_keys_make_the_simulated_person_think():
    with Terminal("practice", "--source", "sim") as terminal:
        terminal.expect("\x1b[1;32marmed")
        terminal.type("\x1b[B")
        terminal.expect("\x1b[1mbackward")
        terminal.type("q")
        terminal.expect("Left: ")
        assert terminal.status() == 0


def test_a_model_that_can_only_turn_is_refused(bci, tmp_path):
    model = tmp_path / "turns.onnx"
    model.write_bytes(toy_model_bytes(commands=("rest", "left", "right", "stop")))
    refused = bci("practice", "--source", "sim", "--model", model)
    assert refused.returncode == 1
    assert "steering.words" in refused.stderr
