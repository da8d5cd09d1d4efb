from itertools import groupby

import pytest

from bci_daemon.config.schema import SteeringSettings
from bci_daemon.pipeline.control.steering import make_steering, wheel_speeds
from bci_daemon.pipeline.control.vote import UNDECIDED, VoteResult


def vote(word):
    return UNDECIDED if word == "?" else VoteResult.won_by(word)


def orders(script, commands=("rest", "left", "forward"), delay_s=1.4, **settings):
    """Both `script` and the result are lists of (word, decisions); "?" is undecided."""
    steering = make_steering(SteeringSettings(**settings), commands, 2.0, delay_s)
    given = [
        steering.update(vote(intent), fresh=True) for intent, count in script for _ in range(count)
    ]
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
    assert moves([("rest", 1), ("left", 60)], mode="hold") == [("left", 50)]


@pytest.mark.parametrize("mode", ["step", "hold"])
def test_nothing_starts_during_a_blink(mode):
    steering = make_steering(SteeringSettings(mode=mode), ("rest", "left"), 2.0, 2.0)
    assert steering.update(vote("left"), fresh=False) == "stop"
    assert steering.update(vote("left"), fresh=True) == "left"
    assert steering.update(vote("left"), fresh=False) == "left"


def test_one_unbroken_vote_buys_five_steps_and_then_rest_must_win():
    staring = [("left", 100), ("?", 5)] * 30
    assert moves(staring) == [("left", 6)] * 5
    assert len(moves([*staring, ("forward", 100)])) == 5
    assert len(moves([*staring, ("rest", 1), *staring])) == 10


def test_another_word_is_a_fresh_vote_with_steps_of_its_own():
    assert len(moves([("left", 100), ("forward", 1000)])) == 4 + 5


def test_the_fifth_step_is_whole_and_only_then_is_the_limit_a_reason():
    steering = make_steering(SteeringSettings(), ("rest", "left"), 2.0, 2.0)
    seen = [(steering.update(vote("left"), fresh=True), steering.refusal) for _ in range(130)]
    assert seen[125] == ("left", None)
    assert (seen[126][0], seen[126][1].kind.key) == ("stop", "step_limit")


def test_only_fresh_windows_count_towards_buying_a_step_again():
    steering = make_steering(SteeringSettings(), ("rest", "left"), 2.0, 2.0)
    given = [steering.update(vote("left"), fresh=tick % 2 == 0) for tick in range(61)]
    assert given.count("left") == 6 + 1


def test_an_undecided_vote_does_not_lift_the_cap_on_holding():
    wavering = [("forward", 14), ("?", 1)] * 40
    assert sum(count for _, count in moves(wavering, mode="hold")) == 50


@pytest.mark.parametrize(("mode", "ticks"), [("step", 121), ("hold", 51)])
def test_a_halt_ends_the_move_but_lifts_no_limit(mode, ticks):
    steering = make_steering(SteeringSettings(mode=mode), ("rest", "left"), 2.0, 2.0)
    assert steering.update(vote("left"), fresh=True) == "left"
    steering.halt()
    assert steering.update(vote("left"), fresh=False) == "stop"
    for _ in range(ticks):
        steering.update(vote("left"), fresh=True)
    steering.halt()
    assert {steering.update(vote("left"), fresh=True) for _ in range(100)} == {"stop"}


def test_each_command_is_on_offer_for_scan_s_after_a_pause():
    steering = make_steering(SteeringSettings(scan=("left", "right")), ("select",), 2.0, 1.4)
    offers = []
    for _ in range(134):
        steering.update(vote("rest"), fresh=True)
        offers.append(steering.offer)
    runs = [(offer, len(list(run))) for offer, run in groupby(offers)]
    assert runs == [(None, 14), ("left", 30), (None, 15), ("right", 30), (None, 15), ("left", 30)]


