"""The link through pyserial and a pseudo-terminal, to the compiled firmware in real time."""

import asyncio
import errno
import os
import termios
import time
from pathlib import Path
from types import SimpleNamespace

import pytest
import serial

from bci_daemon.car import conversation, ports, serial_car
from bci_daemon.car.base import LATE
from bci_daemon.car.factory import make_car
from bci_daemon.car.flashing import Firmware
from bci_daemon.car.frames import Frame, Kind
from bci_daemon.config.schema import CarSettings
from bci_daemon.errors import DeviceError
from tests.support.board import Board
from tests.support.board_rig import OFF
from tests.support.board_waiting import drive_until, until


def car_on(port, **settings):
    return make_car(CarSettings(device=f"serial:{port}", **settings))


@pytest.fixture
def run():
    with asyncio.Runner() as runner:
        yield runner.run


@pytest.fixture
def board():
    with Board() as board:
        yield board


@pytest.fixture
def car(run, board):
    """In mid-drive."""
    car = car_on(board.port)
    run(car.open())
    run(drive_until(car, lambda: board.wheels == (0.5, 0.5)))
    yield car
    run(car.close())


@pytest.fixture
def usb(monkeypatch):
    """Stands in for the kernel's list of USB serial ports."""
    plugged = {}

    def comports():
        names = ("vid", "pid", "serial_number", "location")
        return [
            SimpleNamespace(device=device, **dict(zip(names, identity, strict=True)))
            for device, identity in plugged.items()
        ]

    monkeypatch.setattr(ports.list_ports, "comports", comports)
    return plugged


def test_waits_out_the_reset_that_opening_causes_at_9600_baud(run):
    with Board(Firmware(baud=9600), boot_s=1.6) as board:
        car = car_on(board.port, baud=9600)
        run(car.open())
        run(drive_until(car, lambda: board.wheels == (0.5, 0.5)))
        run(car.close())


def test_a_reset_in_mid_drive_is_named_and_recovered_from(run, board, car):
    board.reset()
    with pytest.raises(DeviceError, match="board has reset"):
        run(car.watch())
    assert (board.wheels, bool(car.status().trouble)) == (OFF, True)
    run(car.open())
    run(drive_until(car, lambda: board.wheels == (0.5, 0.5)))


@pytest.mark.parametrize("writes_block", [True, False])
def test_orders_held_up_are_late_and_never_drive_afterwards(run, board, car, writes_block):
    board.stall(writes_block=writes_block)
    run(until(lambda: board.wheels == OFF))
    changes = len(board.history)
    run(drive_until(car, lambda: car.status().trouble, (-0.5, -0.5)))
    assert car.status().trouble == LATE
    run(asyncio.sleep(0.3))
    board.drain()
    run(until(lambda: not car.status().trouble))
    assert board.history[changes:] == []


def test_writes_that_stay_blocked_lose_the_link(run, board, car, monkeypatch):
    monkeypatch.setattr(conversation, "LOST_AFTER_S", 0.3)
    board.stall()
    with pytest.raises(DeviceError, match="has not answered in time"):
        run(car.watch())


def test_an_order_decided_before_a_pause_does_not_drive_after_it(run, board, car):
    time.sleep(0.6)  # the event loop is frozen, as under SIGSTOP
    while board.wheels != OFF:
        time.sleep(0.01)
    changes = len(board.history)
    car.drive(-0.5, -0.5)
    assert car.status().trouble
    run(asyncio.sleep(0.3))
    assert board.history[changes:] == []


def test_a_pulled_cable_is_found_again_through_its_link(run, board, car):
    device = board.device
    board.unplug()
    car.drive(0.5, 0.5)
    with pytest.raises(DeviceError, match="was disconnected"):
        run(car.watch())
    with pytest.raises(DeviceError, match="does not exist"):
        run(car.open())
    board.plug_in()
    assert board.device != device
    run(car.open())
    run(drive_until(car, lambda: board.wheels == (-0.5, -0.5), (-0.5, -0.5)))


