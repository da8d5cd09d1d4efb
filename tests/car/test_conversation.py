"""The host's protocol code against the compiled firmware, in lock step."""

import pytest

from bci_daemon.car.base import LATE, NOT_CONNECTED
from bci_daemon.car.conversation import MAX_IN_FLIGHT
from bci_daemon.car.flashing import Driver, Firmware
from bci_daemon.car.frames import VERSION, Frame, Kind, State
from bci_daemon.errors import DeviceError
from bci_daemon.stream import Ranges
from tests.support.board_chip import DEFAULT, THREE_SONARS, THREE_SONARS_AT_9600
from tests.support.board_rig import OFF


@pytest.fixture
def line(make_line):
    return make_line().connect()


@pytest.mark.parametrize(
    ("firmware", "delay_s"),
    [
        (DEFAULT, 0),
        (Firmware(baud=9600), 0.08),
        (THREE_SONARS_AT_9600, 0),
        (THREE_SONARS_AT_9600, 0.08),
    ],
)
def test_drives_without_a_falter_even_over_a_slow_bluetooth_link(make_line, firmware, delay_s):
    line = make_line(firmware)
    line.delay_s = delay_s
    assert line.connect().steer(2.0) == {None}
    assert line.wheels == (0.6, 0.6)
    assert OFF not in [change[1:] for change in line.history]


def test_says_nothing_and_takes_no_order_before_the_car_has_spoken(make_line):
    line = make_line()
    line.reports_pass = False
    assert line.steer() == {NOT_CONNECTED}
    line.host.clear_stop()
    line.host.halt()
    line.host.check()
    assert line.written == []
    assert "nothing comes from it" in line.host.why_not_greeted().cause
    line.host.receive(b"AT+GMR\r\n" * 4)
    line.host.receive(b"")
    assert "only noise comes from it" in line.host.why_not_greeted().cause
    line.reports_pass = True
    line.connect().run(0.2)
    assert (line.history, line.report.state) == ([], State.GREETED)


@pytest.mark.parametrize(("first_sequence", "greeted_before"), [(0, False), (77, True)])
def test_only_the_answer_to_our_own_hello_is_a_handshake(make_line, first_sequence, greeted_before):
    line = make_line(DEFAULT, first_sequence)
    line.orders_pass = False
    if greeted_before:
        line.arm().tap_button()
    line.run(0.4)
    line.host.clear_stop()
    assert line.host.status().trouble == NOT_CONNECTED
    assert line.written == [Kind.HELLO] * 3
    assert "orders reach it late or not at all" in line.host.why_not_greeted().cause


def test_an_echo_of_our_own_orders_is_no_report(line):
    line.host.receive(Frame(Kind.PING, 0, 0).encode())
    assert line.host.status().trouble is None


def test_another_protocol_version_is_named(line):
    with pytest.raises(DeviceError, match=r"version 2, and this bci speaks version 1.*bci flash"):
        line.host.receive(Frame(Kind.REPORT, 0, 0, version=VERSION + 1).encode())


def test_the_build_and_an_obstacle_are_shown(make_line, line):
    assert (line.host.status().firmware, line.host.status().obstacle) == (
        "protocol 1, L298N",
        False,
    )
    line = make_line(Firmware(driver=Driver.TB6612, sonar=True))
    line.set_sonars(front=10)
    line.connect().run(0.1)
    status = line.host.status()
    assert (status.firmware, status.obstacle) == ("protocol 1, TB6612, sonar", True)


def test_ranges_come_only_from_the_sonars_that_are_built_in(make_line, line):
    assert (line.host.status().sonars, line.host.status().ranges) == ((), None)
    assert not line.host.awaits_echoes
    line = make_line(Firmware(driver=Driver.TB6612, sonar=True)).connect()
    line.run(0.1)
    status = line.host.status()
    assert (status.sonars, status.ranges.left, status.ranges.right) == (("front",), None, None)
    assert status.ranges.front.range_m == pytest.approx(2.0, abs=0.005)


