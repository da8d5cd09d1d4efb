"""`bci doctor` on the compiled firmware, with an operator who watches the motor pins."""

import asyncio
import math
import os
import re
import subprocess
import sys
from functools import partial
from itertools import product
from pathlib import Path

import pytest

from bci_daemon import folders
from bci_daemon.car import frames
from bci_daemon.car.base import duty_for
from bci_daemon.car.flashing import Firmware
from bci_daemon.car.simulated import FULL_SPEED_M_PER_S, FULL_TURN_RAD_PER_S, SimulatedCar
from bci_daemon.config.schema import CarSettings, Settings
from bci_daemon.service.markers import Marker, stop_is_stored, write_marker
from bci_daemon.setup import car_checks
from bci_daemon.setup.car_checks import SIDES, CarChecks, Seen, judge_wiring
from bci_daemon.setup.doctor import Doctor
from tests.support.board import Board
from tests.support.board_chip import THREE_SONARS
from tests.support.daemon import wait_for
from tests.support.rig import in_virtual_time

KEYS = ("swap_wheels", "invert_left", "invert_right")
EITHER = (False, True)


class Operator:
    """`motors` gives, for the driver's left and right output, its wheel and whether it is
    wired backward."""

    def __init__(self, board, motors=(("left", False), ("right", False)), meanwhile=None):
        self._board, self._motors, self._meanwhile = board, motors, meanwhile
        self._watched = 0

    async def __call__(self, question, answers):
        if "yes" in answers:
            return "yes"
        if "forward" in answers:
            if self._meanwhile:
                self._meanwhile()
                await asyncio.sleep(0.5)
            return "backward" if self._backward else "forward"
        while self._board.wheels != (0, 0):
            await asyncio.sleep(0.02)
        changes = self._board.history[self._watched :]
        self._watched += len(changes)
        ((output, reverse),) = {
            (output, speed < 0)
            for _, *speeds in changes
            for output, speed in enumerate(speeds)
            if speed
        }
        wheel, miswired = self._motors[output]
        self._backward = reverse != miswired
        return wheel


def examine(board, operator, wheels=None, **car):
    findings = []
    overrides = {"source.device": "unicorn:./none", "car.device": f"serial:{board.port}"}
    overrides |= {f"car.{key}": value for key, value in car.items()}
    asyncio.run(Doctor(findings.append, operator, wheels=wheels).examine(None, overrides))
    return {finding.link: finding for finding in findings}


def changes_in(cure):
    return {key: f"`{key}: true`" in cure for key in KEYS if key in cure}


def test_the_cure_mends_a_miswired_car():
    motors = (("right", True), ("left", False))
    with Board() as board:
        first = examine(board, Operator(board, motors))["wheels"]
    assert first.grade == "FAIL"
    assert first.text == "the wheels are swapped; the right wheel turns backward"
    with Board() as board:
        second = examine(board, Operator(board, motors), **changes_in(first.cure))["wheels"]
    assert second.grade == "ok"


@pytest.mark.parametrize("wiring", list(product(EITHER, repeat=3)))
def test_one_cure_suffices_from_any_settings(wiring):
    crossed, *reversed_outputs = wiring

    def watch(now):
        for at, side in enumerate(SIDES):
            output = at ^ now.swap_wheels
            backward = getattr(now, f"invert_{side}") != reversed_outputs[output]
            yield side, Seen(SIDES[output ^ crossed], backward)

    for values in product(EITHER, repeat=3):
        now = CarSettings(**dict(zip(KEYS, values, strict=True)))
        cured = now.model_copy(update=changes_in(judge_wiring(dict(watch(now)), now).cure))
        assert dict(watch(cured)) == {"left": Seen("left"), "right": Seen("right")}


@pytest.mark.parametrize(
    ("left", "right", "told"),
    [("left", "none", "the right wheel"), ("both", "right", "mixed"), ("left", "left", "mixed")],
)
def test_what_no_setting_mends_points_to_the_wires(left, right, told):
    finding = judge_wiring({"left": Seen(left), "right": Seen(right)}, CarSettings())
    assert finding.grade == "FAIL"
    assert told in finding.text + finding.cure


@pytest.mark.parametrize("whose", ["user", "service"])
def test_no_wheel_turns_while_a_stop_is_latched(whose):
    folder = folders.state_folder() if whose == "user" else folders.SYSTEM_STATE_FOLDER
    write_marker(folder, Marker.STOPPED, present=True)
    with Board() as board:
        findings = examine(board, Operator(board))
        assert not board.history
    assert "bci reset" in findings["stop"].cure
    assert findings["wheels"].grade == "skip"
    assert stop_is_stored(folder)


