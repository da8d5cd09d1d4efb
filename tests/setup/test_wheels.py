"""`bci doctor` on the compiled firmware, with an operator who watches the motor pins."""

import asyncio
import os
import subprocess
import sys
from functools import partial
from itertools import product
from pathlib import Path

import pytest

from bci_daemon import folders
from bci_daemon.car import frames
from bci_daemon.config.schema import CarSettings
from bci_daemon.service.markers import Marker, stop_is_stored, write_marker
from bci_daemon.setup.doctor import Doctor
from bci_daemon.setup.wheels import SIDES, Seen, judge_wiring
from tests.support.board import Board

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


def examine(board, operator, **car):
    findings = []
    overrides = {"source.device": "unicorn:./none", "car.device": f"serial:{board.port}"}
    overrides |= {f"car.{key}": value for key, value in car.items()}
    asyncio.run(Doctor(findings.append, operator, wheels=None).examine(None, overrides))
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
