"""What keeps the verdict honest."""

import numpy as np
import pytest
from scipy.signal import lfilter

from bci_daemon.pipeline.decoding.scoring import Score
from bci_daemon.training.methods.base import Task
from bci_daemon.training.methods.riemann import Riemann
from bci_daemon.training.validation.held_out import Examples
from bci_daemon.training.validation.splits import BlockSplitter
from bci_daemon.training.validation.statistics import quick_p_values
from bci_daemon.training.validation.trials import find_trials
from bci_daemon.training.windows import Windows, design_signal
from bci_daemon.vocabulary import Paradigm
from tests.support.models import calibration


def split(labels, folds=4):
    return BlockSplitter(np.array(labels), [""] * len(labels), folds)


@pytest.mark.parametrize(
    ("labels", "in_blocks"),
    [
        ([1, 0, 2, 0] * 4, set()),
        ([1, 0] * 4, set()),
        ([1, 0] * 4 + [2, 0] * 4, {1, 2}),
        ([0] * 4 + [1, 2] * 4, {0}),
        ([0] * 4 + [1] * 4, {0, 1}),
    ],
)
def test_words_that_drift_could_mark_are_noticed(labels, in_blocks):
    assert split(labels).in_blocks == in_blocks


def test_a_run_of_one_word_is_held_out_whole():
    labels = np.array(([1, 0] * 3 + [2, 0] * 3) * 3)
    folds = split(labels).part[labels > 0].reshape(-1, 3)
    assert (folds == folds[:, :1]).all()
    assert len(set(folds[:, 0])) == 3


def test_no_sample_is_on_both_sides_of_a_split(monkeypatch):
    recording = calibration("motor-imagery", trials=4)
    trials = find_trials([recording])
    method = Riemann(Task(Paradigm.MOTOR_IMAGERY, recording.rate_hz, recording.channels))
    windows = Windows([recording], design_signal(method.task, method.plan()))
    # Each window is replaced by its time, and the method only notes which it is shown.
    monkeypatch.setattr(windows, "take", lambda rows: windows.t_s[rows])
    monkeypatch.setattr(Riemann, "prepare", lambda _, times_s: times_s)
    distances_s = []

    def fit(self, times_s, labels, trials):
        self.learned_s = times_s
        return self

    def predict(self, times_s):
        distances_s.append(np.abs(times_s[:, None] - self.learned_s).min())
        return np.full((len(times_s), 3), 1 / 3)

    monkeypatch.setattr(Riemann, "fit_prepared", fit)
    monkeypatch.setattr(Riemann, "proba_prepared", predict)
    examples, labels = Examples("", method, windows, trials.items), np.array(trials.labels)
    examples.held_out(labels, split(labels), 3)
    assert len(distances_s) >= 4
    assert min(distances_s) >= method.plan().window_s - 1e-6
    assert all(set(examples.owner[rows]) == {trial} for trial, rows in enumerate(examples.rows))


def test_drifting_noise_rarely_beats_chance():
    rng, false_alarms = np.random.default_rng(0), 0
    for _ in range(100):
        labels = np.concatenate([np.repeat(rng.permutation(3), 2) for _ in range(5)])
        features = lfilter([1], [1, -0.9], rng.normal(size=(30, 8)), axis=0)
        parts, predicted = split(labels, 5), np.zeros(30, int)
        for fold in np.unique(parts.part):
            held = parts.part == fold
            means = np.array([features[~held & (labels == k)].mean(axis=0) for k in range(3)])
            predicted[held] = np.linalg.norm(features[held, None] - means, axis=2).argmin(axis=1)
        false_alarms += quick_p_values(labels, predicted, parts.block, np.zeros(30))[0] < 0.05
    assert false_alarms <= 5


def test_a_perfect_score_on_eight_trials_is_one_in_seventy():
    labels = np.array([0, 1] * 4)
    p_value, _ = quick_p_values(labels, labels, np.arange(8), np.zeros(8))
    assert p_value == pytest.approx(1 / 70, rel=0.25)


def test_the_four_figures():
    cues = [(10, 14, "left"), (15, 19, "right"), (30, 34, "left"), (40, 44, "left")]
    moves = [
        (2, "left"),  # nobody asked
        (11, "left"),  # a hit
        (15.5, "left"),  # late for the first cue, and not held against the second
        (18, "right"),  # a hit
        (31, "right"),  # wrong, so the next is no hit
        (33, "left"),
    ]
    score = Score()
    score.add([step for t, move in moves for step in ((t, move), (t + 1, "stop"))], cues, 60)
    assert score.figures().model_dump() == {
        "hit_percent": 50,
        "unwanted_per_min": 2,
        "astray_percent": round(100 * 2.5 / 60, 1),
        "latency_s": 2,
    }
