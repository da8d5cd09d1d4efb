from itertools import product

import pytest

from bci_daemon.config.schema import SafetySettings
from bci_daemon.pipeline.control.gate import Event, Gate, Origin, Permission, Scope, State
from bci_daemon.reasons import Kind, Reason

N, G, W, S, SW = Permission
FLAT, SILENT = Reason(Kind.FLAT, "Cz"), Reason(Kind.SILENT)

# Written out in full, apart from the gate's own table: the next permission from N, G, W, S and SW.
EXPECTED = {
    Event.ARM: (G, G, G, S, SW),
    Event.DISARM: (W, W, W, SW, SW),
    Event.STOP: (S, S, SW, S, SW),
    Event.RESET: (N, G, W, N, W),
    Event.AUTO_ARM: (G, G, W, S, SW),
    Event.LASTING_TROUBLE: (N, N, W, S, SW),
}


def new_gate(permission=N, **safety):
    return Gate(SafetySettings(**safety), permission)


def see(gate, trouble, now_s):
    gate.set_trouble(Origin.SIGNAL, trouble)
    gate.advance(now_s)


def ready_gate(**safety):
    gate = new_gate(**safety)
    see(gate, None, 100.0)
    gate.operate(Event.ARM, "armed")
    gate.note_rest()
    assert told(gate) == ("armed", "")
    return gate


def told(gate):
    return gate.state, str(gate.reason or "")


@pytest.mark.parametrize(("permission", "event"), list(product(Permission, Event)))
def test_every_pair_of_permission_and_event(permission, event):
    gate = new_gate(permission)
    gate.operate(event, "a test")
    assert gate.permission is EXPECTED[event][list(Permission).index(permission)]


@pytest.mark.parametrize(
    ("stopped", "withdrawn", "state", "reason"),
    [
        (False, False, "disarmed", "ready for `bci arm`"),
        (False, True, "disarmed", "disarmed before the restart; ready for `bci arm`"),
        (
            True,
            False,
            "stopped",
            "emergency stop, from before the restart; `bci reset` releases it",
        ),
        (True, True, "stopped", "emergency stop, from before the restart; `bci reset` releases it"),
    ],
)
def test_a_refusal_outlasts_a_restart(stopped, withdrawn, state, reason):
    gate = new_gate(Permission.stored(stopped=stopped, withdrawn=withdrawn))
    gate.note_rest()
    assert (gate.permission.stopped, gate.permission.withdrawn) == (stopped, withdrawn)
    assert (*told(gate), gate.accepts_votes) == (state, reason, False)


def test_arming_is_refused_in_trouble_and_not_remembered():
    gate = new_gate()
    see(gate, FLAT, 0.0)
    gate.operate(Event.ARM, "armed")
    assert told(gate) == ("disarmed", "Cz flat")
    see(gate, None, 1.0)
    see(gate, None, 100.0)
    assert told(gate) == ("disarmed", "ready for `bci arm`")


@pytest.mark.parametrize("given_before", [False, True])
def test_after_arming_rest_must_win_first(given_before):
    gate = new_gate(G if given_before else N)
    if not given_before:
        gate.note_rest()
        gate.operate(Event.ARM, "armed")
        assert gate.interruptions == 1
    assert told(gate) == ("holding", "waiting for a vote for rest after: arming")
    assert not gate.accepts_votes
    gate.note_rest()
    assert (gate.reason, gate.accepts_votes) == (None, True)


def test_arming_an_armed_gate_interrupts_nothing():
    gate = ready_gate()
    before = gate.interruptions
    gate.operate(Event.ARM, "armed")
    assert (gate.reason, gate.interruptions) == (None, before)


def test_trouble_holds_until_clean_signal_and_rest_however_long_it_lasted():
    gate = ready_gate()
    see(gate, FLAT, 200.0)
    gate.note_rest()
    assert (*told(gate), gate.accepts_votes) == ("holding", "Cz flat", False)
    see(gate, SILENT, 90_200.0)
    assert gate.troubled_s == 90_000
    see(gate, None, 90_201.0)
    gate.operate(Event.ARM, "armed")
    see(gate, None, 90_300.0)
    assert told(gate) == ("holding", "waiting for a vote for rest after: the headset is silent")
    assert gate.troubled_s == 0
    gate.note_rest()
    assert told(gate) == ("armed", "")


def test_trouble_that_passes_between_two_decisions_still_demands_rest():
    gate = ready_gate()
    gate.set_trouble(Origin.CAR, Reason(Kind.CAR_LATE))
    gate.set_trouble(Origin.CAR, None)
    assert (gate.state, gate.accepts_votes) == (State.HOLDING, False)


def test_what_was_voted_during_trouble_is_void_when_it_ends():
    gate = ready_gate()
    see(gate, FLAT, 200.0)
    before = gate.interruptions
    see(gate, None, 200.1)
    assert gate.interruptions > before


def test_one_trouble_is_told_and_the_next_when_that_has_passed():
    gate = ready_gate()
    see(gate, FLAT, 200.0)
    gate.set_trouble(Origin.CAR, Reason(Kind.CAR_LATE))
    assert gate.reason.kind is Kind.CAR_LATE
    gate.set_trouble(Origin.CAR, None)
    assert gate.reason == FLAT


