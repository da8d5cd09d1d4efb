from dataclasses import replace
from itertools import groupby

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from bci_daemon.config.schema import Settings
from bci_daemon.errors import ConfigError, UserError
from bci_daemon.pipeline.control.gate import Event, Origin, State
from bci_daemon.pipeline.decoding.decoders import Reading
from bci_daemon.pipeline.pipeline import Pipeline
from bci_daemon.reasons import Kind, Reason
from bci_daemon.stream import Chunk
from tests.support.toy import CLASSES, INFO, toy_model, toy_signal

MODEL = toy_model()
SCRIPT = [("rest", 6), ("left", 1), ("rest", 4), ("forward", 1), ("rest", 3)]
SIGNAL = toy_signal(SCRIPT)


def replay(chunks, info=INFO, **sections):
    pipeline = Pipeline.for_replay(MODEL, Settings(**sections), info)
    return [decision for chunk in chunks for decision in pipeline.push(Chunk(chunk))]


def moves(decisions):
    return [order for order, _ in groupby(d.command for d in decisions) if order != "stop"]


def test_the_car_does_what_the_person_thinks():
    decisions = replay([SIGNAL])
    assert moves(decisions) == ["left", "forward"]
    assert [d.t_s for d in decisions] == pytest.approx(np.arange(1, 151) / 10)


@settings(max_examples=15)
@given(st.lists(st.integers(1, SIGNAL.shape[1] - 1), unique=True, max_size=200))
def test_any_chunking_gives_the_same_decisions(cuts):
    spoiled = SIGNAL.copy()
    spoiled[2, 3400] = np.nan
    assert replay(np.split(spoiled, sorted(cuts), axis=1)) == replay([spoiled])


def test_no_decision_depends_on_a_later_sample():
    assert replay([SIGNAL[:, :1900]]) == replay([SIGNAL])[:76]


def test_starting_afresh_in_mid_stream_keeps_the_moments_of_decision():
    pipeline = Pipeline.for_replay(MODEL, Settings(), INFO)
    pipeline.push(Chunk(SIGNAL[:, :260]))
    pipeline.connect(INFO)
    assert [d.t_s for d in pipeline.push(Chunk(SIGNAL[:, 260:350]))] == [1.2, 1.3, 1.4]


def test_channels_are_picked_by_name():
    info = replace(INFO, channels=("Fp1", *(name.lower() for name in INFO.channels[::-1])))
    assert replay([np.vstack([0 * SIGNAL[:1], SIGNAL[::-1]])], info) == replay([SIGNAL])


@pytest.mark.parametrize("rate_hz", [128, 256, 1000])
def test_another_rate_is_resampled(rate_hz):
    samples = toy_signal(SCRIPT, rate_hz=rate_hz)
    assert moves(replay([samples], replace(INFO, rate_hz=rate_hz))) == ["left", "forward"]


def test_too_low_a_rate_is_refused_by_name():
    with pytest.raises(ConfigError, match=r"rate of 50 Hz.*trained at 250 Hz"):
        replay([], replace(INFO, rate_hz=50))


@pytest.mark.parametrize("spoil", [np.transpose, np.ravel, np.ndarray.tolist, lambda uv: uv[:4]])
def test_samples_of_the_wrong_shape_are_refused(spoil):
    pipeline = Pipeline.for_replay(toy_model(), Settings(), INFO)
    with pytest.raises(UserError, match="one row for each of the stream's 8 channels"):
        pipeline.push(Chunk(spoil(toy_signal([("rest", 1)]))))


def test_a_missing_channel_is_named():
    with pytest.raises(ConfigError, match="no channel PO8"):
        replay([], replace(INFO, channels=INFO.channels[:-1]))


def test_words_can_be_given_other_meanings():
    assert moves(replay([SIGNAL], steering={"words": {"LEFT": "backward", "up": "rest"}})) == [
        "backward"
    ]


def test_a_word_that_the_model_lacks_is_refused():
    with pytest.raises(ConfigError, match=r"'links'.*rest, left, right, forward"):
        replay([], steering={"words": {"links": "left"}})


