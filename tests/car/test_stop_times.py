"""At the pins of the compiled firmware, on the emulated clock."""

import pytest

from bci_daemon.car.flashing import Driver, Firmware
from tests.support.board_chip import THREE_SONARS_AT_9600
from tests.support.board_faults import FAULTS, stop_time_ms

BUILDS = [Firmware(), THREE_SONARS_AT_9600, Firmware(driver=Driver.TB6612, sonar=True)]


@pytest.mark.parametrize("fault", FAULTS)
@pytest.mark.parametrize("firmware", BUILDS, ids=lambda firmware: firmware.name)
def test_the_pins_are_off_in_time(firmware, fault):
    assert 0 < stop_time_ms(fault, firmware) < FAULTS[fault][1]


@pytest.mark.parametrize("fault", ["silence", "the button"])
def test_skipping_idle_turns_does_not_flatter_the_emulated_chip(fault):
    exact_ms = stop_time_ms(fault, Firmware(), dozes=False)
    assert stop_time_ms(fault, Firmware()) == pytest.approx(exact_ms, abs=2.5)
