import os

import numpy as np
import pytest

from bci_daemon.errors import UserError
from bci_daemon.recordings.read import ReadOptions, read_recording, read_recordings
from tests.support.files import (
    cues_of,
    noise_recording,
    write_brainvision,
    write_edf,
    write_emotiv_csv,
    write_unicorn_csv,
)

TAKE = noise_recording(seconds=1, events=[])


@pytest.mark.parametrize(
    "expected",
    [
        {"ann/left.edf": "ann||left", "bo/Right_02.edf": "bo||Right"},
        {
            "left/take2.edf": "study||left",
            "left/take10.edf": "study||left",
            "up/take2.edf": "study||up",
        },
        {"ann/day1/left_3/eeg.edf": "ann|day1|left", "bo/monday/rest/1.edf": "bo|monday|rest"},
        {"left/ann/1.edf": "ann||left", "up/par.2 up_EPOCX_7.md.edf": "par.2||up"},
        {"all/s01/left.edf": "s01||left", "all/s02/left.edf": "s02||left"},
        {"ann/water1.edf": "ann||water", "ann/يمين.edf": "ann||يمين"},
        {"left/take1/eeg.edf": "study||left", "left/trial_2/eeg.edf": "study||left"},
        {"LeftHand1.edf": "study||Left", "imagineRight.edf": "study||Right"},
        {"CountDown.edf": "study||", "run1_downSampled.edf": "study||"},
        {"food/take1.edf": "study||food", "water/take1.edf": "study||water"},
        {"ann/calibration/run1.edf": "ann|calibration|", "ann/drive/run2.edf": "ann|drive|"},
        {"idle.edf": "study||", "left-right.edf": "study||", "warm-up.edf": "study||"},
        {"sub-1/ses-2/eeg/sub-1_ses-2_task-rest_eeg.edf": "sub-1|ses-2|"},
    ],
    ids=lambda expected: next(iter(expected)),
)
def test_names_give_person_sitting_and_word(tmp_path, expected):
    study = tmp_path / "study"
    for name in expected:
        write_edf(TAKE, study / name)
    found = [
        (
            str(one.path.relative_to(study)),
            f"{one.person}|{one.sitting}|" + "".join(event.label for event in one.events),
        )
        for one in read_recordings([study])
    ]
    assert found == list(expected.items())


def test_takes_come_in_the_order_recorded(tmp_path):
    for word, second in (("left", 30), ("right", 10), ("up", 20)):
        indices = np.arange(250) + 250 * second
        write_emotiv_csv(TAKE, tmp_path / f"timed/{word}.csv", indices)
        write_edf(TAKE, tmp_path / f"numbered/{word}_{second}.edf")
    words = [take.events[0].label for take in read_recordings([tmp_path])]
    assert words == ["right", "up", "left"] * 2


def test_a_take_is_one_cue_from_end_to_end_under_its_new_name(tmp_path):
    path = write_edf(TAKE, tmp_path / "ann" / "links_1.edf")
    found = read_recording(path, ReadOptions(labels={"Links": "left"}))
    assert (cues_of(found), found.person) == ([(0, 1, "left")], "ann")


def test_a_file_with_cues_is_no_take_whatever_its_name(tmp_path):
    cued = noise_recording()
    assert cues_of(read_recording(write_edf(cued, tmp_path / "left.edf"))) == cues_of(cued)


def test_clutter_is_passed_over_and_a_take_in_two_forms_counts_once(tmp_path):
    write_edf(TAKE, tmp_path / "left.bdf")
    write_edf(TAKE, tmp_path / "derivatives/left.edf")
    write_unicorn_csv(TAKE, tmp_path / "left.csv")
    (tmp_path / "._left.edf").write_bytes(b"\0\5")
    (tmp_path / "notes.txt").write_text("went well")
    (tmp_path / "people.csv").write_text("subject,age,sex\n1,30,f\n2,41,m\n")
    (tmp_path / "again").symlink_to(tmp_path)
    (found,) = read_recordings([tmp_path])
    assert found.path.name == "left.bdf"
    assert ["left.csv" in found.warnings[0], "people.csv" in found.warnings[1]] == [True, True]


def test_a_wildcard_may_bring_in_sidecars(tmp_path):
    cued = noise_recording()
    write_emotiv_csv(cued, tmp_path / "a.md.csv")
    write_brainvision(cued, tmp_path / "b.vhdr")
    write_unicorn_csv(cued, tmp_path / "c_with_markers.csv")
    found = read_recordings(sorted(tmp_path.iterdir()))
    assert [(len(one.events), one.warnings) for one in found] == [(3, ())] * 3


def test_paths_without_one_recording_get_a_message(tmp_path):
    with pytest.raises(UserError, match="holds no recording"):
        read_recording(tmp_path)
    with pytest.raises(UserError, match="does not exist"):
        read_recording(tmp_path / "a.edf")
    (tmp_path / "a.edf").symlink_to("annex/a.edf")
    with pytest.raises(UserError, match="datalad get"):
        read_recordings([tmp_path])
    write_edf(TAKE, tmp_path / "b.edf")
    with pytest.raises(UserError, match="holds 2 recordings"):
        read_recording(tmp_path)


def test_a_file_named_twice_is_read_once(tmp_path):
    path = write_edf(TAKE, tmp_path / "left.edf")
    assert len(read_recordings([path, tmp_path, path])) == 1


def test_map_makes_a_take_of_a_numbered_file(tmp_path):
    paths = [write_edf(TAKE, tmp_path / f"rec{number}.edf") for number in (1, 2)]
    takes = read_recordings(paths, ReadOptions(labels={"rec1": "left", "rec2": "rest"}))
    assert [take.events[0].label for take in takes] == ["left", "rest"]


def test_a_closed_subfolder_is_not_passed_over(tmp_path, monkeypatch):
    def scandir(folder, real=os.scandir):
        if folder == str(tmp_path / "bo"):
            raise PermissionError(13, "Permission denied", folder)
        return real(folder)

    for person in ("ann", "bo"):
        write_edf(TAKE, tmp_path / person / "left.edf")
    monkeypatch.setattr(os, "scandir", scandir)  # modes do not stop root
    with pytest.raises(UserError, match="bo cannot be read: Permission denied"):
        read_recordings([tmp_path])
