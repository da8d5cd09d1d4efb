"""From raw samples to clean, filtered windows: the part that training and driving share."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from bci_daemon.config.schema import SignalSettings
from bci_daemon.electrodes import pick_channels
from bci_daemon.errors import ConfigError
from bci_daemon.pipeline.decoding.card import Levels, SignalSpec
from bci_daemon.pipeline.signal.artefacts import MIN_RATE_HZ, ModelNeeds
from bci_daemon.pipeline.signal.blocks import BlockCutter, Ring, SampleBlock
from bci_daemon.pipeline.signal.filters import USABLE_SHARE, FilterBank, Resampler
from bci_daemon.pipeline.signal.quality import Quality, QualityJudge
from bci_daemon.stream import Floats, StreamInfo


@dataclass(frozen=True, slots=True)
class JudgedBlock:
    """A window is the newest `added` samples, joined, and never reaches back across trouble."""

    t_s: float
    quality: Quality
    added: Floats | None = None  # (bands, channels, samples) that entered the ring
    window: Floats | None = None  # (bands, channels, samples), float32; the next block changes it


class _Windows:
    """Resampler, filters and ring."""

    def __init__(self, spec: SignalSpec, rate_hz: float) -> None:
        n_channels = len(spec.channels)
        same_rate = math.isclose(rate_hz, spec.rate_hz, rel_tol=1e-3)
        self._resampler = None if same_rate else Resampler(rate_hz, spec.rate_hz, n_channels)
        self.lag_s = self._resampler.lag_s if self._resampler else 0.0
        self._filters = FilterBank(spec.filters, n_channels)
        self._offset_uv: Floats | None = None
        self.ring = Ring((len(spec.filters), n_channels, spec.window_samples), np.float32)

    def restart(self) -> None:
        self._offset_uv = None
        self._filters.reset()
        self.ring.clear()
        if self._resampler:
            self._resampler.reset()

    def filter(self, block_uv: Floats) -> Floats:
        if self._offset_uv is None:
            # Starting from the first sample keeps an electrode's offset from ringing.
            self._offset_uv = block_uv[:, :1]
        block_uv = block_uv - self._offset_uv
        return self._filters.apply(self._resampler.apply(block_uv) if self._resampler else block_uv)


class FrontEnd:
    """Serves one connection. Without a `spec` it only judges: `electrodes`, or else all."""

    def __init__(
        self,
        info: StreamInfo,
        spec: SignalSpec | None,
        limits: SignalSettings | None = None,
        samples_seen: int = 0,
        electrodes: tuple[str, ...] = (),
        *,
        guarded: bool = False,
        levels: Levels | None = None,
    ) -> None:
        """Driving is `guarded`: signal unlike calibration's `levels`, or its past, is trouble."""
        _check_rate(info, spec)
        self.channels = spec.channels if spec else electrodes or info.channels
        self._rows = np.array(pick_channels(self.channels, info.channels, info.name))
        self._cutter = BlockCutter(info.rate_hz, len(self.channels), samples_seen)
        lowest_hz = min(low_hz for low_hz, _ in spec.bands_hz) if spec else math.inf
        self._judge = QualityJudge(
            replace(info, channels=self.channels),
            limits or SignalSettings(),
            ModelNeeds(lowest_hz, guarded, levels),
        )
        self._windows = _Windows(spec, info.rate_hz) if spec else None

    @property
    def samples_seen(self) -> int:
        return self._cutter.samples_seen

    @property
    def lag_s(self) -> float:
        """How much later than at the model's own rate a sample reaches the window."""
        return self._windows.lag_s if self._windows else 0.0

    def push(self, samples_uv: Floats, gap: str | None = None) -> Iterator[JudgedBlock]:
        """One for each decision. `gap` says why samples are missing before these."""
        return map(self.step, self.cut(samples_uv, gap))

    def cut(self, samples_uv: Floats, gap: str | None = None) -> list[SampleBlock]:
        return self._cutter.cut(samples_uv[self._rows], gap)

    def step(self, block: SampleBlock) -> JudgedBlock:
        quality, samples_uv = self._judge.judge(block)
        if self._windows is None:
            return JudgedBlock(block.end_s, quality)
        if quality.trouble:
            self._windows.restart()
            return JudgedBlock(block.end_s, quality)
        filtered = self._windows.filter(samples_uv)
        if quality.brief:
            # What the model never sees cannot start a move.
            return JudgedBlock(block.end_s, quality)
        ring = self._windows.ring
        ring.append(filtered)
        return JudgedBlock(block.end_s, quality, filtered, ring.newest() if ring.full else None)


def _check_rate(info: StreamInfo, spec: SignalSpec | None) -> None:
    needed_hz = MIN_RATE_HZ
    if spec:
        top_hz = max(high_hz for _, high_hz in spec.bands_hz)
        needed_hz = max(needed_hz, min(0.999 * spec.rate_hz, top_hz / USABLE_SHARE))
    if info.rate_hz < needed_hz:
        model = f"the model, trained at {spec.rate_hz:g} Hz," if spec else "checking the signal"
        raise ConfigError(
            f"{info.name} has a rate of {info.rate_hz:g} Hz, "
            f"and {model} needs at least {needed_hz:.0f} Hz",
            "Raise the headset's rate, or train a model on recordings from this headset.",
        )
