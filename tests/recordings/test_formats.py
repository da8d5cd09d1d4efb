"""What every format must do alike, and what is special to the binary ones."""

import subprocess
import sys
import tracemalloc
from dataclasses import replace

import numpy as np
import pytest

from bci_daemon.errors import UserError
from bci_daemon.recordings import limits
from bci_daemon.recordings.read import ReadOptions, read_recording, read_recordings
from tests.support import files
from tests.support.files import cues_of, noise_recording, write_plain_edf

WRITERS = {
    "a.edf": files.write_edf,
    "a.bdf": files.write_edf,
    "a.vhdr": files.write_brainvision,
    "a_raw.fif": files.write_fif,
    "a.xdf": files.write_lab_xdf,
    "unicorn.csv": files.write_unicorn_csv,
    "emotiv.md.bp.csv": files.write_emotiv_csv,
}
NOISE = noise_recording()
ROWS = dict(zip(NOISE.channels, NOISE.samples_uv, strict=True))


@pytest.fixture(params=WRITERS)
def written(request, tmp_path):
    return WRITERS[request.param](NOISE, tmp_path / request.param)


def holder_of_samples(path):
    return path.with_suffix(".eeg") if path.suffix == ".vhdr" else path


def assert_same_signal(found_uv, expected_uv):
    centred = [rows - rows.mean(axis=-1, keepdims=True) for rows in (found_uv, expected_uv)]
    np.testing.assert_allclose(*centred, atol=0.05)


def test_signal_and_cues_come_back(written):
    found = read_recording(written)
    assert (found.rate_hz, found.channels, found.breaks) == (250, NOISE.channels, ())
    assert_same_signal(found.samples_uv, NOISE.samples_uv)
    assert [(at, label) for at, _, label in cues_of(found)] == [
        (1, "left"),
        (3, "rest"),
        (4, "right"),
    ]


def test_channels_are_picked_by_name_and_events_renamed(written):
    found = read_recording(written, ReadOptions(channels=("oz", "C3"), labels={"LEFT": "stop"}))
    assert found.channels == ("Oz", "C3")
    assert_same_signal(found.samples_uv, NOISE.samples_uv[[6, 1]])
    assert found.events[0].label == "stop"


def test_a_missing_channel_is_named(written):
    with pytest.raises(UserError, match="no channel Fp1; it has Fz, C3"):
        read_recording(written, ReadOptions(channels=("Fp1",)))


def test_a_file_cut_short_gives_what_is_whole(written):
    holder = holder_of_samples(written)
    holder.write_bytes(holder.read_bytes()[: int(holder.stat().st_size * 0.71) | 1])
    found = read_recording(written)
    assert 4 <= found.duration_s < 6
    assert_same_signal(found.samples_uv, NOISE.samples_uv[:, : found.samples_uv.shape[1]])
    assert any("cut short" in text and "lost" in text for text in found.warnings)
    assert all(one.onset_s + one.duration_s <= found.duration_s + 1e-6 for one in found.events)


