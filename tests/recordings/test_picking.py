"""A person's folder holds sittings of several paradigms and manners, which must not be pooled."""

import json

import numpy as np
import pytest

from bci_daemon.cli.reading import ReadingFlags
from bci_daemon.errors import UserError
from bci_daemon.recordings.export import write_bids
from bci_daemon.recordings.people import Person
from bci_daemon.recordings.read import read_recordings
from bci_daemon.recordings.recorder import Recorder
from bci_daemon.stream import Chunk
from tests.support.drift import cued, rounds
from tests.support.files import noise_recording

NOISE = noise_recording()
MANNERS = [("inner-speech", manner) for manner in ("spoken", "inner", "visualised")]


def folder_of(*sittings):
    person = Person.named("p01")
    person.note_consent()
    for paradigm, manner in sittings:
        about = {"paradigm": paradigm, "manner": manner}
        with Recorder(person, NOISE.info, "calibration", about) as recorder:
            recorder.samples(Chunk(NOISE.samples_uv))
            recorder.cue("left", 1, 2)
    return person.folder


def test_spoken_words_do_not_count_as_inner_speech():
    (kept,) = read_recordings([folder_of(*MANNERS)])
    assert kept.manner == "inner"
    assert "left out 2 sittings whose manner is spoken and visualised" in kept.warnings[-1]


def test_the_condition_picks_sittings_and_each_trial_keeps_its_own():
    recordings = ReadingFlags(condition="spoken,visualized").read([folder_of(*MANNERS)])
    assert [one.events[0].condition for one in recordings] == ["spoken", "visualised"]


def test_sittings_of_one_manner_need_no_flag_but_cannot_pass_for_another():
    folder = folder_of(MANNERS[0], MANNERS[0])
    first, _ = read_recordings([folder])
    assert first.warnings == ("the manner is spoken, not inner",)
    with pytest.raises(UserError, match="No sitting is inner: the words were spoken"):
        ReadingFlags(condition="inner").read([folder])


def test_the_user_chooses_among_several_other_manners():
    with pytest.raises(UserError, match=r"spoken and visualised\. Choose with --condition"):
        read_recordings([folder_of(MANNERS[0], MANNERS[2])])


def test_the_paradigm_picks_sittings():
    folder = folder_of(*MANNERS, ("ssvep", "inner"), ("eyes-closed", "inner"))
    (kept,) = ReadingFlags(paradigm="ssvep").read([folder])
    assert (kept.paradigm, kept.manner) == ("ssvep", "")


def test_the_manner_outlasts_an_export(tmp_path):
    sittings = ReadingFlags().read([folder_of(*MANNERS, ("ssvep", ""))], mixes_manners=True)
    write_bids(sittings, tmp_path / "bids")
    found = ReadingFlags(condition="all").read([tmp_path / "bids"])
    assert [(one.paradigm, one.manner) for one in found] == [*MANNERS, ("ssvep", "")]


def test_inspect_shows_every_sitting_with_its_paradigm_and_manner(bci):
    folder = folder_of(*MANNERS[:2], ("ssvep", "inner"))
    parts = json.loads(bci("inspect", folder, "--json").stdout)["recordings"]
    assert [(one["paradigm"], one["manner"]) for one in parts] == [*MANNERS[:2], ("ssvep", None)]
    assert "inner-speech (spoken)" in bci("inspect", parts[0]["path"]).stdout


def test_a_model_keeps_the_manner_and_the_persons_own_words(bci, tmp_path):
    rng, model = np.random.default_rng(0), tmp_path / "m.onnx"
    about = {"paradigm": "inner-speech", "manner": "spoken"}
    write_bids([cued(rng, rounds(rng, 4, words=("up", "left")), metadata=about)], tmp_path / "bids")
    trained = bci("train", tmp_path / "bids", "--out", model, "--method", "sklearn.svm.SVC")
    assert "cued  rest   up  left" in trained.stdout
    assert "Warning" not in trained.stderr  # Python's, from the converter
    shown = bci("inspect", model).stdout
    assert "inner-speech (spoken)" in shown
    assert "rest, up (forward), left" in shown


def test_a_sitting_that_was_left_out_is_read_only_by_name():
    folder, person = folder_of(MANNERS[1], MANNERS[1]), Person.named("p01")
    poor, good = person.recordings()
    person.move_recording(poor, "left-out")
    assert [one.path for one in read_recordings([folder])] == [good]
    assert len(read_recordings([folder / "left-out"])) == 1


def test_the_blocks_of_one_sitting_do_not_pass_for_several_days():
    folder, person = folder_of(), Person.named("p01")
    for sitting in "aab":
        with Recorder(person, NOISE.info, "calibration", {"sitting": sitting}) as recorder:
            recorder.samples(Chunk(NOISE.samples_uv))
    first, _, last = (path.stem for path in person.recordings())
    assert [one.sitting for one in read_recordings([folder])] == [first, first, last]
