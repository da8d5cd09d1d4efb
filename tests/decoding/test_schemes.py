"""Which words and which trials a verdict rests on."""

from dataclasses import replace

import numpy as np
import pytest

from bci_daemon import TrainOptions, train_model
from bci_daemon.errors import UserError
from bci_daemon.model_file import load_model
from bci_daemon.training.options import CompareOptions
from bci_daemon.training.preparation import select_trials
from bci_daemon.training.task import manner_of
from bci_daemon.training.validation.splits import BlockSplitter
from bci_daemon.vocabulary import FEEDBACK
from tests.support.drift import cued, rounds, with_rhythms
from tests.support.models import calibration

WORDS = ("left", "right")
IMAGERY = TrainOptions("motor-imagery")
BEST = replace(IMAGERY, scheme="best")


def with_labels(recording, labels):
    """The words' cues get these labels in turn, and the signal stays."""
    labels = iter(labels)
    events = (e if e.label == "rest" else replace(e, label=next(labels)) for e in recording.events)
    return replace(recording, events=tuple(events))


def test_words_that_are_told_apart_are_kept_and_the_choice_costs_its_correction(tmp_path):
    result = train_model([calibration("motor-imagery", trials=5)], tmp_path / "m.onnx", BEST)
    assert (result.fit, result.card.classes) == (True, ("rest", *WORDS))
    assert result.held_out.p_value == 4 * 0.0001
    first, *others = result.as_json()["scheme"]["tried"]
    assert [other["switch"] for other in others] == [True, True]
    assert ("rest", "select") in [card.classes for card in result.tried]
    lone = next(card for card in result.tried if len(card.switch_words) == 1)
    assert (lone.classes, lone.commands) == (("rest", *lone.switch_words), ("rest", "select"))
    assert all(first["seconds_per_choice"] < other["seconds_per_choice"] for other in others)


def test_words_that_are_told_only_from_rest_become_one_switch(tmp_path):
    recording = calibration("motor-imagery", trials=6)
    # Each label now has as many trials of the one thought as of the other.
    seen = {word: iter(WORDS * 3) for word in WORDS}
    labels = [next(seen[event.label]) for event in recording.events if event.label != "rest"]
    result = train_model([with_labels(recording, labels)], tmp_path / "m.onnx", BEST)
    card = load_model(result.path).card
    assert (card.fit, card.is_switch, set(card.switch_words)) == (True, True, set(WORDS))
    assert "a switch worked by left or right was the quickest" in result.explanation[3]


def test_noise_is_fit_under_no_scheme(tmp_path):
    noise = calibration("motor-imagery", strength=0, trials=5)
    result = train_model([noise], tmp_path / "m.onnx", BEST)
    assert not any(card.fit for card in (result.card, *result.tried))


def with_feedback(recording):
    bars = [replace(e, label=FEEDBACK) for e in recording.events if e.label != "rest"]
    return replace(recording, events=(*recording.events, *bars))


def test_a_model_that_reads_only_the_feedback_bar_is_not_fit(tmp_path):
    rng = np.random.default_rng(0)
    plain = cued(rng, rounds(rng, 5, words=WORDS), "plain")
    shown = with_feedback(with_rhythms(cued(rng, rounds(rng, 8, words=WORDS), "shown"), WORDS))
    result = train_model([plain, shown], tmp_path / "m.onnx", IMAGERY)
    assert not result.fit and not result.warnings
    assert np.sum(result.held_out.confusion) == len(plain.events)
    with pytest.raises(UserError, match="Every trial of rest, left, right had feedback"):
        train_model([shown], tmp_path / "m.onnx", IMAGERY)


def test_trials_with_feedback_teach_every_fold_but_their_own_persons():
    labels = np.array([0, 1, -1, 0, 1, -1])
    folds = BlockSplitter(labels, list("aaabbb"), 4, extra=[2, 5]).split()
    assert [(list(train), list(test)) for train, test in folds] == [
        ([3, 4, 5], [0, 1]),
        ([0, 1, 2], [3, 4]),
    ]


def test_the_paradigm_picks_among_sittings_and_pooled_manners_are_named():
    rng = np.random.default_rng(0)
    sittings = [
        cued(rng, WORDS, metadata={"paradigm": paradigm, "manner": manner})
        for paradigm, manner in (
            ("inner-speech", "inner"),
            ("inner-speech", "spoken"),
            ("motor-imagery", "inner"),
        )
    ]
    selection = select_trials(sittings, CompareOptions(paradigm="inner-speech"))
    assert {trial.recording for trial in selection.trials} == set(sittings[:2])
    assert manner_of(selection.trials) == "inner+spoken"
    assert "inner and spoken, so these figures are not those of inner" in selection.warnings[0]
    assert not select_trials(sittings, CompareOptions(paradigm="motor-imagery")).warnings
