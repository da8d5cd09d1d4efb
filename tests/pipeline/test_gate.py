from itertools import product

import pytest

from bci_daemon.pipeline.control.gate import Event, Gate, State

D, A, H, S = State.DISARMED, State.ARMED, State.HOLDING, State.STOPPED

# Written out in full, apart from the gate's own table: the next state from D, A, H and S.
EXPECTED = {
    Event.ARM: (A, A, H, S),
    Event.DISARM: (D, D, D, S),
    Event.STOP: (S, S, S, S),
    Event.RESET: (D, A, H, D),
    Event.TROUBLE: (D, H, H, S),
    Event.LASTING_TROUBLE: (D, D, D, S),
    Event.RESTED: (D, A, A, S),
}


def armed_gate(auto_arm_after_s=None):
    gate = Gate(10.0, auto_arm_after_s)
    gate.observe(None, 100.0)
    gate.operate(Event.ARM)
    assert (gate.state, gate.reason) == (A, "")
    return gate


@pytest.mark.parametrize(("state", "event"), list(product(State, Event)))
def test_every_pair_of_state_and_event(state, event):
    gate = Gate(10.0, None)
    gate.state = state
    gate.fire(event)
    assert gate.state is EXPECTED[event][(D, A, H, S).index(state)]


def test_cannot_be_armed_before_any_check():
    gate = Gate(10.0, None)
    gate.operate(Event.ARM)
    assert (gate.state, gate.reason) == (D, "starting")


def test_arming_is_refused_in_trouble_and_not_remembered():
    gate = Gate(10.0, None)
    gate.observe("Cz flat", 0.0)
    gate.operate(Event.ARM)
    assert (gate.state, gate.reason) == (D, "Cz flat")
    gate.observe(None, 1.0, rested=True)
    gate.observe(None, 100.0, rested=True)
    assert (gate.state, gate.reason) == (D, "ready for `bci arm`")


def test_brief_trouble_holds_until_clean_signal_and_rest():
    gate = armed_gate()
    gate.observe("Cz flat", 200.0, rested=True)
    assert (gate.state, gate.reason) == (H, "Cz flat")
    gate.observe(None, 201.0)
    assert (gate.state, gate.reason) == (H, "waiting for a vote for rest after: Cz flat")
    gate.operate(Event.ARM)
    gate.observe(None, 300.0)
    assert gate.state is H
    gate.observe(None, 301.0, rested=True)
    assert gate.state is A


def test_lasting_trouble_disarms_even_if_it_changes_its_name():
    gate = armed_gate()
    gate.observe("Cz flat", 200.0)
    gate.observe("the headset is silent", 209.9)
    assert gate.state is H
    gate.observe("the headset is silent", 210.0)
    assert gate.state is D
    gate.observe(None, 211.0, rested=True)
    assert gate.state is D
    assert "lasting trouble (the headset is silent)" in gate.reason


def test_auto_arm_waits_for_an_unbroken_clean_time():
    gate = Gate(10.0, 2.0)
    gate.observe(None, 5.0)
    gate.observe("Cz flat", 6.9)
    gate.observe(None, 8.0)
    gate.observe(None, 9.9, rested=True)
    assert (gate.state, gate.reason) == (D, "arming shortly")
    gate.observe(None, 10.0, rested=True)
    assert gate.state is A


def test_auto_arm_never_ends_a_hold_or_a_stop():
    gate = armed_gate(2.0)
    gate.observe("Cz flat", 101.0)
    gate.observe(None, 102.0)
    gate.observe(None, 200.0)
    assert gate.state is H
    gate.operate(Event.STOP, "stop button")
    gate.operate(Event.STOP, "a later cause")
    gate.observe(None, 300.0, rested=True)
    assert (gate.state, gate.reason) == (S, "stop button; `bci reset` releases it")


def test_auto_arm_counts_afresh_after_a_reset():
    gate = armed_gate(2.0)
    gate.operate(Event.STOP)
    gate.operate(Event.RESET)
    gate.observe(None, 200.0)
    gate.observe(None, 201.9)
    assert gate.state is D
    gate.observe(None, 202.0)
    assert gate.state is A


def test_a_needless_reset_does_not_put_off_disarming():
    gate = armed_gate()
    gate.observe("Cz flat", 200.0)
    gate.operate(Event.RESET)
    gate.observe("Cz flat", 210.0)
    assert gate.state is D


def test_an_operators_disarm_outranks_auto_arm_until_they_arm():
    gate = armed_gate(2.0)
    gate.operate(Event.DISARM, "disarmed by the operator")
    gate.operate(Event.RESET)
    gate.observe(None, 200.0)
    gate.observe(None, 210.0)
    assert (gate.state, gate.reason) == (D, "disarmed by the operator; ready for `bci arm`")
    gate.operate(Event.ARM)
    for trouble, now_s in [("silent", 300.0), ("silent", 310.0), (None, 311.0)]:
        gate.observe(trouble, now_s)
    assert gate.state is D
    gate.observe(None, 313.0)
    assert gate.state is A


@pytest.mark.parametrize(("event", "state"), [(Event.STOP, S), (Event.DISARM, D)])
def test_trouble_never_stands_in_the_way_of_stopping(event, state):
    gate = armed_gate()
    gate.observe("Cz flat", 200.0)
    gate.operate(event)
    assert gate.state is state


def test_auto_arm_without_a_wait_arms_on_the_first_clean_check():
    gate = Gate(10.0, 0.0)
    gate.observe(None, 5.0)
    assert gate.state is A
