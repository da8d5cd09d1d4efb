"""The compiled firmware with emulated HC-SR04s, at their real timing."""

from itertools import pairwise

import pytest

from bci_daemon.car.flashing import Driver, Firmware
from bci_daemon.car.frames import NO_ANSWER, NO_ECHO, SIDES, Kind, State, hello_payload
from tests.support.board_chip import THREE_SONARS, THREE_SONARS_AT_9600
from tests.support.board_rig import OFF

ONE_SONAR = Firmware(driver=Driver.TB6612, sonar=True)
FAULTS = ("dead", "stuck", "loose")
either_build = pytest.mark.parametrize("firmware", [ONE_SONAR, THREE_SONARS], ids=["one", "three"])


def ranges_mm(rig, side):
    return [echo.range_mm for echo in rig.echoes if SIDES[echo.side] == side]


def never_stopped(rig):
    return rig.wheels != OFF and OFF not in [change[1:] for change in rig.history]


def test_only_the_sonars_that_are_built_in_are_pinged(make_rig):
    rigs = [make_rig(firmware) for firmware in (Firmware(), ONE_SONAR, THREE_SONARS)]
    for rig in rigs:
        rig.run(0.67)
    assert [rig.pings for rig in rigs] == [(0, 0, 0), (12, 0, 0), (6, 3, 3)]
    assert [len(rig.echoes) for rig in rigs] == [0, 12, 12]
    assert [rig.pulled_up for rig in rigs] == [set(), {4}, {0, 2, 4}]


@pytest.mark.parametrize("millis", [0, 2**32 - 300])
def test_three_take_turns_60_ms_apart(make_rig, millis):
    rig = make_rig(THREE_SONARS)
    rig.set_millis(millis)
    rig.run(0.8)
    echoes = rig.echoes[2:]
    assert "front left front right " * 2 in " ".join(SIDES[echo.side] for echo in echoes) + " "
    assert {(b.tick_ms - a.tick_ms) % 2**32 for a, b in pairwise(echoes)} <= {60, 61, 62}


@pytest.mark.parametrize("distances_cm", [(2, 400, 37.5), (400, 2, 120)])
def test_each_range_is_measured_to_a_few_millimetres(make_rig, distances_cm):
    rig = make_rig(THREE_SONARS)
    rig.set_sonars(**dict(zip(SIDES, distances_cm, strict=True)))
    rig.run(0.3)
    measured_cm = [ranges_mm(rig, side)[-1] / 10 for side in SIDES]
    assert measured_cm == pytest.approx(distances_cm, abs=0.3)


@pytest.mark.parametrize("silence", ["no echo", "a clone's no echo"])
def test_hearing_nothing_is_reported_without_waiting_for_the_pulse_to_end(make_rig, silence):
    rig = make_rig(THREE_SONARS)
    rig.set_sonars(left=silence)
    rig.run(0.06)  # it is pinged after 20 ms of these
    assert ranges_mm(rig, "left") == [NO_ECHO]
    rig.run(0.75)
    assert ranges_mm(rig, "left") == [NO_ECHO] * 4


@pytest.mark.parametrize("fault", FAULTS)
def test_a_faulty_side_sonar_is_reported_and_disturbs_nothing_until_it_recovers(make_rig, fault):
    rig = make_rig(THREE_SONARS)
    rig.set_sonars(left=fault)
    rig.arm().cruise(duration_s=0.6)
    assert ranges_mm(rig, "left")[-2:] == [NO_ANSWER] * 2
    rig.set_sonars(left=10)
    rig.cruise(duration_s=0.3)
    assert ranges_mm(rig, "left")[-1] == pytest.approx(100, abs=3)
    assert ranges_mm(rig, "right") == pytest.approx([500] * 4, abs=3)
    assert never_stopped(rig)


def test_a_sonar_that_only_ends_an_old_pulse_has_not_answered(make_rig):
    rig = make_rig(THREE_SONARS)
    rig.set_sonars(left=250_000 / 58)
    rig.run(0.32)
    assert ranges_mm(rig, "left") == [NO_ECHO, NO_ANSWER]


def test_a_stream_of_orders_at_9600_baud_leaves_room_for_every_echo(make_rig):
    rig = make_rig(THREE_SONARS_AT_9600).arm()
    for _ in range(40):
        rig.send(rig.frame(Kind.PING).encode())
        rig.run(rig.frame_s)
    assert len(rig.echoes) >= sum(rig.pings) - 1


@either_build
@pytest.mark.parametrize(
    ("ahead", "wheels", "allowed"),
    [
        (26, (0.6, 0.6), True),
        ("no echo", (0.6, 0.6), True),
        (24, (0.6, 0.6), False),
        (24, (0.01, 0.0), False),
        (24, (-0.2, 0.6), False),
        (24, (-0.5, 0.5), True),
        (24, (0.5, -0.5), True),
        (24, (-0.6, -0.6), True),
        *((fault, (0.6, 0.6), False) for fault in FAULTS),
        ("dead", (-0.6, -0.6), True),
    ],
)
def test_an_obstacle_or_a_fault_ahead_forbids_only_forward(
    make_rig, firmware, ahead, wheels, allowed
):
    rig = make_rig(firmware)
    rig.set_sonars(front=ahead)
    rig.run(0.4)
    rig.arm().cruise(*wheels)
    assert rig.wheels == wheels if allowed else rig.history == []
    assert (State.OBSTACLE in rig.report.state) == (ahead in (24, *FAULTS))


@either_build
def test_a_clone_that_is_slow_over_empty_space_lets_the_car_drive(make_rig, firmware):
    rig = make_rig(firmware).arm().cruise()
    for ahead in ("a clone's no echo", 100, "a clone's no echo"):
        rig.set_sonars(front=ahead)
        rig.cruise(duration_s=0.6)
    assert never_stopped(rig)


@pytest.mark.parametrize(
    ("firmware", "before", "ahead", "limit_s"),
    [
        (ONE_SONAR, 200, 10, 0.07),
        (THREE_SONARS, 200, 10, 0.13),
        (THREE_SONARS, "a clone's no echo", 10, 0.25),
        (THREE_SONARS, 200, "dead", 0.16),
        (THREE_SONARS, 200, "loose", 0.28),
        (THREE_SONARS, 200, "stuck", 0.4),
    ],
)
def test_the_car_stops_in_time_with_no_help_from_the_host(
    make_rig, firmware, before, ahead, limit_s
):
    rig = make_rig(firmware)
    rig.arm(hello_payload(swap=False, invert_left=True, invert_right=True))
    for _ in range(3):  # each at another moment in the round of pings
        rig.set_sonars(front=before)
        assert rig.cruise(duration_s=0.5).wheels != OFF
        appeared_s = rig.now_s
        rig.set_sonars(front=ahead)
        rig.cruise(duration_s=0.5)
        assert 0 < rig.off_since_s() - appeared_s < limit_s


@pytest.mark.parametrize(("silences", "moves"), [(1, False), (2, True)])
def test_one_lost_echo_does_not_clear_an_obstacle(make_rig, silences, moves):
    rig = make_rig(ONE_SONAR).arm()
    for ahead in [10, *["no echo"] * silences] * 2 + [10]:
        rig.set_sonars(front=ahead)
        heard = len(rig.echoes)
        while len(rig.echoes) == heard:
            rig.run(0.002)
        rig.deliver(rig.drive_frame())
    assert bool(rig.history) == moves
