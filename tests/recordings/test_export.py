"""What a BIDS export says about a recording."""

import csv
import json
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

from bci_daemon.electrodes import INSIGHT_CHANNELS, UNICORN_CHANNELS
from bci_daemon.recordings.export import write_bids
from bci_daemon.recordings.recording import Event, Recording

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