@pytest.mark.parametrize("firmware", [THREE_SONARS, THREE_SONARS_AT_9600])
@pytest.mark.parametrize("millis", [0, 2**32 - 1000])
def test_three_ranges_arrive_with_their_ages_while_it_drives(make_line, firmware, millis):
    line = make_line(firmware)
    line.set_millis(millis)
    line.run(0.3)
    line.connect().steer()
    heard = []
    for _ in range(10):
        line.host.drive(0.6, 0.6)
        for _ in range(10):
            line.run(0.01)
            heard.append(line.host.status().ranges)
    assert line.host.status().firmware == "protocol 1, L298N, three sonars"
    for side, range_m, every_s in (("front", 2.0, 0.12), ("left", 0.3, 0.24), ("right", 0.5, 0.24)):
        echoes = [getattr(ranges, side) for ranges in heard]
        assert [echo.range_m for echo in echoes] == pytest.approx([range_m] * 100, abs=0.005)
        assert 0 <= min(echo.age_s for echo in echoes) < 0.03
        assert every_s - 0.02 < max(echo.age_s for echo in echoes) < every_s + 0.04


@pytest.mark.parametrize("fault", ["dead", "stuck", "loose"])
def test_a_faulty_sonar_is_told_from_one_that_hears_nothing(make_line, fault):
    line = make_line(THREE_SONARS).connect()
    line.set_sonars(front="no echo", left=fault, right="a clone's no echo")
    assert line.host.awaits_echoes
    line.run(0.55)
    assert (line.host.awaits_echoes, line.host.status().faulty_sonars) == (False, ["left"])
    for _ in range(10):
        line.run(0.05)
        ranges = line.host.status().ranges
        assert (ranges.front.range_m, ranges.left, ranges.right.range_m) == (None, None, None)


def test_a_frame_of_an_unknown_kind_is_no_echo(make_line):
    line = make_line(THREE_SONARS).connect()
    line.run(0.3)
    line.host.receive(Frame(Kind.ECHO + 1, 0, line.report.tick_ms).encode())
    assert line.host.status().faulty_sonars == []


def test_ranges_that_are_no_longer_renewed_are_dropped(make_line):
    line = make_line(THREE_SONARS).connect()
    line.run(0.3)
    line.reports_pass = False
    line.run(0.3)
    assert line.host.status().ranges.left.age_s > 0.3
    line.run(0.3)
    assert line.host.status().ranges == Ranges()


@pytest.mark.parametrize(
    ("speeds", "duties"),
    [
        ((0.8, -0.4), (0.8, -0.65)),
        ((0.0, 0.1), (0, 0.54)),
        ((0.04, 0.05), (0.04, 0.52)),
        ((1, 1), (0.8, 0.8)),
    ],
)
def test_speeds_are_spread_over_the_duties_that_move_the_car(make_line, speeds, duties):
    line = make_line(min_duty=0.5).connect()
    line.steer(wheels=speeds)
    assert line.wheels == duties


def test_the_settings_put_crossed_wires_right(make_line):
    line = make_line(swap_wheels=True, invert_left=True).connect()
    line.steer(wheels=(0.3, 0.6))
    assert line.wheels == (0.6, -0.3)


def test_keep_alives_keep_the_car_armed_but_never_moving(line):
    line.steer(0.1)
    line.run(1.5)
    assert line.written[:3] == [Kind.HELLO, Kind.ARM, Kind.DRIVE]
    assert line.written[3:] == [Kind.PING] * len(line.written[3:])
    assert 7 <= len(line.written[3:]) <= 11
    assert line.off_since_s() - line.history[0].time_s < 0.25
    assert State.ARMED in line.report.state
    assert line.host.settled


def test_repeating_a_state_sends_nothing(line):
    line.steer(0.1)
    line.written.clear()
    for _ in range(3):
        line.host.set_armed(True)
        line.host.halt()
        line.host.clear_stop()
    for _ in range(3):
        line.host.set_armed(False)
        line.host.halt()
    assert line.written == [Kind.HALT, Kind.DISARM]
    assert not line.host.settled
    line.run(0.01)
    assert line.report.acknowledged == (0xFFFD + 4) % 0x10000  # after arm and drive


