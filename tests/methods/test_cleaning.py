"""Cleaning, on simulated recordings with known artefacts."""

from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from scipy import signal
from sklearn.base import clone

from bci_daemon.errors import UserError
from bci_daemon.recordings.recording import Event, Recording
from bci_daemon.training.cleaning.cleaner import Cleaner
from bci_daemon.training.cleaning.linear import design_filters, reference_matrix
from bci_daemon.training.cleaning.recipe import PRESETS, parse_recipe
from bci_daemon.training.validation.trials import Trial
from tests.support.planted import exported_probabilities, make_task, planted_windows

TASK = make_task(channels=6, rate_hz=256.0)
BLINK_PATTERN = np.array([1.0, 0.8, 0.4, 0.2, 0.1, 0.0])
TRIALS, TRIAL_S, BASELINE_S = 12, 3, 15


def during(trial):
    start = round((BASELINE_S + trial * TRIAL_S) * TASK.rate_hz)
    return slice(start, start + round(TRIAL_S * TASK.rate_hz))


def sitting(seed=0):
    """Raw signal on large offsets, with blinks that also show on EXG3."""
    rng, length = np.random.default_rng(seed), during(TRIALS).start
    starts = np.arange(length) % 400 == 0
    blinks = np.convolve(starts, 120 * np.hanning(70))[:length]
    samples = rng.laplace(0, 6, (6, length)) + np.outer(BLINK_PATTERN, blinks) + 120_000
    auxiliary = {name: rng.normal(-5000, 5, length) for name in ("EXG3", "EXG7", "EXG8")}
    auxiliary["EXG3"] += 2 * blinks
    words = [
        Event(BASELINE_S + n * TRIAL_S, TRIAL_S, ("left", "right")[n % 2]) for n in range(TRIALS)
    ]
    return Recording(
        Path("sitting.bdf"),
        TASK.rate_hz,
        TASK.channels,
        samples,
        tuple(words),
        auxiliary_uv=auxiliary,
    )


def cleaner(text, recording):
    return Cleaner(
        text,
        [
            Trial(recording, e.onset_s, e.onset_s + e.duration_s, e.label, e.condition)
            for e in recording.events
        ],
    )


def fit(method, trials=range(TRIALS)):
    trials = np.repeat(trials, 3)
    return clone(method).fit(planted_windows(method, trials % 2), trials % 2, trials)


def gain(text, hz):
    sections = np.array(design_filters(parse_recipe(text), 250.0))
    return abs(signal.sosfreqz(sections, [hz], fs=250.0)[1][0])


@pytest.mark.parametrize(
    ("text", "removed_hz"),
    [
        ("areeg", (0, 50, 90)),
        ("nieto", (0, 50, 124)),
        ("nieto,notch=60", (60,)),
        ("mindcontrol", (0,)),
        ("milyani", (0, 110)),
        ("dc=tracker", (0,)),
    ],
)
def test_filters_remove_what_they_should_and_keep_alpha(text, removed_hz):
    assert max(gain(text, hz) for hz in removed_hz) < 0.01
    assert gain(text, 10) == pytest.approx(1, abs=0.01)


def test_the_tracker_subtracts_a_running_level():
    samples, level, expected = np.random.default_rng(0).normal(4000, 10, 500), 0.0, []
    for sample in samples:
        level += (sample - level) / 128
        expected.append(sample - level)
    sections = np.array(design_filters(parse_recipe("dc=tracker"), 128.0))
    np.testing.assert_allclose(signal.sosfilt(sections, samples), expected)


def test_references():
    def referenced(text):
        return reference_matrix(parse_recipe(text), ("T7", "Pz", "T8")) @ [1.0, 8.0, 3.0]

    np.testing.assert_allclose(referenced("reference=average"), [-3, 4, -1])
    np.testing.assert_allclose(referenced("reference=t7+T8"), [-1, 6, 1])