def test_lasting_trouble_disarms_if_the_config_asks_even_when_it_changes_its_name():
    gate = ready_gate(disarm_after_s=10)
    see(gate, FLAT, 200.0)
    gate.operate(Event.RESET, "a needless reset")
    see(gate, SILENT, 209.9)
    assert gate.state is State.HOLDING
    see(gate, SILENT, 210.0)
    see(gate, FLAT, 210.5)
    see(gate, None, 211.0)
    gate.note_rest()
    assert told(gate) == ("disarmed", "disarmed after lasting trouble (the headset is silent)")
    gate.operate(Event.ARM, "armed")
    assert gate.permission is G


def test_auto_arm_waits_for_an_unbroken_clean_time():
    gate = new_gate(auto_arm=True)
    for trouble, now_s in [(None, 5.0), (FLAT, 6.9), (FLAT, 9.0), (None, 10.0), (None, 11.9)]:
        see(gate, trouble, now_s)
    assert told(gate) == ("disarmed", "arming shortly")
    see(gate, None, 12.0)
    assert (gate.state, gate.accepts_votes) == (State.HOLDING, False)


def test_a_gate_that_cannot_store_a_stop_is_armed_only_by_a_helper():
    gate = new_gate(auto_arm=True)
    gate.can_store_stop = False
    see(gate, None, 0.0)
    see(gate, None, 100.0)
    assert (gate.state, gate.reason.kind) == (State.DISARMED, Kind.CANNOT_STORE_STOP)
    gate.operate(Event.ARM, "armed")
    assert gate.permission is G


def test_a_stop_keeps_its_first_cause_and_auto_arm_counts_afresh_after_the_reset():
    gate = ready_gate(auto_arm=True)
    gate.operate(Event.STOP, "stop button")
    gate.operate(Event.STOP, "a later cause")
    see(gate, None, 150.0)
    assert told(gate) == ("stopped", "stop button; `bci reset` releases it")
    gate.operate(Event.RESET, "reset")
    see(gate, None, 200.0)
    see(gate, None, 201.9)
    assert gate.state is State.DISARMED
    see(gate, None, 202.0)
    assert gate.permission is G


def test_a_helpers_disarming_outranks_auto_arm_and_outlasts_a_stop():
    gate = ready_gate(auto_arm=True)
    for event in (Event.DISARM, Event.STOP, Event.RESET):
        gate.operate(event, f"{event} by a helper")
    see(gate, None, 200.0)
    see(gate, None, 210.0)
    assert told(gate) == ("disarmed", "disarm by a helper; ready for `bci arm`")


@pytest.mark.parametrize(("event", "state"), [(Event.STOP, "stopped"), (Event.DISARM, "disarmed")])
def test_trouble_never_stands_in_the_way_of_stopping(event, state):
    gate = ready_gate()
    see(gate, FLAT, 200.0)
    gate.operate(event, "a test")
    assert gate.state == state


def test_a_helper_wakes_a_parked_car_by_arming_it_once_it_is_armed():
    gate = Gate(SafetySettings(), Permission.NOT_GIVEN)
    gate.park("by the person")
    gate.operate(Event.ARM, "test")
    gate.note_rest()
    assert told(gate) == ("armed", "parked by the person")
    gate.operate(Event.ARM, "test")
    assert told(gate) == ("armed", "waiting for a vote for rest after: waking")


def test_parked_it_listens_but_allows_no_move_and_after_waking_rest_comes_first():
    gate = ready_gate()
    gate.wake()
    assert gate.reason is None
    gate.park("by the person")
    assert not gate.accepts_votes
    gate.note_rest()
    gate.park("again")
    assert (*told(gate), gate.accepts_votes) == ("armed", "parked by the person", True)
    gate.wake()
    assert told(gate) == ("armed", "waiting for a vote for rest after: waking")
    gate.note_rest()
    assert gate.reason is None


@pytest.mark.parametrize(("permission", "event"), [(G, Event.RESET), (S, Event.ARM)])
def test_no_other_idle_request_wakes_a_parked_car(permission, event):
    gate = new_gate(permission)
    gate.park("by the person")
    gate.operate(event, "a test")
    assert gate.parked


@pytest.mark.parametrize(("permission", "parks"), list(product([G, N], [True, False])))
def test_twenty_seconds_of_trouble_park_an_armed_car_that_can_be_woken(permission, parks):
    gate = new_gate(permission)
    gate.parks = parks
    assert gate.troubled_s == 0
    see(gate, FLAT, 100.0)
    see(gate, SILENT, 119.5)
    assert (gate.parked, gate.troubled_s) == (None, 19.5)
    see(gate, SILENT, 120.0)
    assert bool(gate.parked) == (permission is G and parks)


@pytest.mark.parametrize(
    ("permission", "parked", "troubles", "scope", "listens"),
    [
        (G, False, [], Scope.DRIVING, True),
        (G, True, [], Scope.WAKING, True),
        (G, False, [Origin.SIGNAL], Scope.DRIVING, False),
        (G, False, [Origin.CAR], Scope.HELP, True),
        (G, True, [Origin.CAR, Origin.FITNESS], Scope.HELP, True),
        (G, False, [Origin.CAR, Origin.SIGNAL], Scope.HELP, False),
        (W, False, [], Scope.HELP, True),
        (S, False, [], Scope.HELP, True),
        (N, False, [Origin.CALIBRATION], Scope.HELP, False),
    ],
)
def test_help_can_be_asked_for_whenever_the_person_can_be_heard(
    permission, parked, troubles, scope, listens
):
    gate = new_gate(permission)
    if parked:
        gate.park("by the person")
    for origin in troubles:
        gate.set_trouble(origin, SILENT)
    gate.note_rest()
    assert (gate.scope, gate.listens) == (scope, listens)


def test_an_armed_gate_does_not_listen_before_rest():
    assert not new_gate(G).listens