STOPS = {
    "halt": lambda host: host.halt(),
    "disarm": lambda host: host.set_armed(False),
    "zero": lambda host: host.drive(0, 0),
}


@pytest.mark.parametrize("stop", STOPS)
def test_a_stop_is_on_the_line_before_the_call_returns(line, stop):
    line.steer()
    STOPS[stop](line.host)
    assert line.written[-1] in (Kind.HALT, Kind.DISARM)
    line.run(0.008)
    assert line.wheels == OFF


@pytest.mark.parametrize("stop", STOPS)
def test_a_stop_that_is_lost_is_repeated(line, stop):
    line.steer()
    line.host.drive(0.6, 0.6)
    line.orders_pass = False
    STOPS[stop](line.host)
    line.orders_pass = True
    line.run(0.06)
    assert line.wheels == OFF
    line.run(0.2)
    assert (State.ARMED in line.report.state) == (stop != "disarm")


def test_arming_that_is_lost_is_repeated_by_a_later_order(line):
    line.orders_pass = False
    line.host.set_armed(True)
    line.orders_pass = True
    for _ in range(2):
        line.host.drive(0.6, 0.6)
        line.run(0.02)
    assert line.wheels > OFF


def test_arming_right_after_disarming_holds(line):
    line.steer()
    line.host.set_armed(False)
    line.host.set_armed(True)
    line.run(0.02)
    assert State.ARMED in line.report.state


def test_a_flood_of_orders_cannot_delay_a_halt(make_line):
    line = make_line(Firmware(baud=9600)).connect()
    line.steer()
    line.written.clear()
    for _ in range(100):
        line.host.drive(0.6, 0.6)
    line.host.halt()
    assert line.written == [Kind.DRIVE] * MAX_IN_FLIGHT + [Kind.HALT]
    line.run(0.1)
    assert line.wheels == OFF


@pytest.mark.parametrize("direction", ["orders_pass", "reports_pass"])
def test_a_line_dead_either_way_is_late_and_then_lost(line, direction):
    line.steer()
    setattr(line, direction, False)
    assert line.steer(0.2) == {None}
    assert line.steer(2.7) == {LATE}
    assert line.wheels == OFF
    assert line.written.count(Kind.DRIVE) <= 3 + MAX_IN_FLIGHT
    line.host.check()
    line.run(0.2)
    with pytest.raises(DeviceError, match="has not answered in time for 3 s"):
        line.host.check()


def test_an_idle_line_that_falls_silent_is_late(line):
    line.reports_pass = False
    line.run(0.3)
    assert line.host.status().trouble == LATE


def test_orders_that_come_late_never_drive_and_the_link_recovers(line):
    line.delay_s = 0.19
    assert LATE in line.steer(0.2)
    line.steer(0.6)
    line.delay_s = 0.0
    line.run(0.4)
    assert line.history == []
    assert line.steer() == {None}
    assert line.wheels == (0.6, 0.6)


def test_a_reset_in_mid_drive_is_named(line):
    line.steer()
    line.reset()
    with pytest.raises(DeviceError, match="has reset"):
        line.steer()
    assert line.wheels == OFF


def test_the_release_of_the_button_shows_at_once_and_leaves_the_car_disarmed(line):
    line.steer()
    line.tap_button()
    line.run(0.05)
    assert line.host.status().stop_pressed
    line.delay_s = 0.08
    line.host.set_armed(True)
    line.host.clear_stop()
    for _ in range(10):
        assert not line.host.status().stop_pressed
        line.host.drive(0.6, 0.6)
        line.run(0.02)
    assert (line.wheels, line.report.state) == (OFF, State.GREETED)


def test_a_release_that_is_lost_is_not_repeated(line):
    line.tap_button()
    line.run(0.05)
    line.orders_pass = False
    line.host.clear_stop()
    line.orders_pass = True
    line.steer(0.5)
    assert line.host.status().stop_pressed
    assert (line.history, line.written.count(Kind.CLEAR_STOP)) == ([], 1)