def test_a_pulled_cable_is_found_again_by_its_usb_identity(run, board, usb):
    car = car_on(board.device)
    usb[board.device] = (0x2341, 0x43, "A1", "1-1")
    run(car.open())
    board.plug_in()
    usb.clear()
    usb.update({board.device: (0x2341, 0x43, "A1", "1-2"), "other": (0x2341, 0x43, "B2", "1-1")})
    run(car.open())
    run(drive_until(car, lambda: board.wheels == (0.5, 0.5)))
    run(car.close())


def test_a_clone_without_a_serial_number_is_followed_only_in_its_own_socket(usb):
    finder = ports.PortFinder("/dev/car0")
    usb["/dev/car0"] = (0x1A86, 0x7523, None, "1-1")
    finder.remember("/dev/car0")
    usb["/dev/car1"] = usb.pop("/dev/car0")
    assert finder.find() == "/dev/car1"
    usb["/dev/car1"] = (0x1A86, 0x7523, None, "1-2")
    assert finder.find() == "/dev/car0"


def test_flashing_guesses_the_port_only_when_there_is_no_doubt(usb):
    usb.update({"/dev/built-in": (None,) * 4, "/dev/modem": (0x12D1, 1, None, "1-3")})
    with pytest.raises(DeviceError, match="No Arduino"):
        ports.sole_board()
    usb["/dev/car0"] = (0x2341, 0x43, "A1", "1-1")
    assert ports.sole_board() == "/dev/car0"
    usb["/dev/car1"] = (0x1A86, 0x7523, None, "1-2")
    with pytest.raises(DeviceError, match="/dev/car0, /dev/car1"):
        ports.sole_board()


def test_a_second_user_of_the_port_is_refused_and_the_first_undisturbed(run, board, car):
    with pytest.raises(DeviceError, match="in use by another program"):
        run(car_on(board.port, baud=9600).open())
    run(drive_until(car, lambda: board.wheels == (0.7, 0.7), (0.7, 0.7)))


def test_the_wrong_baud_rate_is_pointed_at(run, board, monkeypatch):
    monkeypatch.setattr(serial_car, "HANDSHAKE_S", 0.3)
    with pytest.raises(DeviceError, match=r"at 9600 baud.*car\.baud"):
        run(car_on(board.port, baud=9600).open())


def test_firmware_of_another_version_is_named(run):
    master, slave = os.openpty()

    async def meet():
        opening = asyncio.create_task(car_on(os.ttyname(slave)).open())
        while not opening.done():
            os.write(master, Frame(Kind.REPORT, 0, 0, version=7).encode())
            await asyncio.sleep(0.03)
        await opening

    with pytest.raises(DeviceError, match="protocol version 7"):
        run(meet())
    os.close(master)
    os.close(slave)


def test_an_abandoned_opening_leaves_no_file_open(run):
    with Board(boot_s=60) as board:
        with pytest.raises(TimeoutError):
            run(asyncio.wait_for(car_on(board.port).open(), 0.2))

        def opened():
            return board.device in map(os.path.realpath, Path("/proc/self/fd").iterdir())

        run(until(lambda: not opened()))


@pytest.mark.parametrize(
    ("name", "cause"),
    [("absent", "does not exist"), ("file", "not a serial"), (".", "not a serial")],
)
def test_a_wrong_path_gets_one_clear_message(run, tmp_path, name, cause):
    (tmp_path / "file").touch()
    with pytest.raises(DeviceError, match=cause):
        run(car_on(tmp_path / name).open())


@pytest.mark.parametrize(
    ("error", "message"),
    [
        (serial.SerialException(errno.EACCES, "no"), "usermod -aG dialout"),
        (termios.error(errno.EIO, "Input/output error"), "cannot be opened"),
    ],
)
def test_a_port_that_refuses_gets_its_cure(run, board, monkeypatch, error, message):
    def refuse(*arguments, **options):
        raise error

    monkeypatch.setattr(serial, "Serial", refuse)
    with pytest.raises(DeviceError, match=message):
        run(car_on(board.port).open())
