"""A made-up person's EEG, for the demo, for practice and for tests.

It is far easier to decode than any real brain: it shows that the system works, never how well.
Every part is a function of the seed and the sample's index, so chunk sizes do not matter.
"""

import math
import re
import zlib
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from bci_daemon.electrodes import UNICORN_CHANNELS, UNICORN_RATE_HZ, tidy_name
from bci_daemon.paradigms import Stimulus, definition_of
from bci_daemon.stream import Floats
from bci_daemon.vocabulary import DEFAULT_PARADIGM, REST, Paradigm, word_for

DEFAULT_FLICKER_HZ = {"left": 13.0, "forward": 17.0, "right": 21.0, "backward": 15.0}

_REACTION_S = 0.2
_RAMP_S = 0.1
_BLOCK_S = 2.0
_BACKGROUND_UV = 9.0
_HUM_HZ, _HUM_UV = 50.0, 1.5
_THOUGHT_BANDS_HZ = ((9.0, 11.0), (13.0, 15.0), (17.5, 20.5), (23.5, 27.0))
_THOUGHT_UV = (7.0, 5.0, 4.5, 3.5)
_ALPHA_HZ, _ALPHA_UV = 10.2, 24.0
_FLICKER_UV = 6.0
_P300_S, _P300_WIDTH_S, _P300_UV = 0.3, 0.04, 24.0
_BLINK_S, _BLINK_UV = 0.3, 140.0
_CLENCH_UV = 60.0

# From 0 at the forehead to 1 at the back of the head, by the letters of a 10-10 name.
_DEPTH = {"Fp": 0.0, "AF": 0.1, "F": 0.25, "CP": 0.6, "TP": 0.6, "P": 0.75, "PO": 0.9, "O": 1.0}


@dataclass(slots=True)
class _Thought:
    """A few rhythms, each with its own spread over the scalp. Times count samples."""

    frequencies_hz: Floats  # (rhythms,)
    weights_uv: Floats  # (channels, rhythms)
    wander_rad: float  # a brain's own rhythms drift in phase; a response to flicker does not
    start: float
    stop: float = math.inf


