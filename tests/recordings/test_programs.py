"""Files in the layouts of other people's programs. Each guess is checked against the rest."""

import struct
from dataclasses import replace

import numpy as np
import pytest

from bci_daemon.electrodes import INSIGHT_CHANNELS, UNICORN_CHANNELS
from bci_daemon.errors import UserError
from bci_daemon.recordings.read import ReadOptions, read_recording, read_recordings
from tests.support.files import (
    cues_of,
    noise_recording,
    write_lab_xdf,
    write_plain_edf,
    write_table,
)

N = 2560
INDICES = np.arange(N)
ZEROS = np.zeros(N, int)
EEG = np.random.default_rng(0).normal(0, 20, (16, N))
CENTRAL = dict(zip(("C3", "Cz", "C4"), EEG, strict=False))
MUSE = dict(zip(("TP9", "AF7", "AF8", "TP10"), EEG, strict=False))
INSIGHT = dict(zip(INSIGHT_CHANNELS, EEG + 4200, strict=False))


def sparse(values, empty=""):
    return np.array([values.get(index, empty) for index in range(N)])


def warns(recording, text):
    return any(text in warning for warning in recording.warnings)


def lines_of(path):
    return path.read_text().splitlines()


def rewrite(path, lines):
    path.write_text("\n".join(lines) + "\n")
    return path


def openvibe(path, times_s, epochs, events=(), clock="Time:128Hz"):
    lists = [sparse({index: cells[at] for index, *cells in events}) for at in range(3)]
    listed = dict(zip(("Event Id", "Event Date", "Event Duration"), lists, strict=True))
    return write_table(path, {clock: times_s, "Epoch": epochs, **CENTRAL, **listed})


