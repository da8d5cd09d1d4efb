import gzip
import re

import numpy as np
import pytest

from bci_daemon.electrodes import INSIGHT_CHANNELS, UNICORN_CHANNELS
from bci_daemon.errors import UserError
from bci_daemon.recordings.read import ReadOptions, read_recording
from tests.support import files
from tests.support.files import cues_of, noise_recording, write_table

NOISE = noise_recording(channels=("C3", "Cz", "C4"))
ROWS = dict(zip(NOISE.channels, NOISE.samples_uv, strict=True))
INDICES = np.arange(2000)
COLUMNS = {"time": INDICES / 250, **ROWS, "label": files.labels_by_sample(NOISE)}

SAVED_AS = {
    "byte-order mark": lambda text: text.encode("utf-8-sig"),
    "UTF-16": lambda text: text.encode("utf-16"),
    "UTF-16 unmarked": lambda text: text.encode("utf-16-be"),
    "Windows-1252": lambda text: text.replace("C3", "C3 (µV)").encode("cp1252"),
    "CR LF": lambda text: text.replace("\n", "\r\n"),
    "CR": lambda text: text.replace("\n", "\r"),
    "no last newline": str.rstrip,
    "tabs": lambda text: text.replace(",", "\t"),
    "semicolons": lambda text: "sep=;\n" + text.replace(",", ";"),
    "decimal commas": lambda text: text.replace(",", ";").replace(".", ","),
    "quoted decimal commas": lambda text: re.sub(r"(-?\d+)\.(\d+)", r'"\1,\2"', text),
    "spaces": lambda text: text.replace(",", "   "),
    "padding": lambda text: text.replace(",", " , "),
    "capitals": lambda text: text[:20].upper() + text[20:],
    "empty rows": lambda text: "\n" + text.replace("\n", "\n,,,,\n\n", 9) + "\n\n",
    "title": lambda text: "Sitting 3, 12.5.2024\n# by the lab\n\n" + text,
    "row of units": lambda text: text.replace("\n", "\ns,uV,uV,uV,\n", 1),
    "trailing separators": lambda text: text.replace("\n", ",,\n"),
    "row of dashes": lambda text: text.replace("\n", "\n-,-,-,-,-\n", 1),
    "row of totals": lambda text: text + "Total,1.5,2.5,3.5,\n",
    "one label in capitals": lambda text: text.replace("left\n2.0", "LEFT\n2.0"),
    "full-width signs": lambda text: text.replace("1.", "１．").replace("left", "ｌｅｆｔ"),
    "minus signs": lambda text: text.replace("-", "−"),
}


@pytest.mark.parametrize("form", SAVED_AS)
def test_a_table_reads_alike_however_it_was_saved(tmp_path, form):
    path = write_table(tmp_path / "a.csv", COLUMNS)
    content = SAVED_AS[form](path.read_text())
    path.write_bytes(content.encode() if isinstance(content, str) else content)
    found = read_recording(path)
    assert (found.rate_hz, found.channels, found.breaks) == (250, NOISE.channels, ())
    np.testing.assert_allclose(found.samples_uv, NOISE.samples_uv, atol=1e-4)
    assert cues_of(found) == cues_of(NOISE)


@pytest.mark.parametrize("marks", [",.", ".,", " ,"])
def test_grouped_thousands(tmp_path, marks):
    cells = [f"{value:,.2f}".translate(str.maketrans(",.", marks)) for value in ROWS["Cz"] + 4200]
    path = write_table(
        tmp_path / "a.csv", {"t": list(map(str, INDICES * 4)), "Cz": cells}, separator=";"
    )
    np.testing.assert_allclose(read_recording(path).samples_uv[0], ROWS["Cz"] + 4200, atol=0.01)