def test_no_wheel_turns_while_the_button_is_down():
    with Board() as board:
        board.set_button(True)
        findings = examine(board, Operator(board))
        assert not board.history
    assert findings["stop"].grade == "FAIL"


@pytest.mark.parametrize("stop", ["button", "latch"])
def test_a_stop_after_the_first_wheel_spares_the_second(stop):
    with Board() as board:
        store = partial(write_marker, folders.state_folder(), Marker.STOPPED, present=True)
        press = board.press_button if stop == "button" else store
        finding = examine(board, Operator(board, meanwhile=press))["wheels"]
        assert not any(change.right for change in board.history)
    assert finding.grade == "FAIL"
    assert "stop" in finding.text


def test_firmware_of_another_version_is_sent_to_flash(monkeypatch):
    monkeypatch.setattr(frames, "VERSION", 2)
    with Board() as board:
        finding = examine(board, Operator(board))["car"]
    assert finding.grade == "FAIL"
    assert "version 1" in finding.text
    assert "bci flash" in finding.cure


def start_doctor(board, *flags, stdin):
    flags = ["--source", "unicorn:./none", "--car", f"serial:{board.port}", *flags]
    return subprocess.Popen(
        [sys.executable, "-m", "bci_daemon", "doctor", *flags],
        stdin=stdin,
        stdout=subprocess.PIPE,
        stderr=subprocess.STDOUT,
        text=True,
    )


@pytest.mark.parametrize(
    ("keys", "told"), [(["", "n"], "not turned"), (["Y", "l", "f", "r", "b"], "invert_right: true")]
)
def test_at_a_terminal_only_a_yes_turns_the_wheels(keys, told):
    keyboard, terminal = os.openpty()
    os.write(keyboard, b"yes\n")  # typed ahead
    with Board() as board, start_doctor(board, stdin=terminal) as process:
        for key in keys:
            while (sign := process.stdout.read(1)) != "]":
                assert sign, "it ended before its question"
            os.write(keyboard, f"{key}\n".encode())
        assert told in process.stdout.read()
        assert bool(board.history) == ("Y" in keys)
    os.close(keyboard)
    os.close(terminal)


@pytest.mark.parametrize(
    ("answers", "told"), [("left\nforward\nright\nforward", "each turns"), ("", "no answer")]
)
def test_without_a_terminal_the_flag_confirms_and_answers_come_from_the_input(answers, told):
    Path("answers").write_text(answers)
    with Board() as board, Path("answers").open() as file:
        assert told in start_doctor(board, "--wheels", stdin=file).communicate()[0]


def test_released_firmware_with_a_sonar_is_sent_to_flash_for_its_range():
    with Board(Firmware(sonar=True, baud=9600), released=True) as board:
        finding = examine(board, Operator(board), wheels=False, baud=9600)["sonars"]
    assert (finding.grade, finding.cure) == ("warn", "Run `bci flash --sonar` again.")


@pytest.mark.parametrize(
    ("left", "grade", "text"),
    [(30, "ok", "front 2.00 m, left 0.30 m, right no echo"), ("stuck", "FAIL", "from: left")],
)
def test_each_sonar_is_read(left, grade, text):
    with Board(THREE_SONARS) as board:
        board.set_sonars(front=200, left=left, right="a clone's no echo")
        finding = examine(board, Operator(board), wheels=False)["sonars"]
    assert finding.grade == grade and text in finding.text


@pytest.mark.parametrize(("hears_the_hand", "grade"), [("left", "ok"), ("right", "FAIL")])
def test_crossed_side_sonars_are_found(hears_the_hand, grade):
    with Board(THREE_SONARS) as board:
        board.set_sonars(**{"front": 200, "left": 90, "right": 90, hears_the_hand: 10})
        assert examine(board, Operator(board))["sides"].grade == grade


