import subprocess

import pytest
import yaml
from hypothesis import given
from hypothesis import strategies as st

from bci_daemon.car.simulated import Pose
from bci_daemon.config.schema import SteeringSettings
from bci_daemon.pipeline.control.steering import wheel_speeds
from bci_daemon.practice.course import FLAGS, Attempt, move_towards
from bci_daemon.vocabulary import MOVES
from tests.support.terminal import Terminal
from tests.support.toy import toy_model_bytes


class Run:
    """Steps of the default length, with a second's standstill before each."""

    def __init__(self, **steering):
        self.attempt, self.pose, self.now_s = Attempt(), Pose(), 100.0
        self._steering = SteeringSettings(**steering)

    def step(self, *moves):
        for move in moves:
            for order in ["stop"] * 10 + [move] * (6 if move in ("left", "right") else 10):
                left, right = wheel_speeds(order, self._steering, 1)
                pose = Pose(self.pose.x_m, self.pose.y_m, self.pose.heading_rad, left, right)
                pose, self.now_s = pose.after(0.1), self.now_s + 0.1
                self.pose = self.attempt.observe(pose, self.now_s, moving=order != "stop") or pose


def test_the_course_takes_eleven_default_steps_and_is_timed_from_the_first_move():
    run, steps = Run(), 0
    while not run.attempt.finished:
        run.step(move_towards(run.pose, FLAGS[run.attempt.flags_reached]))
        steps += 1
    finish_s = run.attempt.elapsed_s
    run.step("forward", "forward", "forward")
    assert (steps, run.attempt.collisions, run.attempt.elapsed_s) == (11, 0, finish_s)
    assert finish_s == pytest.approx(10 + 8 + 2 * 0.6 + 0.3, abs=0.11)


def test_a_wall_stops_the_car_and_each_move_into_it_counts_once():
    run = Run()
    run.step("backward")
    assert run.attempt.collisions == 0
    run.step("backward", "backward", "left", "forward")
    assert run.attempt.collisions == 2
    assert (run.pose.x_m, run.pose.y_m) == pytest.approx((-0.33, 0.3), abs=0.021)


def test_flags_count_only_in_their_order():
    attempt = Attempt()
    attempt.observe(Pose(*FLAGS[2]), 0, moving=True)
    assert attempt.flags_reached == 0


@given(st.lists(st.sampled_from(MOVES), max_size=25), st.floats(0.1, 1))
def test_no_route_leaves_the_course(moves, turn_speed):
    run = Run(drive_speed=1, turn_speed=turn_speed)
    run.step(*moves)
    lanes = [(0.45, 0), (1.35, 0.9)]
    assert any(abs(run.pose.x_m - x) <= 0.9 and abs(run.pose.y_m - y) <= 0.45 for x, y in lanes)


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
