"""What the compiled firmware does at the motor pins."""

from itertools import pairwise

import pytest

from bci_daemon.car.flashing import Driver, Firmware
from bci_daemon.car.frames import Build, Kind, State, hello_payload
from tests.support.board_rig import OFF

WITH_OPTIONS = Firmware(driver=Driver.TB6612, sonar=True)
PLAIN = {"swap": False, "invert_left": False, "invert_right": False}


def high_pins(rig):
    return {pin for pin in range(3, 11) if rig.levels[pin]}


@pytest.mark.parametrize(
    ("wheels", "pins"),
    [
        ((0.6, 0.6), {5, 7, 6, 9}),
        ((-0.6, -0.6), {5, 8, 6, 10}),
        ((-0.5, 0.5), {5, 8, 6, 9}),
        ((0.3, 0.0), {5, 7}),
        ((0.0, -0.3), {6, 10}),
    ],
)
def test_default_wiring(rig, wheels, pins):
    rig.arm().cruise(*wheels)
    assert (rig.wheels, high_pins(rig)) == (wheels, pins)
    assert State.MOVING in rig.report.state
    rig.order(Kind.HALT)
    assert high_pins(rig) == set()


@pytest.mark.parametrize(
    ("fix", "wheels"),
    [("swap", (0.6, 0.3)), ("invert_left", (-0.3, 0.6)), ("invert_right", (0.3, -0.6))],
)
def test_the_handshake_puts_crossed_wires_right(rig, fix, wheels):
    rig.arm(hello_payload(**PLAIN | {fix: True}))
    assert rig.cruise(0.3, 0.6).wheels == wheels


def test_speed_is_capped_whatever_the_host_asks(rig):
    rig.arm().cruise(1.27, -1.28, duration_s=0.4)
    assert rig.wheels == (0.8, -0.8)


@pytest.mark.parametrize(("asked_s", "granted_s"), [(0.05, 0.05), (0.25, 0.25), (0.255, 0.25)])
def test_the_lease_is_as_asked_up_to_its_cap(rig, asked_s, granted_s):
    rig.arm().run(0.3)
    sent_s = rig.now_s
    rig.deliver(rig.drive_frame(lease_s=asked_s, age_ms=5))
    rig.run(0.3)
    assert rig.off_since_s() - sent_s == pytest.approx(granted_s + 0.002, abs=0.002)


def test_an_order_that_travelled_long_gets_a_shorter_lease(rig):
    rig.arm().run(0.2)
    sent_s = rig.now_s
    rig.deliver(rig.drive_frame(age_ms=120))
    rig.run(0.3)
    assert rig.off_since_s() - sent_s == pytest.approx(0.29 - 0.12, abs=0.005)


@pytest.mark.parametrize("millis", [0, 2**32 - 100, 2**32 - 400, 2**31 - 400])
def test_ramps_up_then_never_falters_even_across_the_wrap(rig, millis):
    rig.set_millis(millis)
    rig.run(0.04)
    rig.arm().cruise(duration_s=0.8)
    speeds = [change.left for change in rig.history]
    assert all(0 < after - before < 0.021 for before, after in pairwise([0, *speeds]))
    assert rig.history[-1].time_s - rig.history[0].time_s == pytest.approx(0.12, abs=0.01)


def test_slows_down_at_once(rig):
    rig.arm().cruise().cruise(0.2, 0.2)
    assert [change.left for change in rig.history[-2:]] == [0.6, 0.2]


@pytest.mark.parametrize("halted_first", [False, True])
@pytest.mark.parametrize("speed", [0.6, -0.6])
def test_pauses_before_reversing(rig, speed, halted_first):
    rig.arm().cruise(speed, speed)
    changes = len(rig.history)
    if halted_first:
        rig.order(Kind.HALT)
    rig.cruise(-speed, -speed, duration_s=0.3)
    off, reversed_ = rig.history[changes : changes + 2]
    assert off[1:] == OFF
    assert 0.1 <= reversed_.time_s - off.time_s < 0.11
    assert abs(reversed_.left) < 0.02
    assert rig.wheels == (-speed, -speed)


@pytest.mark.parametrize("speed", [0.6, -0.6])
@pytest.mark.parametrize("rested_s", [0.0, 0.2])
def test_going_on_in_the_same_direction_needs_no_pause(rig, speed, rested_s):
    rig.arm().cruise(speed, speed).order(Kind.HALT)
    rig.run(rested_s)
    rig.deliver(rig.drive_frame(speed, speed))
    assert rig.wheels[0] * speed > 0


def test_tb6612_leaves_standby_only_to_move(make_rig):
    rig = make_rig(WITH_OPTIONS).arm()
    assert (rig.report.build, high_pins(rig)) == (Build.TB6612 | Build.SONAR | Build.ECHOES, set())
    rig.cruise(-0.5, 0.5)
    assert (rig.wheels, high_pins(rig)) == ((-0.5, 0.5), {3, 5, 9, 6, 8})
    rig.run(0.2)
    assert high_pins(rig) == set()
