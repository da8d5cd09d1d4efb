"""The two votes, and the one knob."""

import numpy as np
import pytest

from bci_daemon.config.schema import VoteSettings
from bci_daemon.pipeline.control.vote import UNDECIDED, EvidenceVote, MajorityVote
from bci_daemon.pipeline.decoding.card import Figures, OperatingPoint, VoteSpec

REST, LEFT, RIGHT = 0, 1, 2
CLASSES = ("rest", "left", "right")


def sure(winner, probability=0.98):
    probabilities = np.full(3, (1 - probability) / 2)
    probabilities[winner] = probability
    return probabilities


def feed(vote, probabilities, count):
    """The winner of each vote, or None while it is undecided."""
    results = [vote.update(probabilities) for _ in range(count)]
    return [None if r == UNDECIDED else CLASSES.index(r.word or "rest") for r in results]


def test_stronger_evidence_decides_sooner():
    waits = [
        feed(EvidenceVote(CLASSES, 2), sure(LEFT, p), 100).index(LEFT) for p in (0.99, 0.8, 0.6)
    ]
    assert waits == sorted(set(waits))


def test_a_higher_threshold_decides_later():
    waits = [feed(EvidenceVote(CLASSES, level), sure(LEFT), 100).index(LEFT) for level in (1, 3, 5)]
    assert waits == sorted(set(waits))


@pytest.mark.parametrize(("by_gaze", "threshold"), [(False, 4.8), (True, 4.2)])
def test_a_demand_on_a_strict_threshold_can_be_met_by_a_clear_thought_only(by_gaze, threshold):
    for probability, winner in ((0.99, LEFT), (0.96, None)):
        vote = EvidenceVote(CLASSES, threshold, by_gaze=by_gaze)
        vote.demand({"left": 1.5})  # as the menu asks for More, which leads to Help
        assert feed(vote, sure(LEFT, probability), 40)[-1] == winner


def test_one_certain_window_decides_nothing():
    vote = EvidenceVote(CLASSES, 0)
    feed(vote, sure(REST), 10)
    assert LEFT not in feed(vote, sure(LEFT, 1.0), 1) + feed(vote, sure(REST, 0.5), 10)
    assert vote.progress()[LEFT] < 0.5


def test_rest_needs_four_windows():
    assert feed(EvidenceVote(CLASSES, 2), sure(REST), 4) == [None, None, None, REST]


def test_a_tie_between_commands_decides_nothing():
    assert set(feed(EvidenceVote(CLASSES, 1), np.array([0.02, 0.49, 0.49]), 200)) == {None}


def test_release_is_quicker_than_start_however_long_the_command_was_held():
    vote = EvidenceVote(CLASSES, 2)
    start = feed(vote, sure(LEFT), 600).index(LEFT)
    assert feed(vote, sure(REST), 20).count(LEFT) <= 2 < start


def test_one_command_can_follow_another_directly():
    vote = EvidenceVote(CLASSES, 2)
    feed(vote, sure(LEFT), 600)
    assert feed(vote, sure(RIGHT), 20)[-1] == RIGHT


def test_a_switch_does_not_bounce_when_the_signal_dips():
    vote = EvidenceVote(CLASSES, 2, is_switch=True)
    feed(vote, sure(LEFT), 20)
    assert set(feed(vote, sure(REST, 0.8), 6) + feed(vote, sure(LEFT), 20)) == {LEFT}
    assert feed(vote, sure(REST), 20)[-1] == REST


@pytest.mark.parametrize("vote", [EvidenceVote(CLASSES, 2), MajorityVote(CLASSES, 0.6)])
def test_reset_forgets_everything(vote):
    first = feed(vote, sure(LEFT), 20)
    assert vote.progress()[LEFT] == 1
    vote.reset()
    assert vote.progress() == []
    assert feed(vote, sure(LEFT), 20) == first
    assert first[0] is None


def test_a_majority_is_six_windows_above_the_floor():
    assert feed(MajorityVote(CLASSES, 0.6), sure(LEFT), 6) == [None] * 5 + [LEFT]


def test_a_word_below_the_floor_is_undecided_and_only_rest_is_rest():
    assert set(feed(MajorityVote(CLASSES, 0.6), sure(LEFT, 0.59), 20)) == {None}
    assert feed(MajorityVote(CLASSES, 0.99), sure(REST, 0.5), 6) == [None] * 5 + [REST]


@pytest.mark.parametrize(
    ("budget", "threshold", "shortfall"),
    [(0.1, 5, "cannot keep"), (0.5, 5, "hit 29.9 %"), (None, 3, None), (10, 1, None)],
)
def test_the_budget_picks_the_threshold_and_the_verdict(budget, threshold, shortfall):
    points = [
        OperatingPoint(
            threshold=level,
            expected_per_min=unwanted,
            figures=Figures(
                hit_percent=hits, unwanted_per_min=unwanted, astray_percent=0, latency_s=2
            ),
        )
        for level, unwanted, hits in ((5, 0.2, 29.9), (3, 1.0, 30), (1, 4.0, 80))
    ]
    spec = VoteSpec(kind="evidence", unwanted_per_min=1, points={"evidence": points})
    settings = VoteSettings(unwanted_per_min=budget)
    assert spec.choose(settings)[2].threshold == threshold
    assert shortfall in spec.shortfall(settings) if shortfall else not spec.shortfall(settings)