class SimulatedPerson:
    """Rests until told what to think. A label's pattern is the same for every seed."""

    def __init__(
        self,
        paradigm: Paradigm | str = DEFAULT_PARADIGM,
        seed: int = 0,
        channels: Sequence[str] = UNICORN_CHANNELS,
        rate_hz: float = UNICORN_RATE_HZ,
        flicker_hz: Mapping[str, float] | None = None,
        strength: float = 1.0,
    ) -> None:
        self.paradigm = Paradigm(paradigm)
        self.seed = seed
        self.channels = tuple(channels)
        self.rate_hz = float(rate_hz)
        self.flicker_hz: Mapping[str, float] = dict(flicker_hz or DEFAULT_FLICKER_HZ)
        self.strength = strength
        self.thinking = REST
        self._noise_rng, self._rng = np.random.default_rng(seed).spawn(2)
        self._depth = np.array([_depth(name) for name in self.channels])
        self._offset_uv = self._rng.uniform(-3000, 3000, (len(self.channels), 1))
        self._hum_uv = _HUM_UV * self._rng.uniform(0.5, 1, (len(self.channels), 1))
        self._phase_rad = self._rng.uniform(0, 2 * np.pi)
        self._position = 0
        self._thoughts: list[_Thought] = []
        self._transients: list[tuple[int, Floats]] = []
        self._background_uv: Floats = np.empty((len(self.channels), 0))
        self._fading_uv: Floats | None = None

    def think(self, label: str) -> None:
        """Keep thinking `label`, from one reaction time after the last generated sample."""
        label = word_for(label)
        if label == self.thinking:
            return
        self.thinking = label
        start = self._position + _REACTION_S * self.rate_hz
        for thought in self._thoughts:
            thought.stop = min(thought.stop, start)
        if label != REST and (thought_now := self._thought(label, start)):
            self._thoughts.append(thought_now)

    def see_flash(self, key: str, lead_s: float) -> None:
        """It lit up `lead_s` after the last generated sample. The key in mind draws a wave."""
        if key == self.thinking:
            peak_s = lead_s + _P300_S
            t_s = np.arange(0, peak_s + 3 * _P300_WIDTH_S, 1 / self.rate_hz)
            wave_uv = self.strength * _P300_UV * np.exp(-(((t_s - peak_s) / _P300_WIDTH_S) ** 2))
            self._transients.append((self._position, np.outer(self._depth, wave_uv)))

    def blink(self) -> None:
        shape = np.hanning(round(_BLINK_S * self.rate_hz))
        self._transients.append(
            (self._position, _BLINK_UV * np.outer(np.exp(-3 * self._depth), shape))
        )

    def clench(self, seconds: float = 1.0) -> None:
        """Jaw muscles: strong noise at high frequencies, on every electrode."""
        shape = (len(self.channels), max(1, round(seconds * self.rate_hz)) + 1)
        burst_uv = np.diff(self._rng.standard_normal(shape)) * _CLENCH_UV / math.sqrt(2)
        self._transients.append((self._position, burst_uv))

    def generate(self, n_samples: int) -> Floats:
        """The next samples, (channels, n_samples), in µV."""
        first, end = self._position, self._position + n_samples
        indices = np.arange(first, end)
        cycles_rad = 2 * np.pi * indices / self.rate_hz
        samples_uv = self._background(n_samples) + self._offset_uv
        if self.rate_hz > 2 * _HUM_HZ:
            samples_uv += self._hum_uv * np.sin(_HUM_HZ * cycles_rad)
        ramp = _RAMP_S * self.rate_hz
        for thought in self._thoughts:
            rise = np.minimum(indices - thought.start, thought.stop + ramp - indices) / ramp
            hz = thought.frequencies_hz[:, None]
            wander_rad = thought.wander_rad * np.sin(hz / 37 * cycles_rad + self._phase_rad)
            rhythms = np.sin(hz * cycles_rad + wander_rad) * rise.clip(0, 1)
            # Not a matrix product, whose rounding depends on the chunk's length.
            samples_uv += (thought.weights_uv[:, :, None] * rhythms).sum(axis=1)
        for start, transient_uv in self._transients:
            part_uv = transient_uv[:, first - start : end - start]
            samples_uv[:, : part_uv.shape[1]] += part_uv
        self._thoughts = [t for t in self._thoughts if t.stop + ramp > end]
        self._transients = [(at, uv) for at, uv in self._transients if at + uv.shape[1] > end]
        self._position = end
        return samples_uv

    def _thought(self, label: str, start: float) -> _Thought | None:
        paradigm = definition_of(self.paradigm)
        posterior = self.strength * (0.15 + 0.85 * self._depth**2)
        if paradigm.stimulus is Stimulus.FLASHES:
            return None
        if paradigm.closes_eyes:
            return _Thought(np.array([_ALPHA_HZ]), np.outer(posterior, [_ALPHA_UV]), 1.0, start)
        if paradigm.stimulus is Stimulus.FLICKER:
            hz = {word_for(name): hz for name, hz in self.flicker_hz.items()}.get(label)
            if hz is None:
                return None
            weights_uv = np.outer(posterior, [_FLICKER_UV, _FLICKER_UV / 2])
            return _Thought(np.array([hz, 2 * hz]), weights_uv, 0.0, start)
        frequencies_hz = _stable_rng(label).uniform(*np.transpose(_THOUGHT_BANDS_HZ))
        spread = np.array(
            [
                _stable_rng(f"{label} at {tidy_name(name)}").uniform(-1, 1, len(_THOUGHT_UV))
                for name in self.channels
            ]
        )
        spread /= np.sqrt(np.mean(spread**2, axis=0))
        return _Thought(frequencies_hz, self.strength * spread * _THOUGHT_UV, 1.0, start)

    def _background(self, n_samples: int) -> Floats:
        """Blocks of 1/f noise, cross-faded so that the power stays even."""
        pieces = [self._background_uv]
        ready = self._background_uv.shape[1]
        while ready < n_samples:
            rising_uv, fading_uv = np.hsplit(self._noise_block(), 2)
            if self._fading_uv is not None:
                pieces.append(self._fading_uv + rising_uv)
                ready += rising_uv.shape[1]
            self._fading_uv = fading_uv
        joined_uv = np.hstack(pieces) if len(pieces) > 1 else pieces[0]
        self._background_uv = joined_uv[:, n_samples:]
        return joined_uv[:, :n_samples]

    def _noise_block(self) -> Floats:
        length = 2 * round(_BLOCK_S * self.rate_hz)
        hz = np.fft.rfftfreq(length, 1 / self.rate_hz)
        resting_alpha = 0.1 * np.exp(-(((hz - _ALPHA_HZ) / 1.5) ** 2))
        power = 1 / (1 + hz) / (1 + (hz / 35) ** 2) + resting_alpha
        white = self._noise_rng.standard_normal((len(self.channels) + 1, length))
        shared = 0.8 * white[1:] + 0.6 * white[0]  # electrodes have one reference in common
        noise = np.fft.irfft(np.fft.rfft(shared) * np.sqrt(power / power.mean()), length)
        return _BACKGROUND_UV * noise * np.sin(np.pi * (np.arange(length) + 0.5) / length)


def _stable_rng(text: str) -> np.random.Generator:
    return np.random.default_rng(zlib.crc32(text.encode()))


def _depth(channel: str) -> float:
    return _DEPTH.get(re.sub(r"(z|\d+)$", "", tidy_name(channel)), 0.5)
