"""From flashes and samples to a chosen key, through the pipeline."""

from dataclasses import replace
from itertools import groupby

import numpy as np
import pytest

from bci_daemon.config.schema import Settings
from bci_daemon.pipeline.control.gate import Event
from bci_daemon.pipeline.control.key_vote import KeyMajorityVote, KeyVote
from bci_daemon.pipeline.control.vote import UNDECIDED, Outcome
from bci_daemon.pipeline.decoding.flashes import likelihoods
from bci_daemon.pipeline.pipeline import Pipeline
from bci_daemon.stream import Chunk, Flash
from bci_daemon.vocabulary import KEYS
from tests.support.flashing import flash_model, flashing
from tests.support.toy import INFO

CLASSES = ("rest", *KEYS)
DRIVE = flashing([("rest", 9), ("right", 7), ("rest", 7), ("turn_around", 7)], seed=1)


def replay(recording=DRIVE, flashes=None, **sections):
    pipeline = Pipeline.for_replay(flash_model(), Settings(**sections), recording.info)
    pipeline.flashed(recording.flashes if flashes is None else flashes)
    return pipeline.push(Chunk(recording.samples_uv))


def in_step(recording, late_s=0.0):
    """Each flash is told with the samples of this long afterwards."""
    pipeline, decisions = Pipeline.for_replay(flash_model(), Settings(), INFO), []
    flashes = recording.flashes
    for start in range(0, recording.samples_uv.shape[1], 17):
        pipeline.flashed(f for f in flashes if start <= 250 * (f.t_s + late_s) < start + 17)
        decisions += pipeline.push(Chunk(recording.samples_uv[:, start : start + 17]))
    return decisions


def intents(decisions):
    return [word for word, _ in groupby(d.intent for d in decisions) if word != "rest"]


@pytest.mark.parametrize("kind", ["evidence", "majority"])
def test_the_attended_key_is_chosen_even_if_calibration_never_cued_it(kind):
    decisions = replay(vote={"kind": kind})
    assert intents(decisions) == ["right", "turn_around"]
    assert {decision.command for decision in decisions} == {"right", "stop"}


def test_decisions_depend_neither_on_chunks_nor_on_later_flashes():
    assert in_step(DRIVE) == replay()


def test_a_flash_told_twice_counts_once_and_nonsense_not_at_all():
    nonsense = [Flash(np.nan, "left"), Flash(np.inf, "left"), Flash(9, "rest"), Flash(9, "x")]
    assert replay(flashes=2 * DRIVE.flashes + nonsense) == replay()


def test_a_late_flash_is_no_evidence():
    assert intents(in_step(DRIVE, late_s=0.4)) == ["right", "turn_around"]
    decisions = in_step(DRIVE, late_s=0.8)
    assert intents(decisions) == []
    assert decisions[-1].reason_kind == "no_screen"


def test_without_a_screen_nothing_is_chosen():
    assert {(d.intent, d.reason_kind) for d in replay(flashes=[])[30:]} == {("rest", "no_screen")}


def test_a_helper_can_arm_before_the_keys_flash():
    pipeline = Pipeline(flash_model(), Settings())
    pipeline.connect(INFO)
    pipeline.push(Chunk(DRIVE.samples_uv[:, :1000]))
    pipeline.gate.operate(Event.ARM, "test")
    decision = pipeline.push(Chunk(DRIVE.samples_uv[:, 1000:1025]))[-1]
    assert (decision.gate, decision.reason_kind) == ("holding", "no_screen")


def test_a_frozen_screen_stops_the_car_and_rest_must_come_first_afterwards():
    recording = flashing([("rest", 9), ("forward", 16)], seed=2)
    shown = [flash for flash in recording.flashes if not 14 < flash.t_s < 18]
    decisions = replay(recording, shown, steering={"mode": "hold", "max_hold_s": 30})
    assert decisions[139].command == "forward"
    assert {decision.reason_kind for decision in decisions[164:180]} == {"frozen_screen"}
    assert {decision.command for decision in decisions[164:]} == {"stop"}
    assert decisions[-1].intent == "forward"


def test_a_blink_after_a_flash_is_no_response():
    recording = flashing([("rest", 25)], seed=3)
    samples_uv = recording.samples_uv.copy()
    for flash in recording.flashes:
        if flash.key == "left" and 8 < flash.t_s < 24:
            at = round(250 * (flash.t_s + 0.2))
            samples_uv[:, at : at + 50] += 150 * np.hanning(50)
    assert intents(replay(replace(recording, samples_uv=samples_uv))) == []