def test_in_replay_lasting_trouble_holds_but_never_disarms():
    decisions = replay([SIGNAL, np.zeros((8, 10_000)), toy_signal(SCRIPT, seed=1)])
    assert {d.gate for d in decisions} == {State.ARMED, State.HOLDING}
    assert moves(decisions) == ["left", "forward"] * 2


class Live:
    """A pipeline that is fed in step with a clock, a tenth of a second at a time."""

    def __init__(self, model=MODEL, info=INFO, real_car=True, mode="hold", **safety):
        chosen = Settings(steering={"mode": mode}, safety={"auto_arm": True, **safety})
        self.pipeline = Pipeline(model, chosen, real_car=real_car)
        self.pipeline.connect(info, 0.0)
        self.now_s, self.seed = 0.0, 0

    def feed(self, word, seconds, spoil=lambda chunk: chunk):
        self.seed += 1
        decisions = []
        for block in np.split(toy_signal([(word, seconds)], self.seed), round(seconds * 10), 1):
            self.now_s += 0.1
            decisions += self.pipeline.push(spoil(Chunk(block)), self.now_s)
        return decisions

    def drive(self):
        return (self.feed("rest", 8) + self.feed("forward", 2))[-1]


def test_an_unfit_model_does_not_arm_a_real_car():
    decision = Live(toy_model(fit=False)).drive()
    assert (decision.gate, decision.wheels) == (State.DISARMED, (0, 0))
    assert "not fit" in decision.reason


def test_an_unfit_model_that_is_allowed_drives_slowly():
    assert Live(toy_model(fit=False), allow_unfit_model=True).drive().wheels == (0.35, 0.35)
    assert Live(allow_unfit_model=True).drive().wheels == (0.6, 0.6)


@pytest.mark.parametrize(("percent", "gate"), [(90, State.DISARMED), (91, State.ARMED)])
def test_arming_needs_the_headsets_own_contact_figure(percent, gate):
    decisions = Live().feed("rest", 7, lambda chunk: replace(chunk, contact_percent=percent))
    assert decisions[-1].gate is gate


def _with_row(value):
    return lambda chunk: Chunk(np.vstack([chunk.samples_uv[:-1], np.full(25, value)]))


SPOILERS = {
    "nan": _with_row(np.nan),
    "flat": _with_row(3.0),
    "gap": lambda chunk: replace(chunk, after_gap=True),
    "old": lambda chunk: replace(chunk, age_s=0.5),
    "loose": lambda chunk: replace(chunk, contact_percent=50),
}
HELPER = ["arm", "disarm", "stop", "reset"]
HAPPENINGS = ["rest", "left", "left", "stare", "silence", "off", "car", *HELPER, *SPOILERS]


def happen(live, happening):
    """The decisions that it brings. Through every kind of trouble the person thinks a word."""
    pipeline = live.pipeline
    if happening in ("rest", "left"):
        return live.feed(happening, 3)
    if happening == "stare":
        return live.feed("left", 16)
    if happening in SPOILERS:
        return live.feed("left", 0.2, SPOILERS[happening])
    if happening in HELPER:
        return [pipeline.operate(Event(happening), "test", live.now_s)]
    if happening == "car":
        pipeline.set_trouble(Origin.CAR, Reason(Kind.CAR_LATE))
        decisions = live.feed("left", 0.2)
        pipeline.set_trouble(Origin.CAR, None)
        return decisions
    live.now_s += 0.4 if happening == "silence" else 600
    decision = pipeline.poll(live.now_s)
    pipeline.connect(INFO, live.now_s)  # as the daemon does, to discard the backlog
    return [decision]


def driving(mode):
    live = Live(mode=mode, auto_arm=False)
    live.feed("rest", 5)
    live.pipeline.operate(Event.ARM, "test", live.now_s)
    assert moves(live.feed("rest", 1) + live.feed("left", 2)) == ["left"]
    return live


