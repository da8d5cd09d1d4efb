"""`bci inspect`, `export`, `consent` and `forget`, as a user runs them."""

import json
import stat
from dataclasses import replace

import mne_bids
import numpy as np
import pytest

from bci_daemon import cli, folders
from bci_daemon.assets import asset_path
from bci_daemon.cli.privacy import consent, forget
from bci_daemon.errors import UserError
from bci_daemon.recordings.export import write_bids
from bci_daemon.recordings.people import Person, writing_model
from bci_daemon.recordings.read import read_recording, read_recordings
from bci_daemon.recordings.recorder import Recorder
from bci_daemon.stream import Chunk
from tests.support.files import cues_of, noise_recording, write_edf, write_fif, write_table
from tests.support.toy import toy_model_bytes

NOISE = noise_recording()


def record(pseudonym):
    person = Person.named(pseudonym)
    person.note_consent()
    info = replace(NOISE.info, simulated=True)
    with Recorder(person, info, "calibration", {"paradigm": "inner-speech"}) as recorder:
        recorder.samples(Chunk(NOISE.samples_uv[:, :900]))
        recorder.samples(Chunk(NOISE.samples_uv[:, 900:], after_gap=True))
        for event in NOISE.events:
            recorder.cue(event.label, event.onset_s, event.duration_s)
    return person


def test_inspect_as_json(bci, tmp_path):
    done = bci("inspect", write_edf(NOISE, tmp_path / "a.edf"), "--json", "--map", "left=stop")
    found = json.loads(done.stdout)
    assert (found["rate_hz"], found["samples"], done.stderr) == (250, 2000, "")
    assert found["channels"] == list(NOISE.channels)
    assert found["sd_uv"] == pytest.approx(NOISE.samples_uv.std(axis=1), rel=1e-3)
    assert found["events"][0] == {"onset": 1, "duration": 2, "label": "stop"}


def test_inspect_of_a_folder_has_the_same_keys(bci, tmp_path):
    for word in ("left", "right"):
        write_edf(noise_recording(2, events=[]), tmp_path / f"{word}.edf")
    found = json.loads(bci("inspect", tmp_path, "--json").stdout)
    assert (found["rate_hz"], found["samples"], len(found["recordings"])) == (250, 1000, 2)
    assert found["events"][1] == {"onset": 2, "duration": 2, "label": "right"}


def test_inspect_in_plain_words_keeps_text_as_text(bci, tmp_path):
    odd = noise_recording(events=[(1, 2, "Up"), (2, 0, "[/red]\x1b[2J")])
    path = write_edf(odd, tmp_path / "a.edf")
    path.write_bytes(path.read_bytes()[:-99])
    done = bci("inspect", path)
    assert "8 EEG channels, 250 Hz, 7 s (1,750 samples)" in done.stdout
    assert ["Up", "1", "2", "s", "forward"] in map(str.split, done.stdout.splitlines())
    assert "[/red] [2J" in done.stdout
    assert "the last 1 s are lost" in done.stderr


def test_export_of_a_person_is_read_back_by_mne_bids_and_by_us(bci, tmp_path):
    record("p01")
    root = tmp_path / "out"
    done = bci("export", "--person", "p01", "--out", root)
    assert done.returncode == 0, done.stderr
    (path,) = mne_bids.find_matching_paths(root, extensions=".vhdr")
    raw = mne_bids.read_raw_bids(path, verbose="error")
    np.testing.assert_allclose(raw.get_data() * 1e6, NOISE.samples_uv, atol=1e-3)
    assert list(raw.annotations.description) == ["left", "rest", "EDGE boundary", "right"]
    assert (path.subject, path.task) == ("p01", "innerspeech")
    found = read_recording(root)
    assert (cues_of(found), found.breaks, found.simulated) == (cues_of(NOISE), (900,), True)
    assert not any(stat.S_IMODE(one.stat().st_mode) & 0o077 for one in (root, *root.rglob("*")))


def test_export_keeps_text_as_text_and_real_names_out(tmp_path):
    labels = ["=1+1", "a\tb\nc", "يمين", "@x, y", '"quoted']
    odd = noise_recording(events=[(at, 1, label) for at, label in enumerate(labels)])
    people = [replace(odd, person="Ann Lee"), replace(NOISE, person="bo", events=())]
    first, _ = write_bids(people, tmp_path / "out")
    rows = next(first.parent.glob("*_events.tsv")).read_text().splitlines()[1:]
    cells = ["'=1+1", "a b c", "يمين", "'@x, y", "'quoted"]
    assert [row.split("\t")[2] for row in rows] == cells
    found = read_recordings([tmp_path / "out"])
    assert [one.person for one in found] == ["sub-01", "sub-02"]
    assert [event.label for event in found[0].events][:4] == ["=1+1", "a b c", "يمين", "@x, y"]


