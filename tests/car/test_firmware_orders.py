"""Which orders the compiled firmware obeys."""

from contextlib import closing

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from bci_daemon.car.flashing import Firmware
from bci_daemon.car.frames import FRAME_BYTES, SYNC, VERSION, Build, Kind, State, Verdict, _crc
from tests.support.board_rig import OFF, Rig

ARMED = State.GREETED | State.ARMED
STOPPED = State.GREETED | State.STOPPED


def test_boots_with_every_motor_pin_low_and_greets(rig):
    assert list(rig.levels)[3:] == [0] * 8
    assert rig.history == []
    assert rig.report[2:] == (State(0), Verdict.ACCEPTED, Build(0))


def test_needs_a_handshake_and_then_arming(rig):
    assert rig.order(Kind.ARM) == Verdict.NO_HANDSHAKE
    assert rig.deliver(rig.drive_frame()) == Verdict.NO_HANDSHAKE
    assert rig.order(Kind.HELLO) == Verdict.ACCEPTED
    assert rig.deliver(rig.drive_frame()) == Verdict.REFUSED
    assert rig.order(Kind.ARM) == Verdict.ACCEPTED
    assert (rig.report.state, rig.history) == (ARMED, [])
    assert rig.deliver(rig.drive_frame()) == Verdict.ACCEPTED
    assert (rig.report.state, rig.report.acknowledged) == (ARMED | State.MOVING, rig.sequence)
    assert rig.wheels > OFF


@pytest.mark.parametrize("kind", [Kind.PING, Kind.HALT, Kind.DISARM, Kind.CLEAR_STOP])
def test_each_order_is_acknowledged_at_once(rig, kind):
    rig.arm()
    assert rig.order(kind) == Verdict.ACCEPTED
    assert rig.report.acknowledged == rig.sequence


@pytest.mark.parametrize("age_ms", [0, 5000])
@pytest.mark.parametrize(
    ("kind", "state"),
    [(Kind.HALT, ARMED), (Kind.DISARM, State.GREETED), (Kind.HELLO, State.GREETED)],
)
def test_stopping_is_obeyed_however_old_or_out_of_turn(rig, kind, state, age_ms):
    rig.arm().cruise()
    rig.deliver(rig.frame(kind, age_ms=age_ms + 2)._replace(sequence=1))
    assert (rig.wheels, rig.report.state) == (OFF, state)


@pytest.mark.parametrize(
    ("age_ms", "verdict"), [(170, Verdict.ACCEPTED), (190, Verdict.STALE), (-20, Verdict.STALE)]
)
def test_an_order_must_echo_a_recent_tick(rig, age_ms, verdict):
    rig.arm().run(0.2)
    assert rig.deliver(rig.drive_frame(age_ms=age_ms)) == verdict
    assert bool(rig.history) == (verdict == Verdict.ACCEPTED)


def test_a_frame_does_not_look_fresh_again_a_minute_later(rig):
    rig.arm()
    assert rig.deliver(rig.drive_frame(age_ms=2**16 + 10)) == Verdict.STALE


def test_a_drive_frame_cannot_overtake_or_outlive_a_halt(rig):
    rig.arm()
    first, second = rig.drive_frame(), rig.drive_frame()
    assert [rig.deliver(first), rig.deliver(first)] == [Verdict.ACCEPTED, Verdict.REPLAYED]
    rig.order(Kind.HALT)
    assert [rig.deliver(first), rig.deliver(second)] == [Verdict.REPLAYED] * 2
    assert rig.wheels == OFF


def test_the_sequence_may_skip_and_wrap(rig):
    rig.sequence = 0xFFFC
    rig.arm()
    for skipped in (0, 0, 1000):
        rig.sequence += skipped
        assert rig.deliver(rig.drive_frame()) == Verdict.ACCEPTED


def test_an_unknown_kind_is_named_and_another_version_ignored(rig):
    rig.arm()
    assert rig.deliver(rig.drive_frame()._replace(kind=0x45)) == Verdict.UNKNOWN
    rig.deliver(rig.drive_frame()._replace(version=VERSION + 1))
    body = bytes([SYNC + 1]) + rig.drive_frame().encode()[1:-2]
    rig.send(body + _crc(body))
    rig.run(0.01)
    assert rig.history == []


def test_any_one_flipped_bit_voids_a_frame(rig):
    rig.arm()
    for bit in range(8 * FRAME_BYTES):
        flipped = int.from_bytes(rig.drive_frame().encode()) ^ 1 << bit
        rig.send(flipped.to_bytes(FRAME_BYTES))
        rig.run(0.003)
    assert rig.history == []
    assert rig.deliver(rig.drive_frame()) == Verdict.ACCEPTED


