from itertools import groupby

import pytest

from bci_daemon.config.schema import SteeringSettings
from bci_daemon.pipeline.control.steering import make_steering, wheel_speeds


def orders(script, commands=("rest", "left", "forward"), delay_s=1.4, **settings):
    """Both `script` and the result are lists of (word, decisions)."""
    steering = make_steering(SteeringSettings(**settings), commands, 2.0, delay_s)
    given = [steering.update(intent) for intent, count in script for _ in range(count)]
    return [(order, len(list(run))) for order, run in groupby(given)]


def moves(script, **options):
    return [run for run in orders(script, **options) if run[0] != "stop"]


def scanned(script, **options):
    return moves(script, commands=("rest", "select"), **options)


def test_a_vote_buys_one_bounded_action():
    assert orders([("forward", 3), ("rest", 17)]) == [("forward", 10), ("stop", 10)]
    assert moves([("left", 25)]) == [("left", 6)]


def test_the_same_action_again_needs_signal_newer_than_its_vote():
    assert orders([("left", 40)]) == [("left", 6), ("stop", 24), ("left", 6), ("stop", 4)]


def test_the_car_stops_between_two_actions():
    assert orders([("left", 1), ("forward", 9)]) == [("left", 6), ("stop", 1), ("forward", 3)]


def test_the_word_stop_cuts_an_action_short():
    assert orders([("forward", 3), ("stop", 5)]) == [("forward", 3), ("stop", 5)]


def test_hold_moves_while_the_vote_lasts():
    assert orders([("left", 23), ("rest", 2)], mode="hold") == [("left", 23), ("stop", 2)]


def test_only_a_rest_lifts_the_cap_on_holding():
    script = [("forward", 40), ("left", 40), ("rest", 1), ("left", 5)]
    assert moves(script, mode="hold") == [("forward", 40), ("left", 10), ("left", 5)]


@pytest.mark.parametrize("mode", ["step", "hold"])
def test_nothing_starts_during_a_blink(mode):
    steering = make_steering(SteeringSettings(mode=mode), ("rest", "left"), 2.0, 2.0)
    assert steering.update("left", may_start=False) == "stop"
    assert steering.update("left") == "left"
    assert steering.update("left", may_start=False) == "left"


@pytest.mark.parametrize(
    ("waited", "selected"), [(15, "forward"), (35, "forward"), (45, "left"), (105, "backward")]
)
def test_a_switch_selects_what_was_on_offer_when_the_person_began(waited, selected):
    assert [move for move, _ in scanned([("rest", waited), ("select", 20)])] == [selected]


def test_a_long_closure_selects_once():
    assert scanned([("rest", 20), ("select", 300)]) == [("forward", 10)]


def test_a_switch_that_is_closed_from_the_start_selects_nothing():
    assert scanned([("select", 100)]) == []


def test_the_switch_stops_a_moving_car():
    script = [("rest", 20), ("select", 5), ("rest", 10), ("select", 30)]
    assert scanned(script, mode="hold") == [("forward", 15)]


def test_wheels_turn_the_car_the_way_it_was_told():
    settings = SteeringSettings(drive_speed=0.8, turn_speed=0.4)
    assert wheel_speeds("left", settings, 1.0) == (-0.4, 0.4)
    assert wheel_speeds("right", settings, 1.0) == (0.4, -0.4)
    assert wheel_speeds("forward", settings, 0.5) == (0.5, 0.5)
    assert wheel_speeds("backward", settings, 1.0) == (-0.8, -0.8)
