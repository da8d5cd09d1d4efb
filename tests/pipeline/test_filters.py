import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import signal

from bci_daemon.pipeline.signal.blocks import Ring
from bci_daemon.pipeline.signal.filters import (
    USABLE_SHARE,
    FilterBank,
    Resampler,
    butterworth,
    resonator,
)

NOISE = np.random.default_rng(0).normal(0, 20, (3, 1000))
lengths = st.lists(st.integers(1, 40), min_size=1, max_size=20)


def pieces(samples, sizes):
    return np.split(samples[..., : sum(sizes)], np.cumsum(sizes)[:-1], axis=-1)


@given(lengths)
def test_a_bank_equals_scipy_however_the_samples_are_cut(sizes):
    cascades = [
        signal.butter(4, (8, 12), "band", fs=250, output="sos"),
        signal.butter(2, 0.5, "high", fs=250, output="sos"),
    ]
    bank = FilterBank(cascades, 3)
    ours = np.concatenate([bank.apply(piece) for piece in pieces(NOISE, sizes)], axis=-1)
    theirs = [signal.sosfilt(sections, NOISE[:, : sum(sizes)]) for sections in cascades]
    np.testing.assert_allclose(ours, theirs, atol=1e-8)


@pytest.mark.parametrize("high", [False, True])
@pytest.mark.parametrize("order", [2, 4, 6])
def test_butterworth_equals_scipys(order, high):
    theirs = signal.butter(order, 30, "high" if high else "low", fs=250, output="sos")
    ours = butterworth(order, 30, 250, high=high)
    np.testing.assert_allclose(signal.sosfilt(ours, NOISE), signal.sosfilt(theirs, NOISE))


@pytest.mark.parametrize(("notch", "design"), [(True, signal.iirnotch), (False, signal.iirpeak)])
def test_a_resonator_equals_scipys(notch, design):
    theirs = np.concatenate(design(50, 50 / 4, fs=250))
    np.testing.assert_allclose(resonator(50, 4, 250, notch=notch), theirs, atol=1e-12)


def resampled_amplitude(tone_hz, from_hz, to_hz):
    tone = np.sin(2 * np.pi * tone_hz * np.arange(6 * from_hz) / from_hz)
    result = Resampler(from_hz, to_hz, 1).apply(tone[None])[0]
    assert len(result) == 6 * to_hz
    return np.sqrt(2 * np.mean(result[to_hz:] ** 2))


@pytest.mark.parametrize(("from_hz", "to_hz"), [(250, 160), (128, 250), (1000, 256), (256, 250)])
def test_resampling_keeps_the_usable_band(from_hz, to_hz):
    for tone_hz in (3, 20, int(USABLE_SHARE * min(from_hz, to_hz))):
        assert resampled_amplitude(tone_hz, from_hz, to_hz) == pytest.approx(1, abs=0.025)


def test_resampling_does_not_fold_high_frequencies_down():
    assert resampled_amplitude(140, 500, 160) < 0.01


@given(lengths)
def test_resampling_uses_no_later_sample_and_ignores_cuts(sizes):
    resampler = Resampler(250, 160, 3)
    cut = np.hstack([resampler.apply(piece) for piece in pieces(NOISE, sizes)])
    whole = Resampler(250, 160, 3).apply(NOISE)
    np.testing.assert_allclose(cut, whole[:, : cut.shape[1]], atol=1e-9)


@given(lengths, st.integers(1, 50))
def test_a_ring_holds_the_newest_values(sizes, capacity):
    ring = Ring((3, capacity))
    for piece in pieces(NOISE, sizes):
        ring.append(piece)
    np.testing.assert_array_equal(ring.newest(), NOISE[:, : sum(sizes)][:, -capacity:])
    assert ring.full == (sum(sizes) >= capacity)