def test_large_flat_and_non_finite_trials_are_dropped_with_their_reason():
    recording = sitting()
    recording.samples_uv[1, during(2)][300:340] += 600
    recording.samples_uv[4, during(5)] = 120_000
    recording.samples_uv[0, during(7).start] = np.nan
    recording.samples_uv[3, during(9)] += np.linspace(0, 2000, 768)  # drift is no artefact
    result = cleaner("milyani", recording)
    reasons = {2: "E1 beyond ±300 µV", 5: "E4 flat below 1 µV", 7: "non-finite samples"}
    assert result.dropped == reasons
    assert "drops 3 of 12 trials" in result.notes[-1]


def test_the_mouth_check_flags_silent_words_that_were_spoken():
    recording = sitting()
    for trial in (3, 4, 8):
        recording.auxiliary_uv["EXG8"][during(trial)][200:500] += np.random.default_rng(1).normal(
            0, 40, 300
        )
    events = list(recording.events)
    events[4] = replace(events[4], condition="spoken")
    result = cleaner("mouth", replace(recording, events=tuple(events)))
    assert result.dropped == {3: "spoken aloud", 8: "spoken aloud"}


def test_ica_takes_out_the_blinks_and_nothing_else():
    matrix = fit(cleaner("ica", sitting()).method("csp-lda", TASK)).matrix_
    assert np.linalg.norm(matrix @ BLINK_PATTERN) < 0.05 * np.linalg.norm(BLINK_PATTERN)
    assert np.linalg.matrix_rank(matrix, tol=1e-6) == 5


def test_ica_removes_nothing_when_the_witness_shows_nothing():
    matrix = fit(cleaner("ica=EXG7", sitting()).method("csp-lda", TASK)).matrix_
    np.testing.assert_array_equal(matrix, np.eye(6))


def test_ica_never_sees_the_trials_that_are_held_out():
    changed = sitting()
    changed.samples_uv[:, during(8).start :] = sitting(1).samples_uv[::-1, during(8).start :]
    before, after = (cleaner("ica", r).method("csp-lda", TASK) for r in (sitting(), changed))
    np.testing.assert_array_equal(fit(before, range(8)).matrix_, fit(after, range(8)).matrix_)
    assert not np.allclose(fit(before).matrix_, fit(after).matrix_, atol=0.01)


@pytest.mark.parametrize("name", ["riemann", "csp-lda", "features", "rhythm-similarity"])
@pytest.mark.parametrize("text", [*PRESETS, "reference=E5,decimate=2"])
def test_a_cleaned_method_learns_and_exports(name, text):
    method = fit(cleaner(text, sitting()).method(name, TASK))
    labels = np.arange(20) % 2
    assert method.score(planted_windows(method, labels, seed=1), labels) >= 0.85
    windows = planted_windows(method, range(6), "nothing", seed=2)
    expected = method.predict_proba(windows)
    np.testing.assert_allclose(exported_probabilities(method, windows), expected, atol=1e-3)


def test_a_preset_gives_way_and_says_so():
    result = cleaner("nieto", replace(sitting(), auxiliary_uv={}))
    assert result.method("riemann", TASK).task.rate_hz == 128
    assert result.notes == [
        "Cleaning decimates by 2, not 4: the rate is 256 Hz.",
        "Cleaning skips ica: sitting.bdf has no eye or muscle channels.",
        "Cleaning skips mouth: sitting.bdf has no mouth channels.",
    ]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("neito", "Did you mean nieto?"),
        ("nieto=1", "takes no value"),
        ("notch", "needs a value"),
        ("notch=nan", "Write notch=50"),
        ("band=30-8", "Write band=0.5-30"),
        ("band=40-45", "Widen the band"),
        ("band=200-300,flat", "too high for a rate of 256 Hz"),
        ("decimate=1.5", "whole number"),
        ("decimate=8", "Decimate less"),
        ("reference=Cz", "choose from E0, E1"),
        ("ica", "has no eye or muscle channels"),
        ("mouth=EMG", "lacks EMG"),
        ("amplitude=2", "drops 12 of 12 trials"),
    ],
)
def test_what_cannot_be_done_gets_a_cure(text, message):
    with pytest.raises(UserError) as refusal:
        cleaner(text, replace(sitting(), auxiliary_uv={})).method("riemann", TASK).plan()
    assert message in str(refusal.value)
