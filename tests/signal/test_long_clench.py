"""The brake holds for as long as the clench lasts, whatever came before, and strands nobody."""

import numpy as np
import pytest

from bci_daemon.config.schema import SignalSettings
from bci_daemon.pipeline.signal.levels import calibration_levels
from bci_daemon.reasons import Kind
from tests.support.signals import eeg, judge, kinds, muscle, times_s, white

LEVELS = calibration_levels(judge(eeg(12, seed=9)))
any_card = pytest.mark.parametrize("levels", [None, LEVELS], ids=["released card", "new card"])


@any_card
def test_a_long_clench_holds_to_its_end(levels):
    qualities = judge(eeg(60) + muscle(60, 35, 6, 56), levels=levels)
    assert kinds(qualities, 2, 6) == kinds(qualities, 56.5) == {None}
    assert kinds(qualities, 6.2, 56) == {Kind.CLENCH}


@any_card
def test_a_clench_that_wavers_is_not_learned_from_its_dips(levels):
    strong = times_s(50) % 1.5 < 0.3
    samples = eeg(50) + muscle(50, 1, 4) * np.where(strong, 32, 13)
    assert all(q.trouble or q.brief for q in judge(samples, levels=levels)[60:])


@any_card
@pytest.mark.parametrize("tension_uv", [8, 15])
def test_a_clench_brakes_after_long_tension(levels, tension_uv):
    samples = eeg(40) + muscle(40, tension_uv, 5) + muscle(40, 30, 37)
    qualities = judge(samples, levels=levels)
    assert Kind.CLENCH not in kinds(qualities, 0, 37)
    assert kinds(qualities, 37.2) == {Kind.CLENCH}


@any_card
def test_tension_that_creeps_up_becomes_a_clench(levels):
    samples = eeg(70) + muscle(70, 1, 0) * np.geomspace(2, 60, 250 * 70)
    assert kinds(judge(samples, levels=levels), 65) == {Kind.CLENCH}


@any_card
def test_a_clench_from_the_first_sample_holds(levels):
    qualities = judge(eeg(25) + muscle(25, 50, 0, 20), levels=levels)
    assert kinds(qualities, 2.3, 20) == {Kind.CLENCH}
    assert kinds(qualities, 22) == {None}


@any_card
def test_a_clench_brakes_after_tension_from_the_first_sample(levels):
    samples = eeg(15) + muscle(15, 16, 0) + muscle(15, 70, 12)
    qualities = judge(samples, levels=levels)
    assert kinds(qualities, 8, 12) == {None}
    assert kinds(qualities, 12.2) == {Kind.CLENCH}


@any_card
def test_a_noise_floor_that_has_risen_for_good_is_got_used_to(levels):
    qualities = judge(eeg(30) + white(30, 13) * (times_s(30) > 8), levels=levels)
    assert kinds(qualities, 10, 12) == {Kind.LASTING_ARTEFACTS}
    assert kinds(qualities, 22) == {None}


def test_a_signal_that_has_grown_in_every_band_is_not_a_clench_for_long():
    samples = eeg(30) * np.where(times_s(30) < 6, 0.6, 5) + muscle(30, 200, 28)
    qualities = judge(samples)
    assert kinds(qualities, 20, 28) == {None}
    assert kinds(qualities, 28.2) == {Kind.CLENCH}


def test_the_temples_alone_brake_but_one_electrode_does_not():
    for rows, clench in (([1, 3], True), ([1], False)):
        samples = eeg(7)
        samples[rows] += muscle(7, 80, 5)[rows]
        assert (Kind.CLENCH in kinds(judge(samples), 5)) is clench


def test_a_twitch_on_very_quiet_electrodes_does_not_brake():
    assert Kind.CLENCH not in kinds(judge(0.3 * eeg(7) + muscle(7, 11, 5)), 0)


def test_the_config_sets_how_strong_a_clench_is():
    samples = eeg(7) + muscle(7, 40, 5)
    assert Kind.CLENCH in kinds(judge(samples), 5)
    assert Kind.CLENCH not in kinds(judge(samples, limits=SignalSettings(clench_ratio=15)), 5)
