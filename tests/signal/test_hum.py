"""Hum that the filters remove is advice. It neither holds the car nor passes for a clench."""

import numpy as np
import pytest

from bci_daemon.config.schema import Settings, SignalSettings
from bci_daemon.pipeline.pipeline import Pipeline
from bci_daemon.pipeline.signal.hum import HumFilter
from bci_daemon.reasons import Kind
from bci_daemon.stream import Chunk
from tests.support.signals import eeg, hum, judge, kinds, muscle, times_s
from tests.support.toy import INFO, toy_model, toy_signal


@pytest.mark.parametrize("rate_hz", [128, 160, 250, 256, 500])
@pytest.mark.parametrize("mains_hz", [49.8, 50, 60, 60.2])
def test_steady_hum_is_removed_and_measured(rate_hz, mains_hz):
    t_s = times_s(4, rate_hz)
    hum_filter = HumFilter(rate_hz, 8)
    blocks = np.array_split(200_000 + hum(t_s, 3000, mains_hz), 40, axis=1)
    left_uv, found = [hum_filter.apply(block) for block in blocks][-1]
    assert left_uv.std(axis=1).max() < 2
    assert found.level_uv.max() == pytest.approx(3000, rel=0.1)


@pytest.mark.parametrize(("rate_hz", "mains_hz"), [(250, 50), (250, 60), (256, 50), (160, 60)])
def test_wandering_hum_with_harmonics_is_only_advice(rate_hz, mains_hz):
    t_s = times_s(12, rate_hz)
    wandering_s = t_s + 0.004 * np.sin(t_s)  # ±0.2 Hz
    swelling = np.interp(t_s, [4, 10], [0.01, 1])
    tones = sum(hum(wandering_s, uv, k * mains_hz) for k, uv in ((1, 3000), (2, 40), (3, 30)))
    qualities = judge(eeg(12, rate_hz) + swelling * tones, rate_hz)
    assert kinds(qualities, 2) == {None}
    assert not any(quality.brief for quality in qualities[60:])
    assert qualities[30].advice is None
    assert "mains hum on Fz, C3" in qualities[-1].advice


CHANGES = {
    "starts": lambda t_s, on: on * hum(t_s, 1),
    "stops": lambda t_s, on: ~on * hum(t_s, 1),
    "doubles": lambda t_s, on: (0.5 + 0.5 * on) * hum(t_s, 1, 60),
    "jumps in phase": lambda t_s, on: hum(t_s + 0.007 * on, 1),
}


@pytest.mark.parametrize("change", CHANGES)
@pytest.mark.parametrize("size_uv", [60, 400, 4000])
def test_hum_that_changes_at_once_is_never_a_clench_and_soon_passes(change, size_uv):
    t_s = times_s(7)
    for at_s in (5.0, 5.03, 5.06, 5.09):
        qualities = judge(eeg(7) + size_uv * CHANGES[change](t_s, t_s >= at_s))
        assert kinds(qualities, 2) <= {None, Kind.HUM}
        assert kinds(qualities, 6) == {None}
        assert qualities[51].brief or size_uv < 100


def test_a_clench_brakes_through_hum():
    samples = eeg(7) + hum(times_s(7), 3000, 50.1) + muscle(7, 60, 5, 7)
    assert kinds(judge(samples), 5.2) == {Kind.CLENCH}


def test_hum_that_never_settles_holds_the_car_as_a_clench_would():
    t_s = times_s(7)
    crackling = np.repeat(np.random.default_rng(0).uniform(0, 1, 70), 25) * (t_s >= 5)
    assert kinds(judge(eeg(7) + crackling * hum(t_s, 2000)), 5.4) <= {Kind.HUM, Kind.CLENCH}
    assert Kind.HUM in kinds(judge(eeg(7) + crackling * hum(t_s, 2000)), 5.3, 5.5)


@pytest.mark.parametrize(("size_uv", "kind"), [(180, None), (220, Kind.HUM)])
def test_a_limit_in_the_config_is_on_the_hum_before_filtering(size_uv, kind):
    samples = eeg(5) + hum(times_s(5), size_uv)
    assert kinds(judge(samples, limits=SignalSettings(max_hum_uv=200)), 2) == {kind}


def test_a_model_without_a_notch_of_its_own_drives_as_if_there_were_no_hum():
    samples = toy_signal([("rest", 6), ("left", 1), ("rest", 4)])

    def commands(samples):
        decisions = Pipeline.for_replay(toy_model(), Settings(), INFO).push(Chunk(samples))
        return [decision.command for decision in decisions]

    assert "left" in commands(samples)
    assert commands(samples + hum(times_s(11), 4000, 49.9)) == commands(samples)