def test_a_response_is_never_joined_across_a_blink():
    recording = flashing([("rest", 14)], seed=3)
    samples_uv = recording.samples_uv.copy()
    samples_uv[:, 2500:2550] += 300 * np.hanning(50)
    pipeline = Pipeline.for_replay(flash_model(), Settings(), INFO)
    pipeline.flashed(recording.flashes)
    readings = [read() for read in pipeline.accept(Chunk(samples_uv), None)]
    cut_s = [r.t_s for r in readings if r.t_s > 9 and r.probabilities is None]
    scored_s = [
        r.t_s
        for r in readings
        if r.t_s > cut_s[0] and r.probabilities is not None and len(set(r.probabilities)) > 1
    ]
    assert scored_s[0] - cut_s[-1] > 0.6


def test_a_stream_at_another_rate_keeps_the_responses_in_place():
    def sharpest(rate_hz):
        recording = flashing([("left", 12)], seed=4, size_uv=20, rate_hz=rate_hz)
        pipeline = Pipeline.for_replay(flash_model(), Settings(), recording.info)
        pipeline.flashed(recording.flashes)
        readings = [read() for read in pipeline.accept(Chunk(recording.samples_uv), None)]
        given = np.array([r.probabilities for r in readings if r.probabilities is not None])
        return np.log(given[30:, CLASSES.index("left")] / given[30:, 0]).sum()

    assert sharpest(128) > 0.5 * sharpest(250) > 0


def test_the_callers_clock_is_put_on_the_samples_allowing_for_the_headsets_delay():
    pipeline = Pipeline(flash_model(), Settings())
    pipeline.connect(replace(INFO, delay_s=0.26), 100.0)
    assert pipeline.sample_time_s(100.0) is None
    for n, late_s in enumerate([0.03, 0.0, 0.08], 1):
        pipeline.push(Chunk(DRIVE.samples_uv[:, 25 * n - 25 : 25 * n]), 100 + n / 10 + late_s)
    assert pipeline.sample_time_s(100.5) == pytest.approx(0.76, abs=0.005)


def test_every_item_of_the_menu_has_its_own_key():
    items = replay(steering={"mode": "guided"})[88].menu.items
    assert {item.name: item.think for item in items} == {k: k for k in KEYS if k != "stop"}


def test_one_key_parks_and_twice_that_key_wakes():
    script = [("rest", 9), *2 * [("park", 5), ("rest", 6)], ("park", 6)]
    decisions = replay(flashing(script, seed=5), steering={"mode": "guided"})
    assert [parked for parked, _ in groupby(d.parked for d in decisions)] == [False, True, False]
    assert decisions[300].parked
    assert {item.think for item in decisions[195].menu.items} == {"park"}


@pytest.mark.parametrize(
    "make", [lambda: KeyVote(CLASSES, 2), lambda: KeyMajorityVote(CLASSES, 0.9)]
)
def test_without_evidence_a_vote_is_never_rest(make):
    vote = make()
    assert {vote.update(likelihoods(CLASSES, KEYS, [])) for _ in range(300)} == {UNDECIDED}


def test_a_key_that_leads_wins_only_at_its_threshold():
    response = likelihoods(CLASSES, KEYS, [("left", 60)])
    assert KeyVote(CLASSES, 1).update(response).word == "left"
    assert KeyVote(CLASSES, 2).update(response) == UNDECIDED


def test_a_key_whose_responses_are_all_lost_is_let_go():
    vote = KeyVote(CLASSES, 2)
    assert vote.update(likelihoods(CLASSES, KEYS, [("left", 1e4)])).word == "left"
    words = [vote.update(likelihoods(CLASSES, KEYS, [])).word for _ in range(40)]
    assert (words[30], words[-1]) == ("left", None)


def test_rest_wins_when_the_only_key_on_screen_is_ignored():
    vote = KeyVote(CLASSES, 2)
    assert vote.update(likelihoods(CLASSES, ["park"], [("park", 0.1)])).outcome is Outcome.REST


def test_rest_does_not_win_while_one_key_has_yet_to_flash():
    vote = KeyVote(CLASSES, 2)
    results = [vote.update(likelihoods(CLASSES, KEYS, [(key, 0.01)])) for key in KEYS]
    assert [result.outcome is Outcome.REST for result in results] == 7 * [False] + [True]
