"""Re-centring follows drift, and never turns a command into rest or rest into a command."""

import numpy as np
import pytest
from scipy.signal import lfilter
from scipy.special import softmax

from bci_daemon.pipeline.control.vote import UNDECIDED, EvidenceVote
from bci_daemon.pipeline.decoding.card import DriftSpec
from bci_daemon.pipeline.decoding.drift import Recentring

CLASSES = ("rest", "left", "right")
SPEC = DriftSpec(usual_log_odds=(0, -2, -2), rest_level=-3)
REST, LEFT = np.array([0, -3.0, -3.0]), np.array([0, 3.0, -1.0])
UPWARDS = np.array([0, 1.0, 1.0])


def script(*parts):
    """Log-odds for (pattern, seconds), with the noise of overlapping windows."""
    clean = np.concatenate([np.tile(pattern, (10 * seconds, 1)) for pattern, seconds in parts])
    noise = np.random.default_rng(0).normal(0, 0.2, clean.shape)
    return clean + lfilter(np.ones(10), 1, noise, axis=0)


def winners(log_odds, *, recentre=True):
    adjust = Recentring(SPEC, 0).apply if recentre else np.asarray
    vote = EvidenceVote(CLASSES, 2)
    results = (vote.update(adjust(row)) for row in softmax(log_odds, axis=1))
    return [None if r == UNDECIDED else CLASSES.index(r.word or "rest") for r in results]


def test_a_command_held_for_ten_minutes_does_not_fade():
    won = winners(script((REST, 10), (LEFT, 600), (REST, 60)))
    assert won[5500:6100].count(1) > 590
    assert not {1, 2} & set(won[6110:])


def test_an_hour_of_rest_does_not_become_a_command():
    assert not {1, 2} & set(winners(script((REST, 3600))))


def test_rest_that_drifts_towards_a_command_stays_rest():
    drifting = script((REST, 300)) + np.linspace(0, 1, 3000)[:, None] * (LEFT - REST)
    assert 1 in winners(drifting, recentre=False)
    assert not {1, 2} & set(winners(drifting))


@pytest.mark.parametrize("shift", [-7, 4.5])
def test_commands_work_in_a_sitting_that_began_elsewhere(shift):
    moved = script((REST, 40), (LEFT, 4), (REST, 10)) + shift * UPWARDS

    def is_right(won):
        return 1 in won[400:440] and won[390] == won[-1] == 0

    assert not is_right(winners(moved, recentre=False))
    assert is_right(winners(moved))


def test_a_broken_window_is_passed_on_and_teaches_nothing():
    spoiled, clean = Recentring(SPEC, 0), Recentring(SPEC, 0)
    assert np.isnan(spoiled.apply(np.full(3, np.nan))).all()
    assert np.array_equal(spoiled.apply(softmax(LEFT)), clean.apply(softmax(LEFT)))