each_sequence = given(
    st.sampled_from(["step", "hold"]),
    st.lists(st.sampled_from(HAPPENINGS), min_size=3, max_size=10),
)


@settings(max_examples=30)
@each_sequence
def test_no_sequence_moves_the_car_without_rest_and_then_a_fresh_vote(mode, happenings):
    """Judged by an account of its own: what the helper allows, and whether a rest is owed."""
    live = driving(mode)
    allowed, latched, owes_rest = True, False, False
    for happening in happenings:
        decisions = [decision for decision in happen(live, happening) if decision]
        if happening in HELPER:
            latched = happening == "stop" or (latched and happening != "reset")
            if happening == "arm" and not (latched or allowed):
                allowed = owes_rest = True
            allowed &= happening not in ("stop", "disarm")
        elif happening not in ("rest", "left", "stare"):
            owes_rest = True
        if owes_rest or not allowed:
            assert all(d.wheels == (0, 0) for d in decisions)
            assert happening == "rest" or all(d.reason and d.reason_kind for d in decisions)
        owes_rest &= happening != "rest"


@settings(max_examples=30)
@each_sequence
def test_no_sequence_that_ends_in_clean_rest_strands_the_person(mode, happenings):
    """Short of a stop or a helper's disarming."""
    live = driving(mode)
    for happening in happenings:
        if happening not in ("stop", "disarm"):
            happen(live, happening)
    live.feed("rest", 6)
    assert moves(live.feed("right", 2)) == ["right"]


@pytest.mark.parametrize("mode", ["step", "hold"])
def test_arming_while_a_word_is_held_moves_nothing_until_rest_has_won(mode):
    live = Live(mode=mode, auto_arm=False)
    live.feed("rest", 5)
    live.feed("left", 3)
    live.pipeline.operate(Event.ARM, "test", live.now_s)
    held = live.feed("left", 10)
    assert {(d.command, d.reason_kind) for d in held} == {("stop", "waiting_for_rest")}
    assert moves(live.feed("rest", 2) + live.feed("left", 2)) == ["left"]


def test_a_vote_for_rest_from_before_the_arming_does_not_count():
    live = Live(auto_arm=False)
    live.feed("rest", 5)
    live.feed("left", 0.4)
    live.pipeline.operate(Event.ARM, "test", live.now_s)
    assert moves(live.feed("left", 5)) == []


def read(pipeline, script):
    """Decisions on ready readings. `script` lists (word, decisions); None is a blink's gap."""
    decisions = []
    for word, count in script:
        probabilities = None if word is None else np.eye(4)[CLASSES.index(word)]
        decisions += [
            pipeline.decide(Reading(0.0, None, probabilities=probabilities)) for _ in range(count)
        ]
    return decisions


def holding_left():
    settings = Settings(steering={"mode": "hold", "max_hold_s": 30})
    pipeline = Pipeline.for_replay(MODEL, settings, INFO)
    assert read(pipeline, [("rest", 30), ("left", 30)])[-1].command == "left"
    return pipeline


def test_a_move_goes_on_through_a_blink_but_not_through_tension_that_comes_and_goes():
    assert {d.command for d in read(holding_left(), [(None, 15), ("left", 30)])} == {"left"}
    decisions = read(holding_left(), [(None, 8), ("left", 1)] * 10)
    assert [d.command for d in decisions] == ["left"] * 16 + ["stop"] * 74
    assert (decisions[-1].intent, decisions[-1].reason_kind) == ("rest", "few_clean_windows")


def test_a_resting_person_is_not_driven_by_a_stale_vote_while_tension_comes_and_goes():
    live = Live()
    assert live.drive().command == "forward"
    noise = np.random.default_rng(0)

    def tense(chunk):
        return Chunk(chunk.samples_uv + np.diff(noise.normal(0, 22, (8, 26))))

    decisions = []
    for _ in range(8):
        decisions += live.feed("rest", 0.9, tense) + live.feed("rest", 0.3)
    assert sum(d.command != "stop" for d in decisions) <= 17
