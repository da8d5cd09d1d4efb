"""Our CSP-LDA beside MNE's CSP and scikit-learn's LDA, on real imagined movement."""

import mne
import numpy as np
from mne.decoding import CSP
from sklearn.discriminant_analysis import LinearDiscriminantAnalysis
from sklearn.metrics import balanced_accuracy_score
from sklearn.pipeline import make_pipeline

from bci_daemon.recordings.read import read_recordings
from bci_daemon.training.methods.base import Task
from bci_daemon.training.methods.registry import make_method
from bci_daemon.training.validation.trials import find_trials
from bci_daemon.training.windows import Windows, design_signal
from bci_daemon.vocabulary import Paradigm


def test_within_three_points_on_the_same_splits(data):
    recordings = read_recordings([data / "imagery-4/s042"])
    ours = make_method(
        "csp-lda", Task(Paradigm.MOTOR_IMAGERY, recordings[0].rate_hz, recordings[0].channels)
    )
    windows = Windows(recordings, design_signal(ours.task, ours.plan()))
    trials = [trial for trial in find_trials(recordings, {}).items if trial.word != "rest"]
    rows = [windows.rows_of(trial, ours.plan())[::5] for trial in trials]
    owner = np.repeat(np.arange(len(trials)), list(map(len, rows)))
    signal = windows.take(np.concatenate(rows)).astype(float)
    labels = np.unique([trial.word for trial in trials], return_inverse=True)[1][owner]
    run = np.array([recordings.index(trial.recording) for trial in trials])[owner]

    def accuracy(model, inputs):
        probabilities = np.zeros((len(trials), 4))
        for test in (run == held for held in np.unique(run)):
            model.fit(inputs[~test], labels[~test])
            np.add.at(probabilities, owner[test], model.predict_proba(inputs[test]))
        _, first = np.unique(owner, return_index=True)
        return balanced_accuracy_score(labels[first], probabilities[owner[first]].argmax(axis=1))

    with mne.use_log_level("error"):
        # A run holds two of the four words. Priors from the others' counts would cost 9 points.
        lda = LinearDiscriminantAnalysis("lsqr", "auto", priors=np.full(4, 1 / 4))
        theirs = accuracy(make_pipeline(CSP(n_components=4), lda), signal[:, 0])
    assert theirs > 0.5
    assert abs(accuracy(ours, signal) - theirs) <= 0.03