class HeavyCar(SimulatedCar):
    """Its motors only hum below `stall_duty`, and gain speed from there. It is its own helper."""

    def __init__(self, stall_duty, gain):
        super().__init__(asyncio.get_running_loop().time, sonars=False, seed=None)
        self._stall_duty, self._gain = stall_duty, gain
        self._seen, self.questions = self.pose, 0

    def drive(self, left, right):
        speeds = (max(abs(duty) - self._stall_duty, 0) * self._gain for duty in (left, right))
        super().drive(*map(math.copysign, speeds, (left, right)))

    def turn_deg(self):
        before, self._seen = self._seen, self.pose
        return math.degrees(self._seen.heading_rad - before.heading_rad)

    async def answer(self, question, answers):
        self.questions += 1
        rolled_cm = 100 * abs(self.pose.place - self._seen.place)
        off_deg = self.turn_deg() - 90
        if "quarter" in answers:
            return "quarter" if abs(off_deg) < 4 else "less" if off_deg < 0 else "more"
        if "cm" in question:
            return min(answers, key=lambda answer: abs(int(answer) - rolled_cm))
        return "no" if "power" in question and rolled_cm < 0.5 else "yes"


def measure_on_floor(monkeypatch, stall_duty, gain, **sections):
    async def measure():
        car = HeavyCar(stall_duty, gain)
        monkeypatch.setattr(car_checks, "make_car", lambda settings: car)
        checks = CarChecks(Settings(**sections), car.answer, wheels=None, floor=True)
        return car, [finding async for finding in checks.run(stopped=False)][-1]

    return in_virtual_time(measure())


@pytest.mark.parametrize(
    ("stall_duty", "gain", "min_duty"), [(0.05, 1, 0.15), (0.33, 2, 0.35), (0.53, 1.5, 0.55)]
)
def test_the_values_found_on_the_floor_make_a_quarter_turn(monkeypatch, stall_duty, gain, min_duty):
    car, finding = measure_on_floor(monkeypatch, stall_duty, gain)
    sections = {"car": {}, "steering": {}}
    for section, key, value in re.findall(r"`(\w+)` section, set `(\w+): (.*)`", finding.cure):
        sections[section][key] = float(value)
    settings = Settings(**sections)
    assert (finding.grade, settings.car.min_duty) == ("warn", min_duty)
    speed = (duty_for(settings.steering.turn_speed, min_duty) - stall_duty) * gain
    turn_rad = speed * FULL_TURN_RAD_PER_S * settings.steering.turn_s
    assert math.degrees(turn_rad) == pytest.approx(90, abs=4)
    speed = (duty_for(0.6, min_duty) - stall_duty) * gain * FULL_SPEED_M_PER_S
    assert 0.6 * settings.steering.full_speed_m_per_s == pytest.approx(speed, abs=0.026)
    assert car.questions <= 16
    assert measure_on_floor(monkeypatch, stall_duty, gain, **sections)[1].grade == "ok"


@pytest.mark.parametrize(
    ("stall_duty", "gain", "told"), [(0.75, 1, "does not roll"), (0.2, 0.15, "no quarter turn")]
)
def test_motors_that_are_too_weak_are_named(monkeypatch, stall_duty, gain, told):
    _, finding = measure_on_floor(monkeypatch, stall_duty, gain)
    assert finding.grade == "FAIL" and told in finding.text and "cells" in finding.cure


def test_a_stop_ends_a_burst_within_100_ms(monkeypatch):
    async def stop_in_mid_burst():
        car = HeavyCar(0, 1)
        monkeypatch.setattr(car_checks, "make_car", lambda settings: car)
        checks = CarChecks(Settings(), car.answer, wheels=None, floor=True)
        running = asyncio.ensure_future(_collect(checks.run(stopped=False)))
        await asyncio.sleep(0.2)
        assert car.pose.left > 0
        write_marker(folders.state_folder(), Marker.STOPPED, present=True)
        await asyncio.sleep(0.1)
        assert car.pose.left == 0
        return await running

    assert "emergency stop" in in_virtual_time(stop_in_mid_burst())[-1].text


async def _collect(findings):
    return [finding async for finding in findings]


def test_on_the_floor_the_duties_reach_the_pins_unscaled_until_bci_stop(bci):
    Path("bci.yaml").write_text("car: {min_duty: 0.6}")
    with Board() as board, start_doctor(board, "--floor", stdin=subprocess.PIPE) as process:
        print("yes", file=process.stdin, flush=True)
        wait_for(lambda: board.history and board.wheels == (0, 0))
        assert max(change[1:] for change in board.history) == (0.4, 0.4)
        changes = len(board.history)
        bci("stop")
        assert "emergency stop" in process.communicate("no\n")[0]
        assert len(board.history) == changes