@pytest.mark.parametrize("takes", [10, 14, 22])
@pytest.mark.parametrize(
    ("began", "selected"), [(15, "forward"), (44, "forward"), (60, "left"), (179, "backward")]
)
def test_a_switch_selects_what_was_on_offer_when_the_person_began(began, takes, selected):
    """At either end of an offer, whether the vote is quicker or slower than its usual 1.4 s."""
    script = [("rest", began + takes), ("select", 20)]
    assert [move for move, _ in scanned(script)] == [selected]


def test_a_very_slow_closure_is_dated_by_its_first_evidence():
    assert scanned([("rest", 44 + 5), ("?", 35), ("select", 20)]) == [("forward", 10)]


@pytest.mark.parametrize("takes", [10, 14, 22])
def test_a_closure_begun_just_before_a_move_ends_starts_no_other(takes):
    script = [("rest", 35), ("select", 5), ("rest", 44 + takes), ("select", 30)]
    assert scanned(script, mode="hold") == [("forward", 50)]


def test_a_long_closure_selects_once_even_if_its_vote_wavers():
    assert scanned([("rest", 35), ("select", 30), ("?", 60), ("select", 200)]) == [("forward", 10)]


def test_a_switch_that_is_closed_from_the_start_selects_nothing():
    assert scanned([("select", 100)]) == []
    assert scanned([("?", 50), ("select", 100)]) == []


@pytest.mark.parametrize("word", ["select", "stop"])
def test_the_switch_stops_a_moving_car(word):
    script = [("rest", 35), ("select", 5), ("rest", 10), (word, 30)]
    assert scanned(script, mode="hold") == [("forward", 15)]


def test_under_hold_a_switch_still_turns_by_one_step():
    assert scanned([("rest", 74), ("select", 5), ("rest", 60)], mode="hold") == [("left", 6)]


def scanner(*script):
    steering = make_steering(SteeringSettings(), ("select",), 2.0, 1.4)
    for word, count in script:
        for _ in range(count):
            steering.update(vote(word), fresh=True)
    return steering


def test_a_switch_selects_nothing_during_a_blink():
    assert scanner(("rest", 35)).update(vote("select"), fresh=True) == "forward"
    assert scanner(("rest", 35)).update(vote("select"), fresh=False) == "stop"


@pytest.mark.parametrize("halted", [False, True])
def test_offers_begin_only_at_rest_and_then_after_a_whole_pause(halted):
    steering = scanner(("rest", 20)) if halted else scanner()
    if halted:
        steering.halt()
    offers = []
    for word in ["?"] * 30 + ["rest"] * 15:
        steering.update(vote(word), fresh=True)
        offers.append(steering.offer)
    assert offers == [None] * 44 + ["forward"]


def test_a_halt_ends_a_scanned_move_and_the_closed_switch_starts_no_other():
    steering = scanner(("rest", 35), ("select", 2))
    steering.halt()
    assert {steering.update(vote("select"), fresh=True) for _ in range(100)} == {"stop"}


@pytest.mark.parametrize(
    ("rested", "doubted", "selected"),
    [(23, 0, []), (24, 0, ["forward"]), (14, 20, []), (15, 20, ["forward"])],
)
def test_a_closure_may_begin_half_a_second_before_the_first_offer(rested, doubted, selected):
    script = [("rest", rested), ("?", doubted), ("select", 20)]
    assert [move for move, _ in scanned(script)] == selected


def test_wheels_turn_the_car_the_way_it_was_told():
    settings = SteeringSettings(drive_speed=0.8, turn_speed=0.4)
    assert wheel_speeds("left", settings, 1.0) == (-0.4, 0.4)
    assert wheel_speeds("right", settings, 1.0) == (0.4, -0.4)
    assert wheel_speeds("forward", settings, 0.5) == (0.5, 0.5)
    assert wheel_speeds("backward", settings, 1.0) == (-0.8, -0.8)
    assert wheel_speeds("stop", settings, 1.0) == (0, 0)