def test_export_overwrites_nothing(tmp_path):
    (tmp_path / "mine.txt").write_text("mine")
    with pytest.raises(UserError, match="already holds something"):
        write_bids([NOISE], tmp_path)
    assert [path.name for path in tmp_path.iterdir()] == ["mine.txt"]


@pytest.mark.parametrize(("answer", "agrees"), [("y\n", True), ("n\n", False), ("", False)])
def test_consent_is_noted_only_after_a_yes(bci, answer, agrees):
    done = bci("consent", "p01", input=answer)
    assert "brain signals" in done.stderr
    assert (done.returncode == 0) == Person.named("p01").folder.exists() == agrees
    assert Person.named("p01").has_consented == agrees


def test_forget_removes_one_person_with_models_kept_elsewhere(bci, tmp_path):
    gone, staying = record("p01"), record("p02")
    gone.model_path("ssvep").write_text("model")
    for name, person in (("theirs", gone), ("reused", gone), ("reused", staying)):
        content = f"model of {person.name}".encode()
        with writing_model(tmp_path / name, content, person.recordings()):
            (tmp_path / name).write_bytes(content)
    done = bci("forget", "P01", input="")
    assert "1 recording and 2 models" in done.stdout
    assert (gone.folder.exists(), len(staying.recordings())) == (False, 1)
    assert [path.name for path in tmp_path.iterdir()] == ["reused"]
    again = bci("forget", "p01", input="")
    assert (again.returncode, "it has p02" in again.stderr) == (1, True)


def test_consent_and_forgetting_reach_the_services_store(tmp_path, monkeypatch):
    monkeypatch.delenv("XDG_DATA_HOME")
    monkeypatch.setenv("HOME", str(tmp_path / "home"))
    monkeypatch.setattr(folders, "SYSTEM_STATE_FOLDER", tmp_path)
    entries = [Person.named("p01"), Person.named("p01", tmp_path)]
    consent("p01", agreed=True)
    assert all(person.has_consented for person in entries)
    forget("p01", is_sure=True)
    assert not any(person.folder.exists() for person in entries)


@pytest.mark.parametrize("name", ["..", "a/b", "", "<b>", "$(id)", "a\nb", "-x"])
def test_a_pseudonym_is_never_a_path_or_markup(name):
    with pytest.raises(UserError, match="pseudonym"):
        Person.named(name)


def test_a_warning_is_given_once_for_all_the_files_it_concerns(bci, tmp_path):
    columns = {"time": np.arange(2000) / 250, "Cz": NOISE.samples_uv[0]}
    for number in range(3):
        write_table(tmp_path / f"left{number}.csv", columns)
    unit, renames = bci("inspect", tmp_path, "--map", "lfet=up").stderr.splitlines()
    assert "left0.csv and 2 more: no unit is given" in unit
    assert renames == "warning: --map found no event called lfet; there are left"


def test_a_path_that_the_system_refuses_gets_one_message(bci):
    done = bci("inspect", "a" * 300)
    assert (done.returncode, done.stdout, len(done.stderr.splitlines())) == (1, "", 1)


def test_export_names_the_file_that_is_in_its_way(tmp_path):
    path = write_edf(NOISE, tmp_path / "a.edf")
    with pytest.raises(UserError, match=r"a\.edf is a file, not a folder"):
        write_bids([NOISE], path / "bids")


def test_microvolts_saved_as_volts_in_fif_are_told_the_unit_that_fits(tmp_path):
    path = write_fif(replace(NOISE, samples_uv=NOISE.samples_uv * 1e6), tmp_path / "a_raw.fif")
    assert read_recording(path).warnings[0].endswith("--unit uV would fit")


def test_ctrl_c_during_start_up_shows_no_traceback(monkeypatch):
    def interrupted(_):
        raise KeyboardInterrupt

    monkeypatch.setattr("bci_daemon.cli.app.build_app", interrupted)
    with pytest.raises(SystemExit, match="130"):
        cli.main()


def test_an_absent_channel_is_blamed_on_the_flag_that_named_it(bci, tmp_path):
    done = bci("inspect", write_edf(NOISE, tmp_path / "a.edf"), "--channels", "C9")
    assert done.returncode == 1
    assert done.stderr.endswith("Oz, PO8. Give --channels some of those.\n")


def test_inspect_shows_a_models_words_and_verdict(bci, tmp_path):
    shown = bci("inspect", asset_path("models/demo.onnx")).stdout
    assert "fit to drive; trained on simulated EEG" in shown and "where guessing gives" in shown
    (tmp_path / "a.onnx").write_bytes(toy_model_bytes(fit=False))
    found = json.loads(bci("inspect", tmp_path / "a.onnx", "--json").stdout)
    assert (found["fit"], found["why_unfit"]) == (False, "it did not beat chance")
    assert (found["classes"], found["rate_hz"]) == (["rest", "left", "right", "forward"], 250)
