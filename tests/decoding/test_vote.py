"""The two votes, and the one knob."""

import numpy as np
import pytest

from bci_daemon.config.schema import VoteSettings
from bci_daemon.pipeline.control.vote import EvidenceVote, MajorityVote
from bci_daemon.pipeline.decoding.card import Figures, OperatingPoint, VoteSpec

REST, LEFT, RIGHT = 0, 1, 2


def sure(winner, probability=0.98):
    probabilities = np.full(3, (1 - probability) / 2)
    probabilities[winner] = probability
    return probabilities


def feed(vote, probabilities, count):
    return [vote.update(probabilities) for _ in range(count)]


def test_stronger_evidence_decides_sooner():
    waits = [feed(EvidenceVote(REST, 2), sure(LEFT, p), 100).index(LEFT) for p in (0.99, 0.8, 0.6)]
    assert waits == sorted(set(waits))


def test_a_higher_threshold_decides_later():
    waits = [feed(EvidenceVote(REST, level), sure(LEFT), 100).index(LEFT) for level in (1, 3, 5)]
    assert waits == sorted(set(waits))


def test_one_certain_window_decides_nothing():
    vote = EvidenceVote(REST, 0)
    feed(vote, sure(REST), 10)
    assert LEFT not in [vote.update(sure(LEFT, 1.0)), *feed(vote, sure(REST, 0.5), 10)]


def test_a_tie_between_commands_decides_nothing():
    assert set(feed(EvidenceVote(REST, 1), np.array([0.02, 0.49, 0.49]), 200)) == {None}


def test_release_is_quicker_than_start_however_long_the_command_was_held():
    vote = EvidenceVote(REST, 2)
    start = feed(vote, sure(LEFT), 600).index(LEFT)
    assert feed(vote, sure(REST), 20).count(LEFT) <= 2 < start


def test_one_command_can_follow_another_directly():
    vote = EvidenceVote(REST, 2)
    feed(vote, sure(LEFT), 600)
    assert feed(vote, sure(RIGHT), 20)[-1] == RIGHT


def test_a_switch_does_not_bounce_when_the_signal_dips():
    vote = EvidenceVote(REST, 2, is_switch=True)
    feed(vote, sure(LEFT), 20)
    assert set(feed(vote, sure(REST, 0.8), 6) + feed(vote, sure(LEFT), 20)) == {LEFT}
    assert feed(vote, sure(REST), 20)[-1] == REST


@pytest.mark.parametrize("vote", [EvidenceVote(REST, 2), MajorityVote(REST, 0.6)])
def test_reset_forgets_everything(vote):
    first = feed(vote, sure(LEFT), 20)
    assert vote.progress()[LEFT] == 1
    vote.reset()
    assert vote.progress() == []
    assert feed(vote, sure(LEFT), 20) == first
    assert first[0] is None


def test_a_majority_is_six_windows_above_the_floor():
    assert feed(MajorityVote(REST, 0.6), sure(LEFT), 6) == [None] * 5 + [LEFT]
    assert feed(MajorityVote(REST, 0.6), sure(LEFT, 0.59), 6)[-1] == REST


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
