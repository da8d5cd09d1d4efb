"""Training, comparing, reporting and storing where keys flash."""

import re
from dataclasses import replace

import numpy as np
import pytest

from bci_daemon.errors import UserError
from bci_daemon.recordings.export import write_bids
from bci_daemon.recordings.people import Person
from bci_daemon.recordings.read import ReadOptions, read_recording, read_recordings
from bci_daemon.recordings.recorder import Recorder
from bci_daemon.stream import Chunk
from bci_daemon.training.compare import compare_methods
from bci_daemon.training.options import CompareOptions, TrainOptions
from bci_daemon.training.report.page import write_report
from bci_daemon.training.train import train_model
from tests.support.files import noise_recording, write_edf
from tests.support.flashing import SITTING, flash_model, flashing

RECORDING = flashing(SITTING)


def test_flashes_tell_the_paradigm_and_its_budget():
    card = flash_model().card
    assert (card.paradigm, card.fit, card.vote.unwanted_per_min) == ("p300", True, 0.2)
    assert card.flashes.interval_s == 0.2


def test_with_the_flashes_shuffled_no_model_is_fit(tmp_path):
    cues, flashes = RECORDING.events[: len(SITTING)], RECORDING.events[len(SITTING) :]
    labels = np.random.default_rng(0).permutation([flash.label for flash in flashes])
    flashes = [replace(f, label=str(label)) for f, label in zip(flashes, labels, strict=True)]
    shuffled = replace(RECORDING, events=(*cues, *flashes), pseudonym="p01")
    result = train_model([shuffled], tmp_path / "m.onnx")
    assert "did not beat chance" in result.card.flaw
    assert result.advice[0].command == "bci calibrate --person p01 --paradigm p300"


def without(prefix):
    return replace(
        RECORDING, events=[e for e in RECORDING.events if not e.label.startswith(prefix)]
    )


@pytest.mark.parametrize(
    ("recording", "options", "message"),
    [
        (without("flash/"), {}, "No recording has both flashes and cues"),
        (without(("left", "park", "help")), {}, "Only 2 of the 2 blocks"),
        (replace(RECORDING, samples_uv=0 * RECORDING.samples_uv), {}, "commonest trouble.*flat"),
        (flashing([("rest", 5)], keys=["a", "b"]), {}, "'a', which is no key"),
        (RECORDING, {"method": "riemann"}, "Choose from flash,"),
        (RECORDING, {"only": ("left",)}, "--only means nothing"),
    ],
)
def test_what_cannot_be_trained_is_refused_with_its_cause(tmp_path, recording, options, message):
    with pytest.raises(UserError, match=message):
        train_model([recording], tmp_path / "m.onnx", TrainOptions("p300", **options))


def test_a_comparison_holds_out_people_and_finds_no_response_where_there_is_none():
    def compared(size_uv):
        people = [replace(flashing(SITTING[:4], n, size_uv), person=f"p{n}") for n in (1, 2)]
        return compare_methods(people, CompareOptions(methods=("flash-lda", "flash-xdawn")))

    found, nothing = compared(24), compared(0)
    assert found.splitter.by == "people"
    assert all(score.significant and score.balanced_accuracy > 0.8 for score in found.scores)
    assert not any(score.significant for score in nothing.scores)


def test_recorded_flashes_survive_export_and_are_drawn_in_the_report(bci, tmp_path):
    recording, person = flashing(SITTING[:4]), Person.named("p01")
    person.note_consent()
    with Recorder(person, recording.info, "calibration", {"paradigm": "p300"}) as recorder:
        recorder.samples(Chunk(recording.samples_uv))
        for cue in recording.events[:4]:
            recorder.cue(cue.label, cue.onset_s, cue.duration_s)
        for flash in recording.flashes:
            recorder.flash(flash)
    assert read_recording(recorder.path).flashes == recording.flashes
    assert bci("export", recorder.path, "--out", tmp_path / "bids").returncode == 0
    (exported,) = read_recordings([tmp_path / "bids"], ReadOptions(channels=("Pz", "Oz")))
    assert [flash.key for flash in exported.flashes] == [flash.key for flash in recording.flashes]
    write_report([exported], (), CompareOptions(jobs=1), tmp_path / "report.html")
    page = (tmp_path / "report.html").read_text()
    assert "attended and to unattended flashes" in page
    assert page.count("Mean potential of each word") == 2


def test_flashes_name_the_paradigm_of_a_file_from_elsewhere(bci, tmp_path):
    keys = write_edf(flashing([("park", 5), ("rest", 5)]), tmp_path / "keys.edf")
    other = write_edf(noise_recording(), tmp_path / "other.edf")
    (picked,) = read_recordings([keys], ReadOptions(paradigm="p300"))
    assert (picked.paradigm, read_recording(other).paradigm) == ("p300", "")
    assert "_task-p300_" in write_bids([picked], tmp_path / "bids")[0].name
    assert re.search(r"park +1 +[\d.]+ s +park", bci("inspect", keys).stdout)


def test_a_replay_says_when_the_recording_has_no_flashes_for_its_model(bci, tmp_path):
    train_model([RECORDING], tmp_path / "m.onnx")
    plain = write_edf(replace(RECORDING, events=RECORDING.events[:2]), tmp_path / "plain.edf")
    assert (
        "no events such as flash/left"
        in bci("replay", plain, "--model", tmp_path / "m.onnx").stderr
    )
