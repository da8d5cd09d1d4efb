import numpy as np
import pytest

from bci_daemon.calibration.scoring import Guess, balanced_accuracy, control_score, is_as_usual
from bci_daemon.pipeline.decoding.card import Figures, OperatingPoint
from bci_daemon.pipeline.decoding.scoring import Score
from bci_daemon.recordings.recording import Event
from tests.support.toy import toy_model

CARD = toy_model().card
CUES = [
    Event(4.0 * n, 4.0, label)
    for n, label in enumerate(["rest", "left", "rest", "right", "rest", "left", "rest"])
]


def hearing(*heard):
    """One command for each of CUES, in both the model's output and the vote."""
    one_hot = np.eye(len(CARD.commands))
    return [
        Guess(4 * n + tick / 10, one_hot[CARD.commands.index(command)], command)
        for n, command in enumerate(heard)
        for tick in range(1, 40)
    ]


def test_a_block_scores_all_when_every_cue_is_heard():
    guesses = hearing(*(cue.label for cue in CUES))
    assert balanced_accuracy(CUES, guesses, CARD) == (1, 1 / 3)


@pytest.mark.parametrize("always", ["rest", "left"])
def test_a_model_that_always_says_the_same_scores_chance(always):
    score, chance = balanced_accuracy(CUES, hearing(*[always] * len(CUES)), CARD)
    assert score == pytest.approx(chance)


def test_a_block_of_rest_alone_has_no_score():
    assert balanced_accuracy(CUES[:1], hearing("rest"), CARD) is None


def test_a_vote_counts_once_however_long_it_lasts():
    score = control_score(
        CUES, hearing("rest", "right", "left", "right", "rest", "rest", "left"), CARD
    )
    assert (score.cues, len(score.latencies_s), score.unwanted) == (3, 2, 1)


@pytest.mark.parametrize(
    ("hits", "unwanted", "usual_percent", "passes"),
    [
        (6, 0, 100, True),
        (5, 1, 100, True),
        (3, 0, 100, False),
        (3, 0, 50, True),
        (1, 0, 30, False),
        (6, 4, 100, False),
        (2, 2, 40, False),
    ],
)
def test_the_check_allows_for_the_luck_of_one_minute(hits, unwanted, usual_percent, passes):
    figures = Figures(hit_percent=usual_percent, unwanted_per_min=1, astray_percent=0, latency_s=1)
    usual = OperatingPoint(threshold=1, expected_per_min=1, figures=figures)
    score = Score(cues=6, unwanted=unwanted, seconds=60, latencies_s=[1.0] * hits)
    assert is_as_usual(score, usual) is passes


@pytest.mark.parametrize(("unwanted", "passes"), [(1, True), (2, False)])
def test_one_unwanted_move_does_not_fail_a_model_that_seldom_makes_any(unwanted, passes):
    figures = Figures(hit_percent=100, unwanted_per_min=0, astray_percent=0, latency_s=3)
    usual = OperatingPoint(threshold=1, expected_per_min=0.08, figures=figures)
    score = Score(cues=6, unwanted=unwanted, seconds=105, latencies_s=[3.0] * 6)
    assert is_as_usual(score, usual) is passes