@pytest.mark.parametrize(
    ("heading", "times"),
    [
        ("Timestamp", 1.7e9 + INDICES / 250.3),
        ("timestamp", 1.7e12 + INDICES * 4),
        ("time_ms", INDICES * 4),
        ("Time", [f"1/2/2024 9:30:{index / 250:06.3f}" for index in INDICES]),
        ("Time (s)", (INDICES / 250).round(2)),
        ("time", 1.7e9 + INDICES // 25 / 10 + np.random.default_rng(0).uniform(0, 1e-3, 2000)),
        (
            "datetime",
            (np.datetime64("2024-01-02T03:04") + INDICES * np.timedelta64(4, "ms")).astype(str),
        ),
    ],
)
def test_the_rate_comes_from_any_kind_of_clock(tmp_path, heading, times):
    found = read_recording(write_table(tmp_path / "a.csv", {heading: times, **ROWS}))
    assert (found.rate_hz, found.breaks) == (250, ())


def test_a_stall_that_catches_up_is_no_gap_but_a_loss_is(tmp_path):
    times_s = INDICES / 250
    times_s[500:600] = times_s[600]
    times_s[1500:] += 0.5
    assert read_recording(write_table(tmp_path / "a.csv", {"t": times_s, **ROWS})).breaks == (1500,)


def test_without_a_clock_the_message_names_the_flag(tmp_path):
    path = write_table(tmp_path / "a.csv", {"sample": INDICES, **ROWS})
    with pytest.raises(UserError, match="--rate"):
        read_recording(path)
    assert read_recording(path, ReadOptions(rate_hz=200)).duration_s == 10


def test_without_a_heading_the_message_names_the_flag(tmp_path):
    path = write_table(tmp_path / "a.csv", COLUMNS, heading=False)
    with pytest.raises(UserError, match=r"5 columns.*--columns"):
        read_recording(path)
    found = read_recording(path, ReadOptions(column_names=("time", "C3", "-", "C4", "label")))
    assert (found.channels, cues_of(found)) == (("C3", "C4"), cues_of(NOISE))


def test_a_unit_in_a_heading_counts_for_its_column(tmp_path):
    columns = {"t": INDICES / 250, "C3 (mV)": ROWS["C3"] / 1e3, "C4_uV": ROWS["C4"]}
    found = read_recording(write_table(tmp_path / "a.csv", columns))
    np.testing.assert_allclose(found.samples_uv, NOISE.samples_uv[::2], atol=1e-3)
    assert not found.warnings


def test_other_columns_are_never_eeg_even_where_no_name_is_an_electrode(tmp_path):
    others = ["AccX", "gyro_y", "Battery %", "Signal Quality", "CQ.T7", "POW.AF3.Theta", "ax", ""]
    columns = {"t": INDICES / 250, "front": ROWS["C3"], "back": ROWS["C4"], "n": INDICES}
    columns |= dict.fromkeys(others, ROWS["Cz"]) | {"direction": COLUMNS["label"]}
    found = read_recording(write_table(tmp_path / "a.csv", columns))
    assert (found.channels, cues_of(found)) == (("front", "back"), cues_of(NOISE))
    assert "taken for EEG: front, back; --channels" in found.warnings[0]


def test_a_damaged_row_becomes_a_gap_and_is_reported(tmp_path):
    path = write_table(tmp_path / "a.csv", COLUMNS)
    lines = path.read_text().splitlines(keepends=True)
    lines[101] = "0.4,1.0,oops,2.0,\n"
    path.write_text("".join(lines))
    found = read_recording(path)
    assert (found.breaks, found.samples_uv.shape[1]) == ((100,), 1999)
    assert found.events[0].onset_s == 249 / 250
    assert "left out 1 row without whole samples, from line 102" in found.warnings


def test_a_last_number_that_breaks_off_is_not_a_sample(tmp_path):
    path = write_table(tmp_path / "a.csv", {"t": INDICES / 250, **ROWS})
    path.write_text(path.read_text()[:-8])
    assert read_recording(path).samples_uv.shape[1] == 1999


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (b"", "is empty"),
        (b"C3,C4\n", "no rows of numbers"),
        (b"PK\x03\x04\0\0", "neither text nor"),
        (b"1," * 60_000, "over the limit"),
        (b"t,C3,C4\n" + b"0,1,high\n" * 9, "line 2, has 'high' where a number for C4 belongs"),
        (b"C3,C4\n" + b"1,5,2,5\n" * 9, "line 2, has another number of cells"),
        (b"t,C3,c3\n" + b"0,1,2\n" * 9, "two channels called C3"),
        (b"t,battery\n" + b"0,1\n" * 9, "no EEG channel, only t, battery"),
    ],
    ids=range(8),
)
def test_what_is_no_recording_gets_a_message(tmp_path, content, message):
    (tmp_path / "a.csv").write_bytes(content)
    with pytest.raises(UserError, match=message):
        read_recording(tmp_path / "a.csv")


EIGHT = noise_recording()
JUMPING = INDICES + 40 * (INDICES >= 900)
NUMBERED = {f"EEG {number}": row for number, row in enumerate(EIGHT.samples_uv, 1)}
MOTION = {f"{part} {axis}": np.ones(2000) for part in ("ACC", "GYR") for axis in "XYZ"}


@pytest.mark.parametrize("heading", [True, False])
@pytest.mark.parametrize("order", [("BAT", "CNT"), ("CNT", "BAT")])
def test_layouts_of_the_unicorn_recorder(tmp_path, order, heading):
    tail = {name: JUMPING if name == "CNT" else np.full(2000, 80) for name in order}
    columns = NUMBERED | MOTION | tail | {"VALID": 1.0 * ((INDICES < 1200) | (INDICES >= 1210))}
    found = read_recording(write_table(tmp_path / "a.csv", columns, heading=heading))
    assert (found.rate_hz, found.channels) == (250, UNICORN_CHANNELS)
    assert found.breaks == (900, 1200, 1210)


def test_the_unicorns_columns_are_known_by_name_in_any_order(tmp_path):
    found = read_recording(write_table(tmp_path / "a.csv", dict(reversed(NUMBERED.items()))))
    assert found.channels == UNICORN_CHANNELS
    np.testing.assert_allclose(found.samples_uv, EIGHT.samples_uv, atol=1e-4)


