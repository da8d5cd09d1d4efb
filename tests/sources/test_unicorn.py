import os
import time

import edfio
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from bci_daemon.errors import ConfigError, DeviceError
from bci_daemon.pipeline.signal.arrival import MAX_AGE_S, Continuity
from bci_daemon.sources import unicorn
from bci_daemon.sources.timing import Lateness
from bci_daemon.sources.unicorn import UV_PER_COUNT, FrameFinder, decode
from tests.support.emulator import ToyPerson, looping
from tests.support.source_reader import joined, reading
from tests.support.unicorn import START, STOP, UnicornEmulator, frame

# Every frame has a header in its EEG, and a footer where a frame from there would end.
DECOY_UV = np.array([0, 0x0D0AC0, 0x0000FF, 0, 0, 0, 0, 0]) * UV_PER_COUNT


def find(data, piece_bytes):
    finder = FrameFinder()
    pieces = (data[at : at + piece_bytes] for at in range(0, len(data), piece_bytes))
    return [frames for piece in pieces if (frames := finder.feed(piece))]


def test_the_makers_example_frame():
    frames = decode(
        bytes.fromhex(
            "C000 0F 009FAF 009FD4 00A040 009F43 009F9A 009FE3 009F85 009FBB"
            "2EF6 E902 8DF2 F3FF EFFF 2300 B0000000 0D0A"
        )
    )
    expected_uv = [3654.87, 3658.18, 3667.83, 3645.21, 3652.99, 3659.52, 3651.11, 3655.94]
    np.testing.assert_allclose(frames.samples_uv[:, 0], expected_uv, atol=0.005)
    assert (frames.battery_percent, frames.counters.tolist()) == (100, [176])


def test_both_signs_reach_the_rail():
    samples_uv = decode(frame([-1e6, 1e6, -0.09, 0, -120_000, 0, 0, 0], 0)).samples_uv[:5, 0]
    np.testing.assert_allclose(samples_uv, [-750_000, 750_000, -0.09, 0, -120_000], atol=0.1)


@given(st.integers(1, 44), st.integers(1, 200), st.binary(max_size=100))
def test_frames_are_found_from_any_start_in_any_pieces_despite_decoys(start, piece_bytes, noise):
    def frames(counters):
        return b"".join(frame(DECOY_UV, counter) for counter in counters)

    found = find(frames(range(5))[start:] + noise + frames(range(5, 9)), piece_bytes)
    assert joined(found, "counters").tolist() == list(range(1, 9))
    np.testing.assert_allclose(joined(found).T, np.tile(DECOY_UV, (8, 1)))


def test_a_frame_that_lost_a_byte_is_dropped_alone():
    data = b"".join(frame(DECOY_UV, counter) for counter in range(6))
    assert joined(find(data[:100] + data[101:], 7), "counters").tolist() == [0, 1, 3, 4, 5]


@pytest.mark.parametrize(
    ("name", "piece_bytes"),
    [("formats/unicorn-recorder-raw.bdf", 31), ("artifacts/unicorn-jaw-clench.bdf", 1999)],
)
def test_a_real_raw_recording_arrives_to_the_count(data, tmp_path, name, piece_bytes):
    raw_uv = np.array([signal.data for signal in edfio.read_bdf(data / name).signals[:8]])
    headset = UnicornEmulator(tmp_path, looping(raw_uv), first_counter=0, piece_bytes=piece_bytes)
    with headset, reading(headset.device) as reader:
        reader.open()
        headset.speed = 20
        chunks = reader.chunks(5000)
    counters = joined(chunks, "counters")
    assert set(np.diff(counters)) == {1}
    assert np.abs(joined(chunks)).mean() > 100_000
    expected_uv = np.take(raw_uv, counters, axis=1, mode="wrap")
    np.testing.assert_allclose(joined(chunks), expected_uv, atol=UV_PER_COUNT)


def test_a_headset_left_streaming_is_stopped_drained_and_started(tmp_path):
    headset = UnicornEmulator(tmp_path, ToyPerson(), first_counter=0, streaming=True)
    with headset, reading(headset.device) as reader:
        time.sleep(0.3)
        sent_before = headset.sent
        reader.open()
        assert reader.read().counters[0] >= sent_before
        assert headset.commands == [STOP, START]
        reader.close()
        while headset.streaming:
            time.sleep(0.01)


def test_battery_and_lost_samples_are_reported(tmp_path):
    headset = UnicornEmulator(tmp_path, ToyPerson(), battery=6)
    with headset, reading(headset.device) as reader:
        continuity = Continuity(reader.open())
        first = reader.read()
        continuity.gaps(first)
        headset.lose(7)
        reader.until(continuity.gaps)
    assert (first.battery_percent, continuity.lost_samples) == (40, 7)


def test_the_counters_wrap_is_neither_a_gap_nor_a_delay(tmp_path):
    headset = UnicornEmulator(tmp_path, ToyPerson(), first_counter=2**32 - 400)
    with headset, reading(headset.device) as reader:
        continuity = Continuity(reader.open())
        chunks = reader.until(lambda chunk: 50 < chunk.counters[-1] < 2**31)
    assert not any(continuity.gaps(chunk) for chunk in chunks)
    assert max(chunk.age_s for chunk in chunks) < 60


def test_frames_that_sat_in_a_buffer_tell_their_age(tmp_path):
    headset = UnicornEmulator(tmp_path, ToyPerson(), first_counter=0)
    with headset, reading(headset.device) as reader:
        reader.open()
        headset.stalled = True
        time.sleep(0.8)
        headset.inject(frame(DECOY_UV, headset.sent) + frame(DECOY_UV, headset.sent + 1))
        assert reader.read().age_s > 0.5


def test_a_lost_headset_is_reported_and_can_come_back(tmp_path):
    with UnicornEmulator(tmp_path, ToyPerson()) as headset, reading(headset.device) as reader:
        reader.open()
        headset.unplug()
        with pytest.raises(DeviceError, match="was lost"):
            reader.until_it_fails()
        with pytest.raises(DeviceError, match=r"does not exist.*rfcomm bind"):
            reader.open()
        headset.plug()
        reader.open()
        assert reader.read().samples_uv.size


def test_a_port_in_use_is_left_to_its_user(tmp_path):
    with UnicornEmulator(tmp_path, ToyPerson()) as headset, reading(headset.device) as first:
        first.open()
        with reading(headset.device) as second, pytest.raises(DeviceError, match="is in use"):
            second.open()
        assert headset.commands == [STOP, START]


def test_a_port_with_something_else_on_it_is_named(monkeypatch):
    monkeypatch.setattr(unicorn, "_ANSWER_S", 0.4)
    ours, theirs = os.openpty()
    with (
        reading(f"unicorn:{os.ttyname(theirs)}") as reader,
        pytest.raises(DeviceError, match="no Unicorn answers"),
    ):
        reader.open()
    os.close(ours)
    os.close(theirs)


def test_a_name_is_neither_port_nor_address():
    with pytest.raises(ConfigError, match="bluetoothctl devices"), reading("unicorn:UN-2021.05.36"):
        pass


def test_a_real_unicorns_bursts_and_slow_clock_are_almost_never_stale(data):
    table = np.loadtxt(data / "formats/unicorn-recorder-raw.csv", delimiter=",", skiprows=1)
    counters, arrivals_s = table[:, 15], np.cumsum(table[:, 17]) / 1000
    lateness = Lateness()
    ages_s = np.array(list(map(lateness.age_s, counters / 250, arrivals_s)))
    assert np.median(ages_s) < 0.02
    assert np.mean(ages_s > MAX_AGE_S) < 0.001
