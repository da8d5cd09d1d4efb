"""The host's protocol code against the compiled firmware, in lock step."""

from collections import deque

import pytest

from bci_daemon.car.base import NOT_CONNECTED
from bci_daemon.car.conversation import MAX_IN_FLIGHT, Conversation
from bci_daemon.car.flashing import Driver, Firmware
from bci_daemon.car.frames import VERSION, Decoder, Frame, Kind, State
from bci_daemon.config.schema import CarSettings
from bci_daemon.errors import DeviceError
from tests.support.board_chip import DEFAULT
from tests.support.board_rig import OFF, Rig

LATE = "the link to the car is late"


class Line(Rig):
    """Joins the two through a line that can be slow, or dead in either direction."""

    def __init__(self, firmware=DEFAULT, first_sequence=0xFFFD, **settings):
        self.delay_s, self.orders_pass, self.reports_pass = 0.0, True, True
        self.written, self._travelling = [], deque()
        self.host = None
        super().__init__(firmware)
        settings = CarSettings(device="serial:/dev/car", **settings)
        self.host = Conversation(settings, self._write, lambda: self.now_s, first_sequence)

    def _write(self, data):
        self.written += [frame.kind for frame in Decoder().feed(data)]
        if self.orders_pass:
            self._travelling.append((self.now_s + self.delay_s, data))

    def hear(self, received):
        super().hear(received)
        if self.host and self.reports_pass:
            self.host.receive(received)
        while self._travelling and self._travelling[0][0] <= self.now_s:
            self.send(self._travelling.popleft()[1])

    def connect(self):
        while not self.host.greeted:
            assert self.now_s < 1
            self.run(0.01)
        return self

    def steer(self, duration_s=0.3, wheels=(0.6, 0.6)):
        """As the daemon does. Returns the troubles seen."""
        troubles = set()
        for _ in range(round(duration_s / 0.1)):
            self.host.set_armed(True)
            self.host.drive(*wheels)
            self.run(0.1)
            troubles.add(self.host.status().trouble)
        return troubles


@pytest.fixture
def make_line(make_rig):
    return lambda *given, **settings: make_rig(kind=lambda: Line(*given, **settings))


@pytest.fixture
def line(make_line):
    return make_line().connect()


@pytest.mark.parametrize(("baud", "delay_s"), [(115200, 0.0), (9600, 0.0), (9600, 0.08)])
def test_drives_without_a_falter_even_over_a_slow_bluetooth_link(make_line, baud, delay_s):
    line = make_line(Firmware(baud=baud))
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
    line.set_distance(10)
    line.connect().run(0.1)
    status = line.host.status()
    assert (status.firmware, status.obstacle) == ("protocol 1, TB6612, sonar", True)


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