def test_a_unicorn_file_of_eeg_alone_says_what_was_assumed(tmp_path):
    found = read_recording(write_table(tmp_path / "a.csv", NUMBERED))
    assert (found.rate_hz, found.channels) == (250, UNICORN_CHANNELS)
    assert "--rate" in found.warnings[0]
    assert read_recording(tmp_path / "a.csv", ReadOptions(rate_hz=500)).channels[0] == "EEG 1"


def test_brainflow_file_of_the_unicorn(tmp_path):
    columns = NUMBERED | MOTION | {"battery": np.full(2000, 80), "counter": JUMPING}
    columns |= {
        "valid": np.ones(2000),
        "time": 1.7e9 + JUMPING // 10 / 25,
        "marker": 3 * (INDICES == 1000),
    }
    path = write_table(tmp_path / "a.txt", columns, separator="\t", heading=False)
    found = read_recording(path, ReadOptions(labels={"3": "left"}))
    assert (found.rate_hz, found.channels, found.breaks) == (250, UNICORN_CHANNELS, (900,))
    assert cues_of(found) == [(4, 0, "left")]


def test_emotiv_states_how_many_samples_a_cut_file_lost(tmp_path):
    take = noise_recording(channels=INSIGHT_CHANNELS, rate_hz=128, events=[])
    path = files.write_emotiv_csv(take, tmp_path / "a.csv")
    path.write_text("".join(path.read_text().splitlines(keepends=True)[:-128]))
    found = read_recording(path)
    assert (found.channels, found.started_s) == (INSIGHT_CHANNELS, 1_700_000_000)
    assert "128 samples (1 s) of 1,024 are lost" in found.warnings[0]


def test_a_marker_file_reads_alike_from_a_european_spreadsheet(tmp_path):
    path = files.write_emotiv_csv(EIGHT, tmp_path / "a.csv")
    markers = tmp_path / "a_intervalMarker.csv"
    text = markers.read_text().replace(",", ";").replace(".", ",").replace("latency", "Latency")
    markers.write_text("Markers\n\n" + text, "utf-16")
    assert cues_of(read_recording(path)) == cues_of(EIGHT)


@pytest.mark.parametrize("true_hz", [250, 250.4])
@pytest.mark.parametrize("tick_s", [0.25, 1])
def test_a_coarse_clock_gives_the_rate_and_no_gap(tmp_path, tick_s, true_hz):
    times = 1.7e9 + (0.3 + INDICES / true_hz) // tick_s * tick_s
    found = read_recording(write_table(tmp_path / "a.csv", COLUMNS | {"time": times}))
    assert (found.rate_hz, found.breaks) == (250, ())


def test_a_coarse_clock_still_shows_a_gap(tmp_path):
    times = 1.7e9 + INDICES // 250 + 2 * (INDICES >= 1000)
    found = read_recording(write_table(tmp_path / "a.csv", COLUMNS | {"time": times}))
    assert (found.rate_hz, found.breaks) == (250, (1000,))


@pytest.mark.parametrize("heading", ["marker_label", "Marker Channel", "y", "type"])
def test_labels_under_other_headings(tmp_path, heading):
    columns = {"time": INDICES / 250, **ROWS, heading: ["rest"] * 1000 + ["left"] * 1000}
    found = read_recording(write_table(tmp_path / "a.csv", columns))
    assert [(one.onset_s, one.label) for one in found.events] == [(0, "rest"), (4, "left")]


def test_an_older_emotiv_export_names_its_columns_in_its_title(tmp_path):
    columns = {"COUNTER": INDICES % 129, **dict.fromkeys(INSIGHT_CHANNELS, ROWS["Cz"] + 4200)}
    title = f"title:a, recorded:01.01.16 10.00.00, sampling:128, labels:{' '.join(columns)}, chan:6"
    path = write_table(tmp_path / "a.csv", columns, heading=False)
    path.write_text(f"{title}\n{path.read_text()}")
    found = read_recording(path)
    assert (found.rate_hz, found.channels, found.breaks) == (128, INSIGHT_CHANNELS, ())


@pytest.mark.parametrize("name", ["a.csv.gz", "a.edf.gz", "model.onnx"])
def test_a_binary_file_is_not_taken_for_a_table(tmp_path, name):
    content = np.random.default_rng(0).integers(1, 256, 2000, np.uint8).tobytes()
    (tmp_path / name).write_bytes(gzip.compress(content) if name.endswith(".gz") else content)
    with pytest.raises(UserError, match="neither text nor"):
        read_recording(tmp_path / name)


def test_a_channel_named_twice_is_loaded_once(tmp_path):
    path = write_table(tmp_path / "a.csv", COLUMNS)
    assert read_recording(path, ReadOptions(channels=("C4", "c4", "C3"))).channels == ("C4", "C3")


def test_a_note_beside_the_labels_is_no_cue(tmp_path):
    columns = {"time": INDICES / 250, **ROWS, "label": ["rest"] * 2000, "hand": ["right"] * 2000}
    found = read_recording(write_table(tmp_path / "a.csv", columns))
    assert [event.label for event in found.events] == ["rest"]
