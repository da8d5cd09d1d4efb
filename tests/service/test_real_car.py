"""`bci run` between an emulated Unicorn and the compiled firmware in simavr."""

import signal
import time
from contextlib import contextmanager

import pytest

from tests.support.board import Board
from tests.support.board_chip import THREE_SONARS
from tests.support.daemon import RunningDaemon, wait_for
from tests.support.emulator import ToyPerson
from tests.support.models import noise_model
from tests.support.unicorn import UnicornEmulator

STILL = (0, 0)


class Chain:
    def __init__(self, person, board, daemon):
        self.person, self.board, self.daemon = person, board, daemon

    def drive(self):
        """A left turn: the left wheel goes back and the right one forward."""
        self.daemon.drive(
            self.person, "left", lambda: self.board.wheels[0] < 0 < self.board.wheels[1]
        )

    def stays_still(self, seconds=2):
        """The person is still thinking "left"."""
        wait_for(lambda: self.board.wheels == STILL)
        changes = len(self.board.history)
        time.sleep(seconds)
        assert len(self.board.history) == changes


@pytest.fixture
def chain(tmp_path):
    @contextmanager
    def start(board=None, **settings):
        person = ToyPerson()
        with board or Board() as board, UnicornEmulator(tmp_path, person) as headset:
            devices = {"source": headset.device, "car": f"serial:{board.port}"}
            steering = {"mode": "hold", "max_hold_s": 30}
            with RunningDaemon(
                tmp_path, "--arm", steering=steering, **devices, **settings
            ) as daemon:
                yield Chain(person, board, daemon)

    return start


@pytest.mark.parametrize("name", ["SIGTERM", "SIGINT", "SIGKILL"])
def test_a_signal_in_mid_drive_stops_the_motors(chain, name):
    with chain() as run:
        run.drive()
        run.daemon.process.send_signal(signal.Signals[name])
        assert run.daemon.process.wait(60) == (-signal.SIGKILL if name == "SIGKILL" else 0)
        run.stays_still(0.5)
        if name != "SIGKILL":  # told to stop, rather than left to the lease
            assert run.daemon.log("command")[-1]["command"] == "stop"


def test_what_queued_up_while_the_daemon_was_frozen_never_drives(chain):
    with chain() as run:
        run.drive()
        run.daemon.process.send_signal(signal.SIGSTOP)
        run.stays_still(5)
        run.daemon.process.send_signal(signal.SIGCONT)
        run.stays_still(4)
        assert run.daemon.status()["gate"] != "armed"
        run.drive()


def test_the_board_resets_in_mid_drive(chain):
    with chain() as run:
        run.drive()
        run.board.reset()
        wait_for(lambda: any("reset" in line for line in run.daemon.notifications))
        assert any("reset" in entry.get("reason", "") for entry in run.daemon.log("gate"))
        run.stays_still()
        run.drive()


@pytest.mark.parametrize("writes_block", [True, False])
def test_the_port_stalls_and_then_drains(chain, bci, writes_block):
    with chain() as run:
        run.drive()
        run.board.stall(writes_block=writes_block)
        run.daemon.until_told("car")
        run.stays_still(0.5)
        assert bci("status").returncode == 0
        run.board.drain()
        run.stays_still()
        run.drive()


def test_the_cable_is_pulled_and_comes_back_under_another_name(chain):
    with chain() as run:
        run.drive()
        run.board.unplug()
        run.daemon.until_told(run.board.port)
        run.stays_still(0.5)
        run.board.plug_in()
        run.stays_still()
        run.drive()


def test_the_button_latches_until_a_reset(chain, bci):
    with chain() as run:
        run.drive()
        run.board.press_button()
        assert run.daemon.until_told("button on the car")["gate"] == "stopped"
        run.stays_still(1)
        assert bci("reset").stdout.startswith("disarmed")
        run.drive()


def test_a_model_trained_on_noise_leaves_the_motors_off_and_says_why(chain):
    with chain(model=noise_model()) as run:
        run.person.think("left")
        run.daemon.until_told("the model is not fit")
        wait_for(lambda: run.daemon.status()["car"]["connected"])
        time.sleep(7)  # longer than arming takes
        assert {entry["state"] for entry in run.daemon.log("gate")} == {"disarmed"}
        assert all(change[1:] == STILL for change in run.board.history)


def test_the_first_releases_firmware_still_drives(chain):
    with chain(Board(released=True)) as run:
        run.drive()
        assert run.daemon.status()["warnings"] == []


def test_a_dead_side_sonar_is_a_warning_and_the_car_drives_on(chain):
    board = Board(THREE_SONARS)
    board.set_sonars(front=100, left="dead", right="no echo")
    with chain(board) as run:
        run.drive()
        status = run.daemon.status()
        assert status["car"]["faulty_sonars"] == ["left"]
        assert "the left sonar does not answer" in status["warnings"][0]
