import csv
import json
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

from bci_daemon.errors import UserError
from bci_daemon.folders import cache_folder
from bci_daemon.recordings.read import read_recordings
from bci_daemon.recordings.recording import Event
from bci_daemon.training.compare import compare_methods
from bci_daemon.training.options import CompareOptions
from bci_daemon.training.output import TimeLeft
from bci_daemon.training.preparation import prepare, select_trials
from bci_daemon.training.validation import refitting
from bci_daemon.training.validation.blocks import describe_design
from bci_daemon.training.validation.splits import choose_splitter
from bci_daemon.training.validation.statistics import TIE, balanced_accuracy
from bci_daemon.training.validation.trials import find_copies
from bci_daemon.training.validation.workers import Workers
from bci_daemon.vocabulary import Paradigm
from tests.support.drift import CHANNELS, RATE_HZ, WORDS, cued, rounds, with_rhythms
from tests.support.files import write_edf

QUICK = CompareOptions(("rhythm-similarity",), jobs=1)


@pytest.fixture(scope="module")
def recording():
    rng = np.random.default_rng(0)
    return with_rhythms(cued(rng, rounds(rng, 8), rest=False))


def trials_of(*recordings):
    return select_trials(recordings, QUICK).trials


def test_the_command_gives_json_and_then_a_table_without_redoing_the_work(bci, tmp_path, recording):
    path = write_edf(recording, tmp_path / "run.edf")
    table = tmp_path / "trials.csv"
    first = bci(
        "compare", path, "--methods", "Rhythm-Similarity, csp-lda", "--json", "--predictions", table
    )
    rows = json.loads(first.stdout)
    assert [row["method"] for row in rows] == ["rhythm-similarity", "csp-lda"]
    for row in rows:
        low, high = row["confidence_interval"]
        assert row["chance"] == pytest.approx(1 / 3)
        assert row["chance"] < low < row["balanced_accuracy"] <= high <= 1
        assert row["significant"] is True
        assert row["p_value"] < row["p_corrected"] < 0.05
        assert (row["split"], row["classes"], row["trials_kept"]) == ("trials", [*WORDS], 24)
        assert np.sum(row["confusion"], axis=1).tolist() == [8, 8, 8]
        assert row["recall"] == pytest.approx(np.trace(row["confusion"]) / 24)
        assert min(row["parameters"], row["multiply_accumulates"], row["ms_per_decision"]) > 0
        assert sum(fold["trials"] for fold in row["by_fold"]) == 24
        assert len(row["by_fold"]) == row["folds"]
        assert row["by_person"][0]["balanced_accuracy"] == row["balanced_accuracy"]
        own = [
            r
            for r in csv.DictReader(table.read_text().splitlines())
            if r["method"] == row["method"]
        ]
        assert [(float(r["onset_s"]), r["cued"]) for r in own] == [
            (e.onset_s, e.label) for e in recording.events
        ]
        assert sum(r["cued"] == r["predicted"] for r in own) == np.trace(row["confusion"])
    second = bci("compare", path, "--methods", "rhythm-similarity,csp-lda", "--jobs", 1)
    assert "Resumed" in second.stderr and "Resumed" not in first.stderr
    assert "2 of 2 methods beat chance" in second.stdout
    assert "simulated" in second.stdout


def test_a_mistyped_method_is_refused_before_files_are_read(bci):
    result = bci("compare", "absent.edf", "--methods", "reimann")
    assert result.returncode == 1
    assert "Did you mean riemann?" in result.stderr and "Traceback" not in result.stderr


def test_predictions_never_replace_a_recording(bci, tmp_path):
    (tmp_path / "take.csv").write_text("Fz,Cz\n1,2\n")
    result = bci("compare", tmp_path, "--predictions", tmp_path / "take.csv")
    assert result.returncode == 1 and "holds no predictions" in result.stderr


def test_an_interrupted_comparison_resumes(recording, monkeypatch):
    batches, score_shuffles = [], refitting._score_shuffles
    monkeypatch.setattr(
        refitting, "_score_shuffles", lambda *job: batches.append(job[-1]) or score_shuffles(*job)
    )

    def interrupt(stage, share):
        if stage.startswith("Shuffling") and share > 0.5:
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        compare_methods([recording], QUICK, interrupt)
    assert 0 < len(batches) < 20
    assert compare_methods([recording], QUICK).best.p_value == 1 / 201
    assert batches == list(range(20))

    kept = list(cache_folder().glob("compare-1/*"))
    assert {file.stat().st_mode & 0o077 for file in [kept[0].parent, *kept]} == {0}
    next(file for file in kept if file.stem.endswith("shuffles-3")).write_bytes(b"PK\x03\x04cut")
    assert compare_methods([recording], QUICK).best.p_value == 1 / 201
    assert batches[20:] == [3]


def test_a_shuffle_that_is_cut_short_falls_on_the_same_side_as_a_whole_one(recording):
    prepared = prepare([recording], QUICK, Workers(1))
    (method,), splitter = prepared.methods, choose_splitter(describe_design(prepared.kept), None)
    whole = []
    for labels in splitter.shuffles(10, seed=0):
        folds = (refitting._test_fold(method, labels, fold, False) for fold in splitter.split())
        guesses = np.concatenate([fold["probabilities"] for fold in folds]).argmax(axis=1)
        whole.append(balanced_accuracy(labels, guesses))
    for score in sorted(whole)[1::4]:
        bounds = refitting._score_shuffles(method, splitter, score, 0)["scores"]
        assert list(bounds >= score - TIE) == [one >= score - TIE for one in whole]


