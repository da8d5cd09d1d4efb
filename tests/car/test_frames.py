import pytest
from hypothesis import given
from hypothesis import strategies as st

from bci_daemon.car import frames
from bci_daemon.car.frames import Build, Decoder, EchoReport, Frame, Kind, Report, State, Verdict

FRAMES = st.builds(
    Frame,
    kind=st.integers(0, 255),
    sequence=st.integers(0, 0xFFFF),
    tick_ms=st.integers(0, 0xFFFFFFFF),
    payload=st.binary(min_size=3, max_size=3),
    version=st.integers(0, 255),
)
DRIVE = Frame(Kind.DRIVE, 7, 1000, frames.drive_payload(-0.5, 0.5, 0.25))


def long_division(data):
    """CRC-16/CCITT-FALSE, bit by bit."""
    crc = 0xFFFF
    for byte in data:
        crc ^= byte << 8
        for _ in range(8):
            crc = crc << 1 ^ (0x11021 if crc & 0x8000 else 0)
    return crc


def test_the_documented_example():
    body = bytes.fromhex("B5 01 05 0700 E8030000 CE32FA")
    assert long_division(b"123456789") == 0x29B1
    assert DRIVE.encode() == body + long_division(body).to_bytes(2, "little")


def test_the_numbers_on_the_wire_never_change():
    assert list(Kind) == [1, 2, 3, 4, 5, 6, 7, 0x80, 0x81]
    assert list(Verdict) == [0, 1, 2, 3, 4, 5]
    assert (list(State), list(Build)) == ([1, 2, 4, 8, 16], [1, 2, 4, 8])
    fixes = ("swap", "invert_left", "invert_right")
    hellos = [frames.hello_payload(**{name: name == fix for name in fixes}) for fix in fixes]
    assert hellos == [b"\1\0\0", b"\2\0\0", b"\4\0\0"]
    assert frames.drive_payload(1, -1, 0.1) == bytes([100, 156, 100])


@given(st.lists(st.tuples(st.binary(max_size=20), FRAMES), max_size=5), st.integers(1, 50))
def test_frames_are_found_amid_noise_however_the_bytes_are_split(pairs, size):
    stream = b"".join(noise + frame.encode() for noise, frame in pairs)
    decoder = Decoder()
    pieces = (stream[start : start + size] for start in range(0, len(stream), size))
    assert [found for piece in pieces for found in decoder.feed(piece)] == [f for _, f in pairs]


@pytest.mark.parametrize("kept", range(1, frames.FRAME_BYTES))
def test_a_cut_frame_does_not_swallow_the_next(kept):
    assert Decoder().feed(DRIVE.encode()[:kept] + DRIVE.encode()) == [DRIVE]


def test_any_one_flipped_bit_voids_a_frame():
    for bit in range(8 * frames.FRAME_BYTES):
        flipped = int.from_bytes(DRIVE.encode()) ^ 1 << bit
        assert Decoder().feed(flipped.to_bytes(frames.FRAME_BYTES)) == []


def test_a_right_crc_is_not_enough_without_the_sync_byte():
    body = b"\0" + DRIVE.encode()[1:-2]
    assert Decoder().feed(body + long_division(body).to_bytes(2, "little")) == []


def test_a_report_is_unpacked():
    report = Report.from_frame(Frame(Kind.REPORT, 5, 99, bytes([3, 1, 2])))
    assert report == (5, 99, State.GREETED | State.ARMED, Verdict.STALE, Build.SONAR)


def test_an_echo_is_unpacked():
    assert EchoReport.from_frame(Frame(Kind.ECHO, 0, 99, bytes([2, 0x2C, 1]))) == (99, 2, 300)
    assert (frames.NO_ANSWER, frames.NO_ECHO, frames.TICKS) == (0, 0xFFFF, 2**32)


@pytest.mark.parametrize(
    ("acknowledged", "sequence", "covered"),
    [(5, 5, True), (5, 6, False), (2, 0xFFFF, True), (0x7FFF, 0, True), (0x8000, 0, False)],
)
def test_an_acknowledgement_covers_earlier_orders_across_the_wrap(acknowledged, sequence, covered):
    assert Report.from_frame(Frame(Kind.REPORT, acknowledged, 0)).covers(sequence) is covered