def test_damage_anywhere_gives_a_recording_or_a_message(written):
    content, rng = written.read_bytes(), np.random.default_rng(0)
    refusals = 0
    for attempt in range(16):
        at = int(rng.integers(min(len(content), 20 * 2 ** (attempt // 2))))
        written.write_bytes(content[:at] + rng.bytes(9) + content[at + 9 :] * (attempt % 2))
        try:
            assert read_recording(written).samples_uv.size
        except UserError as error:
            assert written.stem in str(error)
            refusals += 1
    assert refusals


def test_too_many_values_are_refused_unless_fewer_channels_are_chosen(written, monkeypatch):
    monkeypatch.setattr(limits, "MAX_VALUES", 5000)
    with pytest.raises(UserError, match=r"the limit is .* --channels"):
        read_recording(written)
    assert read_recording(written, ReadOptions(channels=("C3", "C4"))).samples_uv.size == 4000


@pytest.mark.parametrize(("name", "size"), [("a.bdf", 4_000_000_001), ("a.csv", 1_000_000_001)])
def test_too_large_a_file_is_refused_unread(tmp_path, name, size):
    with (tmp_path / name).open("wb") as file:
        file.truncate(size)  # sparse
    with pytest.raises(UserError, match="the limit for such a file"):
        read_recording(tmp_path / name)


def test_the_limits_lie_above_a_session_of_ds003626():
    values = 137 * 1024 * 26 * 60
    assert values < limits.MAX_VALUES
    assert 3 * values < limits.MAX_FILE_BYTES


def test_too_large_a_set_is_refused_after_its_first_file(tmp_path, monkeypatch):
    first = files.write_edf(NOISE, tmp_path / "1.edf")
    (tmp_path / "2.edf").write_bytes(b"?" * first.stat().st_size)
    monkeypatch.setattr(limits, "MAX_VALUES", 1.5 * NOISE.samples_uv.size)
    with pytest.raises(UserError, match="together"):
        read_recordings([tmp_path])


def test_memory_follows_the_channels_used(tmp_path):
    row = np.random.default_rng(0).normal(0, 20, 1024 * 120)
    path = write_plain_edf(tmp_path / "a.bdf", {f"E{n}": row for n in range(128)}, 1024)
    tracemalloc.start()
    read_recording(path, ReadOptions(channels=("E1", "E2")))
    _, peak_bytes = tracemalloc.get_traced_memory()
    tracemalloc.stop()
    assert peak_bytes < path.stat().st_size / 3


def test_reading_edf_imports_no_heavy_library(tmp_path):
    script = (
        "import sys; from bci_daemon.recordings.read import read_recording;"
        "read_recording(sys.argv[1]); print(*{'scipy', 'mne', 'sklearn'} & set(sys.modules))"
    )
    path = files.write_edf(NOISE, tmp_path / "a.edf")
    assert subprocess.check_output([sys.executable, "-c", script, path]) == b"\n"


@pytest.mark.parametrize(
    ("unit", "microvolts", "is_guess"),
    [
        (b"uV", 1, False),
        ("µV".encode(), 1, False),
        ("µV".encode("latin-1"), 1, False),
        ("μV".encode(), 1, False),
        (b"mV", 1e3, False),
        (b"V", 1e6, False),
        (b"nV", 1e-3, False),
        (b"", 1, True),
        (b"", 1e3, True),
        (b"", 1e6, True),
        (b"?V", 1, True),
        (b"?V", 1e6, True),
        (b"\xa6\xcc#", 1e3, True),
    ],
)
def test_every_unit_gives_the_same_microvolts(tmp_path, unit, microvolts, is_guess):
    rows = {name: row / microvolts for name, row in ROWS.items()}
    found = read_recording(
        write_plain_edf(tmp_path / "a.bdf", rows, 250, dict.fromkeys(rows, unit))
    )
    assert_same_signal(found.samples_uv, NOISE.samples_uv)
    assert ["--unit" in text for text in found.warnings] == [True] * is_guess


def test_a_scale_that_fits_no_unit_is_asked_for(tmp_path):
    path = write_plain_edf(tmp_path / "a.edf", {"Cz": ROWS["Cz"] * 1000}, 250, {"Cz": b""})
    with pytest.raises(UserError, match="--unit"):
        read_recording(path)
    assert_same_signal(read_recording(path, ReadOptions(unit="nV")).samples_uv[0], ROWS["Cz"])


def test_a_stated_unit_that_is_off_by_a_million_is_pointed_out(tmp_path):
    path = write_plain_edf(tmp_path / "a.edf", {"Cz": ROWS["Cz"]}, 250, {"Cz": b"V"})
    assert "--unit uV would fit" in read_recording(path).warnings[0]
    assert_same_signal(read_recording(path, ReadOptions(unit="uV")).samples_uv[0], ROWS["Cz"])


@pytest.mark.parametrize(
    ("unit", "resolution"), [("mV", "0.0001"), ("V", "1e-7"), ("uV", "0.1"), ("?V", "0.1")]
)
def test_units_of_brainvision(tmp_path, unit, resolution):
    path = files.write_brainvision(NOISE, tmp_path / "a.vhdr")
    path.write_text(path.read_text().replace("0.1,µV", f"{resolution},{unit}"))
    assert unit in path.read_text()
    assert_same_signal(read_recording(path).samples_uv, NOISE.samples_uv)
    overridden = read_recording(path, ReadOptions(unit=unit.replace("?", "u")))
    assert_same_signal(overridden.samples_uv, NOISE.samples_uv)


def test_other_sensors_are_never_eeg_but_eyes_are_kept_aside(tmp_path):
    others = ("ACC X", "Battery", "CQ_AF3", "EOG left", "ECG", "Belt")
    rows = {"EEG C3": ROWS["C3"], **dict.fromkeys(others, ROWS["Fz"])}
    path = write_plain_edf(tmp_path / "a.edf", rows, 250, {"Belt": b"%"})
    found = read_recording(path)
    assert (found.channels, list(found.auxiliary_uv), found.warnings) == (("C3",), ["EOG left"], ())
    assert not read_recording(path, ReadOptions(channels=("C3",))).auxiliary_uv
    assert read_recording(path, ReadOptions(channels=("C3",), auxiliary=True)).auxiliary_uv


def test_cues_stay_on_their_samples_in_discontinuous_edf(tmp_path):
    notes = [(1.5, 1, "left"), (20, 1, "stop"), (59, 2, "select"), (62.5, 1, "right")]
    starts_s = [0.5, 1.5, 2.5, 60.5, 61.5, 62.5, 63.5, 64.5]
    found = read_recording(write_plain_edf(tmp_path / "a.edf", ROWS, 250, None, starts_s, notes))
    assert found.breaks == (750,)
    assert cues_of(found) == [(1, 1, "left"), (3, 0.5, "select"), (5, 1, "right")]
    assert "left out 1 event at times without samples" in found.warnings


@pytest.mark.parametrize("name", ["a.xdf", "emotiv.csv"])
@pytest.mark.parametrize("lost", [3, 250, 4000])
def test_cues_stay_on_their_samples_across_a_gap_in_timestamps(tmp_path, name, lost):
    write = files.write_lab_xdf if name == "a.xdf" else files.write_emotiv_csv
    indices = np.arange(2000) + lost * (np.arange(2000) >= 900)
    found = read_recording(write(NOISE, tmp_path / name, indices))
    assert (found.rate_hz, found.breaks) == (250, (900,))
    assert [event.onset_s for event in found.events] == [1, 3, 4]


def test_joins_in_brainvision_and_fif_are_gaps(tmp_path):
    joined = noise_recording(events=[(2, 0, "EDGE boundary")])
    header = files.write_brainvision(NOISE, tmp_path / "a.vhdr")
    with header.with_suffix(".vmrk").open("a") as markers:
        markers.write("Mk9=New Segment,,501,1,0,20200101120000000000\n")
    for path in (header, files.write_fif(joined, tmp_path / "a_raw.fif")):
        assert read_recording(path).breaks == (500,)


def test_brainvision_without_its_samples_names_the_missing_file(tmp_path):
    files.write_brainvision(NOISE, tmp_path / "a.vhdr").with_suffix(".eeg").unlink()
    with pytest.raises(UserError, match=r"a\.eeg"):
        read_recording(tmp_path / "a.vhdr")


def test_brainvision_without_its_markers_says_so(tmp_path):
    files.write_brainvision(NOISE, tmp_path / "a.vhdr").with_suffix(".vmrk").unlink()
    assert ".vmrk" in read_recording(tmp_path / "a.vhdr").warnings[0]


def test_brainvision_files_that_were_renamed_still_belong_together(tmp_path):
    files.write_brainvision(NOISE, tmp_path / "old.vhdr")
    for path in list(tmp_path.iterdir()):
        path.rename(path.with_stem("new"))
    assert cues_of(read_recording(tmp_path / "new.vhdr"))[0] == (1, 2, "left")


def test_the_unlabelled_stream_of_the_unicorn(tmp_path):
    tail = np.ones((9, 2000))
    tail[6] = np.arange(2000) + 5 * (np.arange(2000) >= 700)
    wide = replace(NOISE, samples_uv=np.vstack([NOISE.samples_uv, tail]))
    found = read_recording(files.write_lab_xdf(wide, tmp_path / "a.xdf", description=("Data", "")))
    assert (found.channels, found.breaks) == (NOISE.channels, (700,))
