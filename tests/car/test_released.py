"""The first release's firmware and host code, each against its present counterpart.

`released/` holds the images that its `bci flash --build-only` built, and its three protocol
modules, unchanged.
"""

import sys
from types import ModuleType

import pytest

from bci_daemon.car.flashing import Firmware
from tests.support.board_chip import DEFAULT, RELEASED, THREE_SONARS, THREE_SONARS_AT_9600
from tests.support.board_rig import OFF

ONE_SONAR_AT_9600 = Firmware(sonar=True, baud=9600)


@pytest.fixture
def released_host(monkeypatch):
    package = ModuleType("released_car")
    monkeypatch.setitem(sys.modules, package.__name__, package)
    for name in ("base", "frames", "conversation"):
        module = ModuleType(f"released_car.{name}")
        monkeypatch.setitem(sys.modules, module.__name__, module)
        setattr(package, name, module)
        source = (RELEASED / f"{name}.py.txt").read_text()
        source = source.replace("bci_daemon.car", "released_car")
        exec(source.replace("config.car", "config.schema"), vars(module))
    return package.conversation.Conversation


def drives_and_halts(line):
    troubles = line.connect().steer(1.0)
    steady = line.wheels == (0.6, 0.6) and OFF not in [change[1:] for change in line.history]
    line.host.halt()
    line.run(0.05)
    return (troubles, steady, line.wheels) == ({None}, True, OFF)


def refuses_an_obstacle(line):
    line.set_sonars(front=10)
    line.steer()
    return line.wheels == OFF and line.host.status().obstacle


@pytest.mark.parametrize("firmware", [DEFAULT, ONE_SONAR_AT_9600])
def test_released_firmware_drives_and_reports_no_ranges(make_line, firmware):
    line = make_line(firmware, released=True)
    assert drives_and_halts(line)
    assert line.host.status().ranges is None
    assert not (line.host.awaits_echoes or line.host.status().faulty_sonars)
    assert refuses_an_obstacle(line) == firmware.sonar


@pytest.mark.parametrize("firmware", [DEFAULT, THREE_SONARS, THREE_SONARS_AT_9600])
def test_the_released_host_drives_the_present_firmware(make_line, released_host, firmware):
    line = make_line(firmware, host=released_host)
    assert drives_and_halts(line)
    assert line.host.status().firmware == "protocol 1, L298N" + ", sonar" * firmware.sonar
    assert refuses_an_obstacle(line) == firmware.sonar