def test_the_time_left_follows_the_pace_of_the_present_work():
    left = TimeLeft()
    steps = (0, 100), (0.1, 130), (0.2, 160), (0.6, 180), (0, 190), (0.25, 191), (0.5, 193)
    told = [left.update(*step) for step in steps]
    assert told == ["", "", "about 4 min left", "about 40 s left", "", "", "about 4 s left"]


def test_other_labels_on_the_same_signal_are_not_answered_from_the_cache(recording):
    assert compare_methods([recording], QUICK).best.significant
    labels = rounds(np.random.default_rng(5), 8)
    events = [replace(e, label=str(w)) for e, w in zip(recording.events, labels, strict=True)]
    assert not compare_methods([replace(recording, events=tuple(events))], QUICK).best.significant


def test_a_copy_in_another_unit_under_another_person_is_left_out(recording):
    samples_uv = np.round(recording.samples_uv * 2 + 4000, 1)
    copy = replace(recording, path=Path("copy.edf"), samples_uv=samples_uv, person="other")
    comparison = compare_methods([recording, copy], QUICK)
    assert comparison.splitter.by == "trials"
    assert len(comparison.trials.kept) == 24
    assert any("copy.edf: 24 of 24 trials are duplicates" in w for w in comparison.warnings)


def test_a_pasted_trial_and_a_marker_sent_twice_are_duplicates(recording):
    first = recording.events[0]
    twin = next(event for event in recording.events[1:] if event.label == first.label)
    other = next(event for event in recording.events if event.label != first.label)
    for target, expected in ((twin, {twin}), (other, {first, other})):
        samples_uv = recording.samples_uv.copy()
        source, start = (int(event.onset_s * RATE_HZ) for event in (first, target))
        samples_uv[:, start : start + 3 * RATE_HZ] = samples_uv[:, source : source + 3 * RATE_HZ]
        trials = trials_of(replace(recording, samples_uv=samples_uv))
        assert {trials[at].onset_s for at in find_copies(trials, CHANNELS)} == {
            e.onset_s for e in expected
        }
    trials = trials_of(replace(recording, events=(replace(first, onset_s=2.99), *recording.events)))
    assert find_copies(trials, CHANNELS) == {0: "a marker sent twice"}


def test_trials_that_share_strong_hum_and_rhythms_are_no_duplicates(recording):
    hum_uv = 2000 * np.sin(2 * np.pi * 50 * np.arange(recording.samples_uv.shape[1]) / RATE_HZ)
    trials = trials_of(replace(recording, samples_uv=recording.samples_uv + hum_uv))
    assert find_copies(trials, CHANNELS) == {}


def test_all_methods_get_the_same_trials_and_each_loss_has_a_reason(recording):
    samples_uv = recording.samples_uv.copy()
    samples_uv[1, 30 * RATE_HZ : 33 * RATE_HZ] = 0
    samples_uv[0, int(60.2 * RATE_HZ)] += 900
    options = replace(QUICK, methods=("riemann", "csp-lda"), clean="amplitude=400")
    prepared = prepare([replace(recording, samples_uv=samples_uv)], options, Workers(1))
    reasons = {prepared.found[at].onset_s: why for at, why in prepared.dropped.items()}
    assert reasons[30] == "C3 flat"
    assert "400" in reasons[60]
    for method in prepared.methods:
        assert set(method.cue) == set(range(24)) - set(prepared.dropped)


def test_a_dead_electrode_is_named(recording):
    dead = replace(recording, samples_uv=recording.samples_uv * [[1], [1], [0], [1]])
    with pytest.raises(UserError, match=r"No trial of forward, left, right is left: C4 flat"):
        compare_methods([dead], QUICK)


def test_one_word_alone_is_refused(recording):
    with pytest.raises(UserError, match="one word only"):
        trials_of(replace(recording, events=(Event(0, recording.duration_s, "left"),)))


def test_a_network_is_tested_without_refitting_for_each_shuffle():
    rng = np.random.default_rng(0)
    runs = [with_rhythms(cued(rng, rounds(rng, 5), name, rest=False)) for name in "ab"]
    best = compare_methods(runs, replace(QUICK, methods=("eegnet",))).best
    assert best.significant
    assert best.permutations == 1999


@pytest.mark.parametrize("paradigm", [None, Paradigm.MOTOR_IMAGERY])
def test_csp_and_riemann_are_significant_on_real_imagery(data, paradigm):
    recordings = read_recordings([data / "imagery-4/s042"])
    scores = compare_methods(
        recordings, CompareOptions(("csp-lda", "riemann"), paradigm, jobs=1)
    ).scores
    # Small enough to stay significant among the five methods of the default.
    assert [score.significant and score.p_value < 0.01 for score in scores] == [True, True]


def test_one_persons_real_takes_are_refused(data):
    with pytest.raises(UserError, match="only one take of each"):
        compare_methods(read_recordings([data / "words/s001"]), QUICK)
