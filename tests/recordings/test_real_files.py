"""Files that other programs wrote, against what other libraries make of them."""

import mne
import numpy as np
import pytest

from bci_daemon.electrodes import INSIGHT_CHANNELS, UNICORN_CHANNELS
from bci_daemon.recordings.read import ReadOptions, read_recording, read_recordings


@pytest.mark.parametrize(
    ("name", "rate_hz", "shape", "first_channels", "labels"),
    [
        ("unicorn-recorder-filtered.csv", 250, (8, 4368), UNICORN_CHANNELS, set()),
        ("unicorn-recorder-raw.bdf", 250, (8, 18481), UNICORN_CHANNELS, {"4"}),
        ("unicorn-areeg-warm-up.csv", 250, (8, 13165), UNICORN_CHANNELS, {"WarmUp"}),
        ("insight-cortex-logger.csv", 128, (5, 5091), INSIGHT_CHANNELS, {"Blank", "Image"}),
        ("brainflow-synthetic-board.csv", 250, (16, 2502), UNICORN_CHANNELS, set()),
        ("physionet-64-channels.edf", 160, (64, 19680), ("FC5", "FC3"), {"T0", "T1", "T2"}),
        ("biosemi-status.bdf", 256, (16, 15360), ("A1", "A2"), {"254", "255"}),
        ("bids", 5000, (64, 10000), ("Fp1", "Fp2"), {"start_experiment", "show_stimulus"}),
    ],
)
def test_formats(data, name, rate_hz, shape, first_channels, labels):
    found = read_recording(data / "formats" / name)
    assert (found.rate_hz, found.samples_uv.shape, found.breaks) == (rate_hz, shape, ())
    assert found.channels[: len(first_channels)] == first_channels
    assert {event.label for event in found.events} == labels


@pytest.mark.parametrize("name", ["physionet-64-channels.edf", "biosemi-status.bdf"])
def test_our_edf_reader_agrees_with_mne(data, name):
    path = data / "formats" / name
    expected_uv = mne.io.read_raw(path, verbose="error").get_data("eeg") * 1e6
    np.testing.assert_allclose(read_recording(path).samples_uv, expected_uv, atol=0.01)


def test_one_take_as_csv_and_as_bdf(data):
    table, binary = (
        read_recording(data / f"formats/unicorn-recorder-raw.{end}") for end in ("csv", "bdf")
    )
    np.testing.assert_allclose(table.samples_uv, binary.samples_uv, atol=0.2)
    assert (table.events, table.rail_uv) == (binary.events, binary.rail_uv)


def test_xdf_examples(data):
    folder = data / "formats/xdf"
    minimal = read_recording(folder / "minimal.xdf")
    assert minimal.samples_uv[:, 1].tolist() == [12, 22, 32]
    assert (minimal.events[1].onset_s, minimal.events[1].label) == (0.2, "Hello")
    assert not any(event.duration_s for event in minimal.events)
    reset = read_recording(folder / "clock_resets.xdf")
    assert 12876 in reset.breaks
    assert len(reset.events) == 175
    assert read_recording(folder / "empty_streams.xdf", ReadOptions(needs_eeg=False)).channels == ()


def test_takes_of_words(data):
    takes = read_recordings([data / "words/s001", data / "words/s002/left.csv"])
    assert sorted((take.person, *(event.label for event in take.events)) for take in takes) == [
        ("s001", "down"),
        ("s001", "left"),
        ("s001", "right"),
        ("s001", "up"),
        ("s002", "left"),
    ]
    assert {(take.rate_hz, len(take.channels), take.warnings) for take in takes} == {(128, 14, ())}
    assert takes[0].started_s < takes[1].started_s < takes[2].started_s
    down = next(take for take in takes if take.path.stem == "down")
    assert down.samples_uv[0, 0] == pytest.approx(4143.974)
