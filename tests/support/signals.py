"""Made-up signals for eight electrodes, and the front end's verdict on them."""

from dataclasses import replace

import numpy as np
from scipy import signal

from bci_daemon.pipeline.signal.front_end import FrontEnd
from tests.support.toy import INFO, toy_model


def times_s(seconds, rate_hz=250):
    return np.arange(round(seconds * rate_hz)) / rate_hz


def white(seconds, size_uv, rate_hz=250, seed=1):
    return np.random.default_rng(seed).normal(0, size_uv, (8, round(seconds * rate_hz)))


def eeg(seconds, rate_hz=250, seed=0):
    """Falls with frequency as a Unicorn's does, with about 3 µV above 30 Hz."""
    slope = signal.butter(1, 4, fs=rate_hz, output="sos")
    noise = white(seconds, 55, rate_hz, seed)
    return signal.sosfilt(slope, noise) + white(seconds, 2, rate_hz, seed + 100)


def hum(t_s, size_uv, hz=50):
    """`size_uv` is the RMS on the worst electrode."""
    sizes_uv = size_uv * np.linspace(1, 0.5, 8)[:, None]
    return np.sqrt(2) * sizes_uv * np.sin(2 * np.pi * hz * t_s + np.arange(8)[:, None] / 9)


def muscle(seconds, size_uv, from_s, to_s=np.inf):
    """Noise above 20 Hz on every electrode, from one time to another."""
    t_s = times_s(seconds)
    noise = white(seconds, size_uv, seed=round(10 * from_s + size_uv))
    noise = signal.sosfilt(signal.butter(2, 20, "high", fs=250, output="sos"), noise)
    return noise * ((t_s >= from_s) & (t_s < to_s))


def judge(samples_uv, rate_hz=250, limits=None, **card):
    """Each block's `Quality`. Given `levels`, even None, it is judged as for driving."""
    spec = toy_model().card.signal if card else None
    info = replace(INFO, rate_hz=rate_hz)
    front_end = FrontEnd(info, spec, limits, guarded=bool(card), **card)
    return [judged.quality for judged in front_end.push(samples_uv)]


def kinds(qualities, from_s, to_s=1e6):
    """The kinds of trouble in the blocks between two times; None for a block without."""
    chosen = qualities[round(10 * from_s) : round(10 * to_s)]
    return {quality.trouble and quality.trouble.kind for quality in chosen}
