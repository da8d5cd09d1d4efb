"""Small files of noise, laid out as the three public inner-speech data sets are."""

import numpy as np
import pytest

from bci_daemon.electrodes import UNICORN_CHANNELS
from bci_daemon.recordings.options import CONDITIONS
from bci_daemon.recordings.read import ReadOptions, read_recording, read_recordings
from tests.support.files import cues_of, noise_recording, write_brainvision, write_plain_edf

RATE_HZ = 64
AMPLIFIER_STATE = 0x900000
WORDS = ["left", "up", "right", "down"]


def write_biosemi(path, tags):
    status = np.full(int(tags[-1][0] + 4) * RATE_HZ, AMPLIFIER_STATE - 2**24)
    for time_s, code in tags:
        status[round(time_s * RATE_HZ) :][:2] += code
    noise = np.random.default_rng(0).normal(0, 20, len(status))
    names = ["A1", "B32", "C3", "D32", *(f"EXG{number}" for number in range(1, 9))]
    return write_plain_edf(path, dict.fromkeys(names, noise) | {"Status": status}, RATE_HZ)


def nieto_tags():
    """Five runs of four trials. Run r starts at 20 + 30 r, and its actions at 3, 9, 15 and 21."""
    tags = [(1, 11), (2, 13), (17, 14)]
    for run, kind in enumerate((21, 22, 22, 23, 23)):
        start = 20 + 30 * run
        tags += [(start, 15), (start + 1, kind)]
        for trial, word in enumerate((34, 31, 33, 32)):
            at = start + 3 + 6 * trial
            tags += [(at - 1, 42), (at - 0.5, word), (at, 44), (at + 2.5, 45), (at + 3.5, 46)]
        tags += [(start + 26, 17), (start + 27, 62), (start + 28, 16)]
    return tags


def spoken_words(recording):
    return [cue for cue in cues_of(recording) if cue[2] in WORDS]


INNER = [(start + 6 * n, 2.5, word) for start in (53, 83) for n, word in enumerate(WORDS)]


def test_ds003626(tmp_path):
    write_biosemi(
        tmp_path / "sub-01/ses-02/eeg/sub-01_ses-02_task-innerspeech_eeg.bdf", nieto_tags()
    )
    (tmp_path / "derivatives").mkdir()
    (tmp_path / "derivatives/sub-01_ses-02_eeg-epo.fif").write_text("epochs")
    found = read_recording(tmp_path)
    assert (found.person, found.sitting) == ("sub-01", "ses-02")
    assert (len(found.channels), len(found.auxiliary_uv)) == (4, 8)
    assert spoken_words(found) == INNER
    assert cues_of(found)[0:3:2] == [(2, 15, "baseline"), (56.5, 1.5, "rest")]
    assert found.warnings == (
        "left out 24 events of spoken and visualised runs; --condition chooses",
    )
    everything = read_recording(tmp_path, ReadOptions(conditions=CONDITIONS))
    assert len(spoken_words(everything)) == 20
    assert everything.events[1].condition == "spoken"


@pytest.mark.parametrize(
    ("lost_at", "added", "report", "kept"),
    [
        ([], [(54, 65536)], "1 spurious tag ignored", INNER),
        ([], [(54, 99), (52.6, 34)], "2 spurious tags ignored", INNER),
        ([], [(54, 33)], "1 spurious tag ignored", INNER),
        ([], [(54, 42)], "1 group of tags", INNER),
        ([], [(54, 44)], "1 trial left out", INNER),
        ([52], [], "", INNER),
        ([53], [], "1 missing action tag restored", INNER),
        ([55.5], [], "1 missing relax tag restored", INNER),
        ([52.5], [], "1 missing cue restored", INNER),
        ([52.5, 58.5], [], "2 trials left out", INNER[2:]),
        ([51], [], "1 missing run type restored", INNER),
        ([51, 141], [(141, 21)], "1 run left out", INNER[4:]),
        ([17], [], "1 missing end of baseline", INNER),
    ],
)
def test_tags_are_repaired_only_where_there_is_no_doubt(tmp_path, lost_at, added, report, kept):
    tags = sorted([tag for tag in nieto_tags() if tag[0] not in lost_at] + added)
    found = read_recording(write_biosemi(tmp_path / "a.bdf", tags))
    assert spoken_words(found) == kept
    assert report in " ".join(found.warnings)


def test_ds005262(tmp_path):
    states = [(0, "WarmUp"), (2, "Wait"), (3, "Rest"), (5, "Wait"), (6, "Left"), (11, "Wait")]
    sitting = noise_recording(12, events=[(at, 0, label) for at, label in states])
    for session in (1, 2):
        name = f"sub-1/ses-{session}/eeg/sub-1_ses-{session}_task-innerspeech_eeg.vhdr"
        write_brainvision(sitting, tmp_path / name)
    found = read_recordings([tmp_path])
    assert [(one.person, one.sitting) for one in found] == [("sub-1", "ses-1"), ("sub-1", "ses-2")]
    assert found[0].channels == UNICORN_CHANNELS
    assert cues_of(found[0])[2:] == [
        (3, 2, "Rest"),
        (5, 1, "Wait"),
        (6, 5, "Left"),
        (11, 1, "Wait"),
    ]


@pytest.mark.parametrize(("has_triggers", "late_s"), [(False, 0), (True, 0), (True, 26.347)])
def test_ds004197(tmp_path, has_triggers, late_s):
    words = ["six", "six", "four", "wife", "six", "four", "child", "wife"]
    codes = {"six": 128, "four": 125, "wife": 114, "child": 111}
    onsets_s = range(6, 38, 4)
    tags = [
        tag
        for at, word in zip(onsets_s, words, strict=True)
        for tag in ((at - 1, 1), (at, codes[word]), (at + 2, 2))
    ]
    stem = tmp_path / "sub-01/ses-EEG/eeg/sub-01_ses-EEG_task-inner"
    write_biosemi(stem.with_name(f"{stem.name}_eeg.bdf"), tags if has_triggers else [(40, 0)])
    rows = [
        f"{(at + late_s) * 1000:.0f}\t2000\t{word}\n"
        for at, word in zip(onsets_s, words, strict=True)
    ]
    stem.with_name(f"{stem.name}_events.tsv").write_text(
        "onset\tduration\tTrial_type\n" + "".join(rows)
    )
    found = read_recording(tmp_path)
    assert cues_of(found) == [(at, 2, word) for at, word in zip(onsets_s, words, strict=True)]
    assert "milliseconds" in found.warnings[0]
    assert len(found.warnings) == 1 + bool(late_s)
