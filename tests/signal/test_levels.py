"""Signal unlike calibration never reaches the vote, and ordinary signal always does."""

from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

from bci_daemon.config.schema import Settings
from bci_daemon.model_file import load_model
from bci_daemon.pipeline.pipeline import Pipeline
from bci_daemon.pipeline.signal.levels import calibration_levels
from bci_daemon.reasons import Kind
from bci_daemon.sources.person import SimulatedPerson
from bci_daemon.stream import Chunk
from tests.support.models import simulated_model
from tests.support.signals import eeg, judge, kinds, times_s, white
from tests.support.toy import INFO

RELEASED = Path(__file__).parents[1] / "decoding/version-1.onnx"
LEVELS = calibration_levels(judge(eeg(12, seed=9)))
C3 = np.eye(8)[:, 1:2]
SPOILERS = {
    "table": (lambda x: white(x.shape[1] / 250, 2), "too weak"),
    "a fifth": (lambda x: x / 5, "too weak"),
    "noisy electrode": (lambda x: x + C3 * white(x.shape[1] / 250, 80), "noise on C3"),
}
any_card = pytest.mark.parametrize("levels", [None, LEVELS], ids=["no levels", "levels"])


def spoiled(samples, spoil, from_s, to_s):
    t_s = times_s(samples.shape[1] / 250)
    return np.where((t_s >= from_s) & (t_s < to_s), spoil(samples), samples)


@any_card
@pytest.mark.parametrize("name", SPOILERS)
def test_a_change_is_trouble_until_it_has_passed(levels, name):
    spoil, told = SPOILERS[name]
    qualities = judge(spoiled(eeg(50), spoil, 12, 46), levels=levels)
    assert kinds(qualities, 2, 12) == kinds(qualities, 47) == {None}
    assert all(quality.trouble or quality.brief for quality in qualities[128:460])
    assert kinds(qualities, 14.4, 46) == {Kind.UNLIKE_CALIBRATION}
    assert told in str(qualities[300].trouble)


@pytest.mark.parametrize("name", SPOILERS)
@pytest.mark.parametrize("released", [True, False])
def test_a_model_knows_its_calibration_from_the_first_sample(released, name):
    model = load_model(RELEASED if released else simulated_model("motor-imagery"))
    assert (model.card.levels is None) is released
    spoil, told = SPOILERS[name]
    samples = SimulatedPerson("motor-imagery", seed=3).generate(250 * 8)
    for given, held in ((samples, False), (spoil(samples), True)):
        decisions = Pipeline.for_replay(model, Settings(), INFO).push(Chunk(given))[50:]
        assert {told in decision.reason for decision in decisions} == {held}


@pytest.mark.parametrize("name", ["table", "noisy electrode"])
def test_without_any_levels_the_plain_cases_are_known_from_the_first_sample(name):
    assert kinds(judge(SPOILERS[name][0](eeg(6)), levels=None), 4.5) == {Kind.UNLIKE_CALIBRATION}


def test_a_signal_far_stronger_than_calibration_is_trouble():
    assert "too strong" in str(judge(5 * eeg(6), levels=LEVELS)[-1].trouble)


def test_a_rhythm_on_one_electrode_is_noise_only_if_calibration_had_none():
    tone = C3 * 50 * np.sin(2 * np.pi * 19 * times_s(12))
    with_tone = calibration_levels(judge(eeg(12, seed=9) + tone * (times_s(12) > 9)))
    assert kinds(judge(eeg(12) + tone, levels=LEVELS), 4.5) == {Kind.UNLIKE_CALIBRATION}
    assert kinds(judge(eeg(12) + tone, levels=with_tone), 2) == {None}


@pytest.mark.parametrize(("before", "kind"), [(2.5, Kind.UNLIKE_CALIBRATION), (0.5, None)])
def test_half_of_calibrations_size_is_trouble_only_after_a_steep_fall(before, kind):
    samples = eeg(15) * np.where(times_s(15) < 12, before, 0.5)
    assert kinds(judge(samples, levels=LEVELS), 13) == {kind}


def test_mild_noise_is_seen_when_it_begins_in_mid_stream():
    samples = eeg(14) + C3 * white(14, 32) * (times_s(14) > 10)
    assert Kind.UNLIKE_CALIBRATION in kinds(judge(samples, levels=LEVELS), 10)


def test_a_burst_under_one_electrode_is_cut_out_and_stops_nothing():
    qualities = judge(spoiled(eeg(14), SPOILERS["noisy electrode"][0], 10, 11.2), levels=LEVELS)
    assert kinds(qualities, 2) == {None}
    assert qualities[109].brief == "noise"


def test_an_electrode_that_comes_back_to_its_calibration_is_sound():
    samples = eeg(14) * np.where(times_s(14) < 10, 1 - 0.7 * C3, 1)
    assert kinds(judge(samples, levels=LEVELS), 2) == {None}


@any_card
@pytest.mark.parametrize("gain", [0.6, 2])
def test_another_day_is_no_trouble(levels, gain):
    assert kinds(judge(gain * eeg(12), levels=levels), 2) == {None}


@any_card
@pytest.mark.parametrize("closed_first", [True, False])
def test_closed_eyes_are_no_trouble(levels, closed_first):
    t_s = times_s(24)
    alpha = np.linspace(20, 50, 8)[:, None] * np.sin(2 * np.pi * 10 * t_s)
    samples = eeg(24) + alpha * np.interp(t_s, [12, 12.5], [closed_first, not closed_first])
    assert kinds(judge(samples, levels=levels), 2) == {None}


def test_calibration_itself_is_not_judged_by_levels():
    assert kinds(judge(eeg(6) / 10), 2) == {None}


def test_levels_come_from_clean_blocks_only():
    qualities = judge(eeg(6))
    assert calibration_levels(qualities[:20]) is None
    assert calibration_levels(replace(quality, brief="blink") for quality in qualities) is None