PIECES = st.one_of(
    st.binary(max_size=40),
    st.integers(1, FRAME_BYTES - 3),  # the start of a drive frame
    st.tuples(st.integers(0, 8) | st.integers(0, 255), st.binary(min_size=3, max_size=3)),
)


@settings(max_examples=60)
@given(st.lists(PIECES, max_size=20))
def test_no_bytes_without_a_valid_drive_frame_move_a_wheel(pieces):
    with closing(Rig()) as rig:
        rig.arm()
        for piece in pieces:
            if isinstance(piece, int):
                rig.send(rig.drive_frame().encode()[:piece])
            elif isinstance(piece, bytes):
                rig.send(piece)
            elif piece[0] != Kind.DRIVE:
                rig.send(rig.frame(*piece).encode())
            rig.run(0.004)
        rig.arm()
        assert rig.history == []
        assert rig.deliver(rig.drive_frame()) == Verdict.ACCEPTED
        assert rig.history


def test_a_second_of_silence_disarms(rig):
    rig.run(0.5)
    rig.arm().run(0.9)
    assert rig.report.state == ARMED
    rig.run(0.15)
    assert rig.report.state == State.GREETED


@pytest.mark.parametrize("restart", [Rig.reset, lambda rig: rig.hang(interrupts_on=False)])
def test_after_a_reset_it_needs_a_new_handshake(rig, restart):
    rig.arm().cruise()
    restart(rig)
    rig.run(0.15)
    assert rig.deliver(rig.drive_frame()) == Verdict.NO_HANDSHAKE
    assert (rig.wheels, rig.report.state) == (OFF, State(0))


def test_the_briefest_press_latches_until_it_is_cleared_and_armed_again(rig):
    rig.arm().cruise()
    rig.tap_button()
    rig.run(0.01)
    rig.order(Kind.HELLO)
    assert [rig.order(Kind.ARM), rig.deliver(rig.drive_frame())] == [Verdict.REFUSED] * 2
    assert (rig.wheels, rig.report.state) == (OFF, STOPPED)
    rig.order(Kind.CLEAR_STOP, age_ms=200)
    assert rig.report.state == STOPPED
    rig.order(Kind.CLEAR_STOP)
    assert rig.deliver(rig.drive_frame()) == Verdict.REFUSED
    rig.order(Kind.ARM)
    assert rig.cruise().wheels == (0.6, 0.6)


def test_a_held_button_cannot_be_cleared(rig):
    rig.arm().set_button(True)
    rig.run(0.01)
    orders = [rig.frame(Kind.CLEAR_STOP), rig.frame(Kind.ARM), rig.drive_frame()]
    rig.send(b"".join(order.encode() for order in orders))
    rig.run(0.05)
    assert (rig.history, rig.report.state) == ([], STOPPED)


def test_a_button_held_from_power_on_latches(rig):
    rig.set_button(True)
    rig.reset()
    rig.run(0.05)
    rig.set_button(False)
    assert rig.arm().report.state == STOPPED


def test_the_latch_and_its_release_outlast_a_reset(rig):
    rig.tap_button()
    for state in (STOPPED, ARMED):
        rig.run(0.02)
        rig.reset()
        rig.run(0.05)
        assert rig.arm().report.state == state
        rig.order(Kind.CLEAR_STOP)


def test_reports_come_often_and_leave_room_on_a_9600_baud_line(make_rig):
    rig = make_rig(Firmware(baud=9600)).arm()
    del rig.reports[:-1]
    rig.cruise(duration_s=1.0)
    assert 30 <= len(rig.reports) <= 45
    assert len(rig.reports) * rig.frame_s < 0.7


def test_noise_provokes_no_reports(rig):
    rig.reports.clear()
    rig.send(bytes(range(256)) * 4)
    rig.run(0.3)
    assert 9 <= len(rig.reports) <= 10


def test_a_report_never_waits_behind_another_while_its_tick_ages(make_rig):
    rig = make_rig(Firmware(baud=9600)).arm()
    for step in range(250):
        if step % 17 == 0:
            rig.send(rig.frame(Kind.PING).encode())
        heard = len(rig.reports)
        rig.run(0.002)
        if len(rig.reports) > heard:
            assert rig.now_s - rig.report.tick_ms / 1000 < 1.5 * rig.frame_s