@pytest.mark.parametrize("clock", ["Time:128Hz", "time"])
@pytest.mark.parametrize("length", [32, 64, 128, 512])
def test_epochs_far_apart_keep_their_rate(tmp_path, length, clock):
    times_s = 8 + INDICES // length * 11 + INDICES % length / 128
    found = read_recording(openvibe(tmp_path / "a.csv", times_s, INDICES // length, clock=clock))
    assert (found.rate_hz, found.breaks) == (128, tuple(range(length, N, length)))
    assert not warns(found, "Hz")


def test_epochs_that_overlap_are_pointed_out(tmp_path):
    times_s = INDICES // 128 / 2 + INDICES % 128 / 128
    found = read_recording(openvibe(tmp_path / "a.csv", times_s, INDICES // 128))
    assert (found.rate_hz, found.breaks) == (128, tuple(range(128, N, 128)))
    assert warns(found, "there twice")


def test_a_heading_that_disagrees_with_the_times_is_pointed_out(tmp_path):
    found = read_recording(openvibe(tmp_path / "a.csv", INDICES / 256, INDICES // 32))
    assert warns(found, "read at 128 Hz, but its timestamps give 256 Hz")


def test_openvibes_events_are_split_and_keep_their_own_times(tmp_path):
    events = [(256, "768:786", "12:12.0", "0:1.5"), (257, "786", "12.0078", "0")]
    events += [(415, "769", "13.0", "0")]  # written at the end of its block
    found = read_recording(openvibe(tmp_path / "a.csv", 10 + INDICES / 128, INDICES // 32, events))
    assert cues_of(found) == [(2, 0, "768"), (2, 1.5, "786"), (2.008, 0, "786"), (3, 0, "769")]
    assert found.breaks == ()


def test_the_first_openvibe_states_its_rate_in_a_column(tmp_path):
    columns = {"Time (s)": INDICES / 512, **CENTRAL, "Sampling Rate": sparse({0: "512"})}
    found = read_recording(write_table(tmp_path / "a.csv", columns, separator=";"))
    assert (found.rate_hz, found.events, found.breaks) == (512, (), ())


def brainflow(path, rate_hz, counter, between, n_eeg=16):
    columns = [counter, *EEG[:n_eeg], *between, 1.7e9 + INDICES / rate_hz, 2 * (INDICES == 500)]
    named = {str(at): column for at, column in enumerate(columns)}
    return write_table(path, named, separator="\t", heading=False)


@pytest.mark.parametrize(("rate_hz", "step"), [(125, 2), (250, 1), (1000, 2)])
def test_a_cyton_daisy_is_never_called_simulated(tmp_path, rate_hz, step):
    between = [*[ZEROS] * 3, ZEROS + 192, *[ZEROS] * 9]
    found = read_recording(brainflow(tmp_path / "a.txt", rate_hz, INDICES * step % 256, between))
    assert (found.simulated, found.rate_hz, found.breaks) == (False, rate_hz, ())
    assert (found.channels[0], len(found.channels), len(found.events)) == ("Fp1", 16, 1)
    assert warns(found, "synthetic board has too")
    assert warns(found, "not the usual 125 Hz") == (rate_hz != 125)


def test_the_synthetic_board_is_known_by_what_it_makes_up(tmp_path):
    between = [*EEG[:9], 36.6 + EEG[9] / 1000, *EEG[10:12], 90 + EEG[12] / 10]
    found = read_recording(brainflow(tmp_path / "a.txt", 250, INDICES % 256, between))
    assert (found.simulated, found.channels[:8]) == (True, UNICORN_CHANNELS)


@pytest.mark.parametrize(("rate_hz", "first"), [(256, "TP9"), (250, "ch1")])
def test_boards_of_one_width_are_told_apart_by_their_rate(tmp_path, rate_hz, first):
    found = read_recording(brainflow(tmp_path / "a.txt", rate_hz, INDICES, [EEG[5]], n_eeg=4))
    assert (found.rate_hz, found.channels[0]) == (rate_hz, first)


@pytest.mark.parametrize(("n_eeg", "rate_hz"), [(4, 200), (8, 250), (16, 125)])
@pytest.mark.parametrize("n_clocks", [0, 1, 2])
def test_older_files_of_the_openbci_gui(tmp_path, n_eeg, rate_hz, n_clocks):
    seconds = 86_395 + INDICES / rate_hz  # it passes midnight
    of_day = [f"{s // 3600 % 24:02.0f}:{s // 60 % 60:02.0f}:{s % 60:06.3f}" for s in seconds]
    clocks = [of_day, (1.7e12 + seconds * 1000).round()][:n_clocks]
    columns = [INDICES % 256, *EEG[:n_eeg] + 20_000, *[ZEROS] * 3, *clocks]
    title = f"%OpenBCI Raw EEG Data\n%\n%Sample Rate = {rate_hz}.0 Hz\n%First Column = SampleIndex"
    named = {str(at): column for at, column in enumerate(columns)}
    path = write_table(tmp_path / "a.txt", named, title=title, separator=", ", heading=False)
    found = read_recording(path)
    assert (found.rate_hz, found.samples_uv.shape, found.warnings) == (rate_hz, (n_eeg, N), ())


def test_a_counter_that_wraps_overrules_uneven_stamps_but_not_a_long_pause(tmp_path):
    times_s = INDICES / 250 + 0.05 * (INDICES >= 700) + 256 / 25 * (INDICES >= 1500)
    columns = {"Sample Index": INDICES % 256, **CENTRAL, "Timestamp": times_s}
    assert read_recording(write_table(tmp_path / "a.csv", columns)).breaks == (1500,)
    columns["Sample Index"] = INDICES  # as any script numbers its rows
    assert read_recording(write_table(tmp_path / "a.csv", columns)).breaks == (700, 1500)


def test_emokits_headings(tmp_path):
    columns = {"Timestamp": INDICES / 128, "F3 Value": EEG[0], "F3 Quality": ZEROS}
    columns |= {"O1 Value": EEG[1], "X Value": EEG[2], "Y Value": EEG[3], "Z Value": ["?"] * N}
    found = read_recording(write_table(tmp_path / "a.csv", columns | {"rig": ["EPOC"] * N}))
    assert (found.channels, found.events) == (("F3", "O1"), ())
    assert not warns(found, "--channels")


def mind_monitor(path, period_ms):
    stamps = np.datetime64("2020-01-01T10:00") + (INDICES * period_ms).astype("timedelta64[ms]")
    columns = {"TimeStamp": np.char.replace(stamps.astype(str), "T", " "), "Delta_TP9": EEG[5]}
    columns |= {f"RAW_{name}": row + 800 for name, row in MUSE.items()}
    return write_table(path, columns | {"HeadBandOn": ZEROS + 1, "Elements": [""] * N})


def test_an_event_in_a_row_of_its_own_is_no_gap(tmp_path):
    path = mind_monitor(tmp_path / "a.csv", 1000 / 256)
    lines = lines_of(path)
    for index, text in ((1280, "/Marker/1"), (512, "/muse/elements/blink")):
        lines.insert(index + 1, lines[index].partition(",")[0] + "," * 7 + text)
    found = read_recording(rewrite(path, lines))
    assert (found.rate_hz, found.channels, found.breaks) == (256, tuple(MUSE), ())
    assert cues_of(found) == [(2, 0, "/muse/elements/blink"), (5, 0, "/Marker/1")]


def test_one_row_a_second_is_not_taken_for_a_thousand(tmp_path):
    found = read_recording(mind_monitor(tmp_path / "a.csv", 1000))
    assert found.rate_hz == 1 and warns(found, "too slow for raw EEG")


@pytest.mark.parametrize("first", [0, 12, 900])
def test_a_column_without_a_heading_is_pointed_out_and_can_be_named(tmp_path, first):
    columns = {"timestamps": 1.5e9 + INDICES / 256, **MUSE, "Right AUX": ZEROS}
    heading, *rows = lines_of(write_table(tmp_path / "a.csv", columns))
    rows[first:] = [f"{row},{2 * (at == 1024)}" for at, row in enumerate(rows[first:], first)]
    path = rewrite(tmp_path / "a.csv", [heading, *rows])
    found = read_recording(path)
    assert (found.rate_hz, found.samples_uv.shape, found.breaks) == (256, (4, N), ())
    assert warns(found, f"without a heading, from line {first + 2};")
    named = read_recording(path, ReadOptions(column_names=(*columns, "marker")))
    assert (cues_of(named), named.samples_uv.shape) == ([(4, 0, "2")], (4, N))


def test_row_numbers_without_a_heading_shift_no_channel(tmp_path):
    heading, *rows = lines_of(write_table(tmp_path / "a.csv", CENTRAL | {"time": INDICES / 250}))
    rewrite(tmp_path / "a.csv", [heading, *(f'"{at}",{row}' for at, row in enumerate(rows, 1))])
    np.testing.assert_allclose(read_recording(tmp_path / "a.csv").samples_uv, EEG[:3], atol=1e-4)


def emotivpro(path, value_at_end):
    index = sparse({384: 1, 896: -1, 1280: 2, 1792: -2, 2176: 3}, 0)
    value = sparse({384: 22, 896: 22 * value_at_end, 2176: 32767}, 0)
    columns = {"COUNTER": INDICES % 128, **INSIGHT, "MarkerIndex": index, "MarkerValueInt": value}
    if path.suffix == ".csv":
        return write_table(path, columns, title="title:take, sampling rate:eeg_128")
    return write_plain_edf(path, columns, 128)


@pytest.mark.parametrize("name", ["take.edf", "take.csv"])
@pytest.mark.parametrize("value_at_end", [False, True])
def test_no_marker_of_emotivpro_is_lost(tmp_path, name, value_at_end):
    path = emotivpro(tmp_path / name, value_at_end)
    found = read_recording(path)
    assert cues_of(found) == [(3, 4, "22"), (10, 4, "marker 2"), (17, 0, "marker 3")]
    assert warns(found, "2 markers without a usable value") and warns(found, "take_intervalMarker")
    labels = {"latency": [3, 10, 17], "duration": [4, 4, 0], "type": ["left", "right", "stop"]}
    write_table(tmp_path / "take_intervalMarker.csv", labels)
    found = read_recording(path)
    assert (cues_of(found)[1], found.warnings) == ((10, 4, "right"), ())


@pytest.mark.parametrize("flag", ["INTERPOLATED_MEM", "Something new"])
def test_emotivpros_motion_file_is_no_recording(tmp_path, flag):
    write_plain_edf(tmp_path / "take.edf", INSIGHT, 128)
    motion = {"COUNTER_MEMS": INDICES % 32, flag: ZEROS, "Q0": EEG[0], "ACCX": EEG[1]}
    path = write_plain_edf(tmp_path / "take.md.edf", motion, 32, dict.fromkeys(motion, b"uV"))
    (found,) = read_recordings([tmp_path])
    assert (found.channels, found.rate_hz) == (INSIGHT_CHANNELS, 128)
    with pytest.raises(UserError, match="has no EEG channel"):
        read_recording(path, ReadOptions(needs_eeg=False))


@pytest.mark.parametrize("start", [b"20160817", b"01.08.16", b"        "])
def test_edf_with_something_else_for_its_version(tmp_path, start):
    path = write_plain_edf(tmp_path / "a.edf", INSIGHT, 128)
    path.write_bytes(start + path.read_bytes()[8:])
    found = read_recording(path)
    assert found.samples_uv.shape == (5, N) and warns(found, "the rest of its header")


@pytest.mark.parametrize("start", [b"MATLAB 7.3 MAT-file", b"MATLAB 5.0 MAT-file", b"Version 3.0"])
def test_a_binary_file_that_opens_with_text_is_no_table(tmp_path, start):
    (tmp_path / "a.set").write_bytes(start.ljust(116) + bytes(396) + EEG.tobytes())
    with pytest.raises(UserError, match="neither text nor a kind of recording"):
        read_recording(tmp_path / "a.set")


def uneven_indices(kind, rng):
    """When 50 s of samples were stamped, in periods."""
    indices = np.arange(12_500.0)
    if kind == "bursts, some early":
        starts = np.cumsum(np.r_[0, rng.choice([130, 230], 100, p=[0.9, 0.1])])
        since = indices - starts[np.searchsorted(starts, indices, "right") - 1]
        return indices - 0.1 * since + np.repeat(rng.normal(0, 0.7, 1250), 10)
    if kind == "a long stall":
        return np.where((indices > 3000) & (indices < 3700), 3700, indices)
    if kind == "a few early":
        return indices - 25 * (indices % 2000 // 5 == 100)
    return indices // 25 * 25 + np.repeat(rng.exponential(3, 500), 25)


@pytest.mark.parametrize("kind", ["bursts, some early", "a long stall", "a few early", "blocks"])
@pytest.mark.parametrize("lost", [0, 125])
def test_uneven_stamps_are_no_gaps_and_hide_none(tmp_path, kind, lost):
    indices = uneven_indices(kind, np.random.default_rng(0)) + lost * (np.arange(12_500) >= 9000)
    path = write_lab_xdf(noise_recording(50, tuple(CENTRAL)), tmp_path / "a.xdf", indices)
    assert read_recording(path).breaks == ((9000,) if lost else ())


def seventeen(counter):
    return np.vstack([EEG[:8] + 150_000, EEG[8:14] / 100, ZEROS + 86, counter, ZEROS + 1])


def stream_of(path, samples, kind, label):
    labels = (f"<channel><label>{label.format(n + 1)}</label></channel>" for n in range(17))
    description = (kind, f"<desc><channels>{''.join(labels)}</channels></desc>")
    recording = replace(noise_recording(), samples_uv=samples)
    return write_lab_xdf(recording, path, description=description)


@pytest.mark.parametrize("kind", ["Data", "EEG"])
@pytest.mark.parametrize("label", ["Unknown{}", "ch_{}", "EEG {}", "{}", "none"])
def test_a_unicorns_stream_with_placeholders_for_labels(tmp_path, kind, label):
    path = stream_of(tmp_path / "a.xdf", seventeen(INDICES), kind, label)
    assert read_recording(path).channels == UNICORN_CHANNELS


def test_seventeen_electrodes_are_no_unicorn(tmp_path):
    path = stream_of(tmp_path / "a.xdf", np.vstack([EEG, EEG[:1]]), "EEG", "ch{}")
    assert len(read_recording(path).channels) == 17


def test_a_unicorns_table_with_placeholders_for_headings(tmp_path):
    columns = {f"Unknown{n}": row for n, row in enumerate(seventeen(INDICES), 1)}
    assert read_recording(write_table(tmp_path / "a.csv", columns)).channels == UNICORN_CHANNELS


def test_a_numbered_channel_that_only_counts_is_no_eeg_but_a_flat_one_may_be(tmp_path):
    columns = {"t": INDICES / 250, "ch1": EEG[0], "ch2": ZEROS, "ch3": INDICES / 250}
    found = read_recording(write_table(tmp_path / "a.csv", columns | {"ch4": INDICES % 256}))
    assert found.channels == ("ch1", "ch2") and warns(found, "flags: ch3, ch4")


def test_emotivpros_marker_stream_starts_with_a_time(tmp_path):
    path = write_lab_xdf(noise_recording(events=[]), tmp_path / "a.xdf")
    names = ("MarkerTime", "MarkerValue", "CurrentTime")
    header = (
        "<info><name>m</name><type>Markers</type><channel_count>3</channel_count><nominal_srate>0"
        "</nominal_srate><channel_format>double64</channel_format><desc><channels>"
        + "".join(f"<channel><label>{name}</label></channel>" for name in names)
        + "</channels></desc></info>"
    )
    marker = struct.pack("<BBB4d", 1, 1, 8, 502, 1.7e9, 22, 1.7e9)
    with path.open("ab") as file:
        for tag, content in ((2, header.encode()), (3, marker)):
            file.write(struct.pack("<BIHI", 4, len(content) + 6, tag, 9) + content)
    assert cues_of(read_recording(path)) == [(2, 0, "22")]


def test_a_list_of_channels_that_disagrees_with_the_file_is_pointed_out(tmp_path):
    write_table(tmp_path / "a_channels.tsv", {"name": ["c3", "Fp9"], "type": ["EOG", "EEG"]})
    found = read_recording(write_plain_edf(tmp_path / "a_eeg.edf", CENTRAL, 128))
    assert found.channels == ("Cz", "C4") and warns(found, "some that it lacks: fp9")


def test_an_electrode_that_the_list_of_channels_calls_no_eeg_is_not_lost_in_silence(tmp_path):
    write_table(tmp_path / "a_channels.tsv", {"name": ["C3", "Cz"], "type": ["MISC", "EEG"]})
    path = write_plain_edf(tmp_path / "a_eeg.edf", CENTRAL, 128)
    found = read_recording(path)
    assert found.channels == ("Cz", "C4") and warns(found, "calls these no EEG: C3")
    assert read_recording(path, ReadOptions(channels=("C3",))).channels == ("C3",)


def older_openbci(path, rows, title="%OpenBCI Raw EEG Data", rate_hz=250):
    return rewrite(path, [title, f"%Sample Rate = {rate_hz}.0 Hz", *rows])


def joined(index, n_eeg, separator=", "):
    return separator.join([str(index % 256), *(f"{value:.2f}" for value in EEG[:n_eeg, index])])


@pytest.mark.parametrize("n_eeg", [4, 8, 16])
def test_decimal_commas_between_spaced_commas_make_no_channels(tmp_path, n_eeg):
    rows = [f"{joined(at, n_eeg)}, 0.0, 0.0, 0.0".replace(".", ",") for at in range(N)]
    found = read_recording(older_openbci(tmp_path / "a.txt", rows, rate_hz=250 - 50 * (n_eeg == 4)))
    np.testing.assert_allclose(found.samples_uv, EEG[:n_eeg], atol=0.006)


@pytest.mark.parametrize("title", ["%OBCI SD Convert - today", "%First Column = SampleIndex"])
@pytest.mark.parametrize("first", [0, 40])
def test_motion_in_some_rows_only_loses_no_sample(tmp_path, title, first):
    motion = sparse(dict.fromkeys(range(first, N, 10), ",0.1,0.2,0.9"))
    rows = [joined(at, 8, ",") + motion[at] for at in range(N)]
    found = read_recording(older_openbci(tmp_path / "a.csv", rows, title))
    assert (found.rate_hz, found.samples_uv.shape, found.warnings) == (250, (8, N), ())


def test_a_ganglion_at_another_rate_has_four_channels(tmp_path):
    rows = [f"{joined(at, 4)}, 0.0, 0.0, 0.0, 10:00:{at / 400:06.3f}" for at in range(N)]
    found = read_recording(older_openbci(tmp_path / "a.txt", rows, rate_hz=400))
    assert (found.samples_uv.shape, found.warnings) == ((4, N), ())


PACKETS = {
    "0 once, then 101 to 200 twice": np.where(INDICES % 201, 101 + (INDICES % 201 - 1) // 2, 0),
    "0 to 99 twice": INDICES // 2 % 100,
    "twelve times each": 500 + INDICES // 12,
}


@pytest.mark.parametrize("kind", PACKETS)
@pytest.mark.parametrize("loses", [False, True])
def test_a_counter_of_packets_shows_the_loss_that_uneven_stamps_hide(tmp_path, kind, loses):
    counter = PACKETS[kind]
    columns = {"Sample Index": counter, **CENTRAL, "Timestamp": INDICES // 24 * 24 / 200}
    lost = np.flatnonzero((counter == counter[1050]) & (abs(INDICES - 1050) < 20) & loses)
    kept = {name: np.delete(column, lost) for name, column in columns.items()}
    found = read_recording(write_table(tmp_path / "a.csv", kept, title="%Sample Rate = 200 Hz"))
    assert found.breaks == tuple(lost[:1])


def test_numbered_motion_sensors_are_pointed_out(tmp_path):
    rows = [*EEG[:8], EEG[8] / 1000, ZEROS + 1]
    columns = {"Time:250Hz": INDICES / 250} | {f"Channel {n}": row for n, row in enumerate(rows, 1)}
    path = write_table(tmp_path / "a.csv", columns)
    assert warns(read_recording(path), "no EEG: Channel 9, Channel 10;")
    assert not warns(read_recording(path, ReadOptions(channels=("Channel 1", "Channel 9"))), "flat")


def test_a_list_of_cues_is_no_recording(tmp_path):
    cues = {"Time (s)": INDICES[:40] * 2.5, "Identifier": 768 + INDICES[:40] % 3}
    write_table(tmp_path / "cues.csv", cues, separator=";")
    write_table(tmp_path / "signal.csv", {"Time (s)": INDICES / 512, **CENTRAL}, separator=";")
    (found,) = read_recordings([tmp_path])
    assert found.channels == tuple(CENTRAL) and warns(found, "cues.csv has no EEG channel")


@pytest.mark.parametrize("label", ["Channel {}", "{}"])
def test_a_unicorn_is_known_between_another_programs_columns(tmp_path, label):
    columns = {"Time:250Hz": INDICES / 250, "Epoch": INDICES // 32}
    columns |= {label.format(n): row for n, row in enumerate(seventeen(INDICES), 1)}
    columns |= {"Event Id": sparse({500: "769"}), "Event Date": sparse({500: "2.0"})}
    found = read_recording(write_table(tmp_path / "a.csv", columns))
    assert (found.channels, cues_of(found)) == (UNICORN_CHANNELS, [(2, 0, "769")])
    np.testing.assert_allclose(found.samples_uv, EEG[:8] + 150_000, atol=0.02)


def test_a_board_is_known_after_the_row_numbers_of_pandas(tmp_path):
    rows = [INDICES % 256, *EEG[:8], *[ZEROS] * 13, 1.7e9 + INDICES / 250, 2 * (INDICES == 500)]
    columns = {"": INDICES} | {str(at): row for at, row in enumerate(rows)}
    found = read_recording(write_table(tmp_path / "a.csv", columns))
    assert (found.channels[0], cues_of(found)) == ("Fp1", [(2, 0, "2")])
    np.testing.assert_allclose(found.samples_uv, EEG[:8], atol=1e-4)


@pytest.mark.parametrize("first", [0, 1])
def test_channels_headed_by_bare_numbers(tmp_path, first):
    columns = {str(first + at): row for at, row in enumerate(EEG[:4])}
    found = read_recording(write_table(tmp_path / "a.csv", {"time": INDICES / 250} | columns))
    assert (found.channels, found.samples_uv.shape[1]) == (tuple(columns), N)
    assert warns(found, "taken for EEG")


def test_a_table_without_a_counter_is_not_brainflows(tmp_path):
    with pytest.raises(UserError, match="does not name its 8 columns"):
        read_recording(brainflow(tmp_path / "a.txt", 256, EEG[9], [], n_eeg=5))


@pytest.mark.parametrize("size", ["3", "1x3:512"])
def test_openvibes_spectra_are_no_eeg_even_with_a_rate(tmp_path, size):
    columns = {f"Time:{size}": INDICES / 16, "End Time": (INDICES + 1) / 16}
    columns |= {f"C3:{at}.000000": row for at, row in enumerate(EEG[:3])}
    with pytest.raises(UserError, match="spectra or features"):
        read_recording(write_table(tmp_path / "a.csv", columns), ReadOptions(rate_hz=512))


@pytest.mark.parametrize("rate_hz", [244, 250, 253.3])
def test_a_muse_that_loses_packets_keeps_its_rate(tmp_path, rate_hz):
    found = read_recording(mind_monitor(tmp_path / "a.csv", 1000 / rate_hz))
    assert found.rate_hz == 256 and warns(found, f"{rate_hz} Hz, so samples may be missing")


def test_the_first_muse_and_a_cap_with_its_electrodes_keep_their_own_rates(tmp_path):
    cap = write_table(tmp_path / "cap.csv", {"time": INDICES / 250, **MUSE, **CENTRAL})
    assert read_recording(cap).rate_hz == 250
    assert read_recording(mind_monitor(tmp_path / "a.csv", 1000 / 220)).rate_hz == 220


@pytest.mark.parametrize("start_s", [600, 3595])
def test_timestamps_that_a_spreadsheet_cut_to_minutes_and_tenths(tmp_path, start_s):
    tenths = ((start_s + INDICES / 256) * 10).astype(int) % 36_000
    stamps = [f"{tenth // 600:02}:{tenth % 600 / 10:04.1f}" for tenth in tenths]
    found = read_recording(write_table(tmp_path / "a.csv", {"TimeStamp": stamps, **CENTRAL}))
    assert (found.rate_hz, found.breaks) == (256, ())


def test_times_that_give_no_rate_are_not_called_absent(tmp_path):
    path = write_table(tmp_path / "a.csv", {"TimeStamp": ["1/2/2020 10:00"] * N, **CENTRAL})
    with pytest.raises(UserError, match=r"its column TimeStamp does not show one.*--rate"):
        read_recording(path)
