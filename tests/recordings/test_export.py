"""What a BIDS export says about a recording."""

import csv
import json
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

from bci_daemon.electrodes import INSIGHT_CHANNELS, UNICORN_CHANNELS
from bci_daemon.recordings.export import write_bids
from bci_daemon.recordings.people import Person
from bci_daemon.recordings.read import read_recording
from bci_daemon.recordings.recorder import Recorder
from bci_daemon.recordings.recording import Event, Recording
from bci_daemon.stream import Chunk
from tests.support.files import write_edf

EVENTS = (Event(1, 2, "Apfel"), Event(3, 1, "rest"), Event(4, 2, "up"), Event(7, 0, "=key"))


def sitting(channels=UNICORN_CHANNELS, rate_hz=250, hum_hz=0, **metadata):
    time_s = np.arange(20 * rate_hz) / rate_hz
    samples_uv = np.random.default_rng(0).normal(0, 10, (len(channels), len(time_s)))
    samples_uv += 20 * np.sin(2 * np.pi * hum_hz * time_s)
    return Recording(Path("a.xdf"), rate_hz, channels, samples_uv, EVENTS, metadata=metadata)


def sidecar(file, ending):
    return Path(str(file).replace("eeg.vhdr", ending)).read_text("utf-8-sig")


def test_the_headset_and_the_mains_are_named_only_where_the_recording_shows_them(tmp_path):
    cases = {
        sitting(hum_hz=50): ("g.tec", "Unicorn Hybrid Black", "mastoid", 50),
        sitting(INSIGHT_CHANNELS, 128, 60): ("Emotiv", "Insight", "CMS on the left mastoid", 60),
        sitting(("C3", "C4"), headset="Unicorn"): (
            "g.tec",
            "Unicorn Hybrid Black",
            "mastoid",
            "n/a",
        ),
        sitting(headset="Cyton"): ("n/a", "Cyton", "n/a", "n/a"),
        sitting(rate_hz=160): ("n/a", "n/a", "n/a", "n/a"),
        replace(sitting(), simulated=True): ("n/a", "none: the EEG is simulated", "n/a", "n/a"),
    }
    keys = ("Manufacturer", "ManufacturersModelName", "EEGReference", "PowerLineFrequency")
    abouts = (json.loads(sidecar(f, "eeg.json")) for f in write_bids(list(cases), tmp_path / "out"))
    assert [tuple(map(about.get, keys)) for about in abouts] == list(cases.values())


@pytest.mark.parametrize(
    ("stream", "model"),
    [
        ("Unicorn at 60:B6:47:E8:53:D2", "Unicorn Hybrid Black"),
        ("INSIGHT2-A3D20368", "Insight"),
        ("EPOCFLEX-F0000172", "EPOC Flex"),
        ("BrainFlow's CYTON_BOARD", "BrainFlow's CYTON_BOARD"),
        ("BrainFlow's PLAYBACK_FILE_BOARD", "n/a"),
        ("Anna's epochs", "n/a"),
    ],
)
def test_a_sitting_without_some_electrodes_names_its_headset_but_no_serial(tmp_path, stream, model):
    recording, person = sitting(("Pz", "C3")), Person.named("p01")
    person.note_consent()
    with Recorder(person, replace(recording.info, name=stream), "calibration") as recorder:
        recorder.samples(Chunk(recording.samples_uv))
    (file,) = write_bids([read_recording(recorder.path)], tmp_path / "out")
    assert json.loads(sidecar(file, "eeg.json"))["ManufacturersModelName"] == model
    assert (stream.encode() in recorder.path.read_bytes()) == (stream == model)


@pytest.mark.parametrize(
    ("flags", "task", "manner"),
    [
        (["--paradigm", "motor-imagery"], "task-motorimagery", ""),
        (["--condition", "spoken"], "task-spokenwords", "spoken"),
        (["--condition", "all"], "task-bci", ""),
    ],
)
def test_flags_name_the_task_of_a_file_that_does_not(bci, tmp_path, flags, task, manner):
    bci("export", write_edf(sitting(), tmp_path / "a.edf"), "--out", tmp_path / "out", *flags)
    exported = read_recording(tmp_path / "out")
    assert (exported.path.name.split("_")[2], exported.manner) == (task, manner)


@pytest.fixture(scope="module")
def exported(tmp_path_factory):
    sittings = [
        sitting(paradigm="inner-speech", manner=manner, words={"Apfel": "left"})
        for manner in ("inner", "spoken", "visualised")
    ]
    mixed = (Event(1, 2, "up", "spoken"), Event(4, 2, "up", "inner"))
    sittings.append(replace(sitting(), events=mixed, breaks=(750,)))
    return write_bids(sittings, tmp_path_factory.mktemp("export") / "bids")


def test_the_manner_names_the_task_or_else_marks_each_trial(exported):
    tasks = [file.name.split("_")[2] for file in exported]
    assert tasks == ["task-innerspeech", "task-spokenwords", "task-visualisedwords", "task-bci"]
    rows = csv.DictReader(sidecar(exported[3], "events.tsv").splitlines(), delimiter="\t")
    assert [row["condition"] for row in rows] == ["spoken", "n/a", "inner"]


def test_each_word_has_its_meaning(exported):
    assert json.loads(sidecar(exported[0], "events.json"))["trial_type"]["Levels"] == {
        "Apfel": "A cue for the command left.",
        "rest": "A cue to rest.",
        "up": "A cue for the command forward.",
        "'=key": "An event of the original recording.",
    }
