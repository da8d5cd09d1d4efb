"""Measures what is not brain: hum, movement, muscle and blinks. Needs no model."""

from dataclasses import dataclass
from statistics import median

import numpy as np

from bci_daemon.config.schema import SignalSettings
from bci_daemon.pipeline.signal.blocks import ticks
from bci_daemon.pipeline.signal.filters import Biquad, FilterBank, butterworth, resonator
from bci_daemon.pipeline.signal.ring import Ring
from bci_daemon.stream import Floats, StreamInfo

MIN_RATE_HZ = 100.0  # muscle is measured above 30 Hz

_USUAL_S = 30.0  # a person's usual level is the median over this long
_USUAL_FLOOR_UV = 1.0
_MUSCLE_RATIO = 3.0  # tension that is cut out of the window, though too weak to be the brake
_TWO_ELECTRODE_FACTOR = 2.5  # the jaw may show only at the temples, and then far more strongly
_BLINK_RATIO = 5.0
_BLINK_UV = 50.0  # of its slow swing
_BLINK_EDGE_UV = 20.0
_EDGE_HZ = 4.0  # a model that reads only above this sees a blink's edges, but not its swing
_LEAST_CLENCH_UV = 15.0  # on very quiet electrodes, a mere twitch is many times the usual
_ONE_ELECTRODE_FACTOR = 4.0  # blinks are large at the forehead, and must not stop the car
_MAX_MUSCLE_UV = 100.0  # noise this strong never counts as usual


@dataclass(frozen=True, slots=True)
class Artefacts:
    faults: dict[int, str]  # by row: "hum" or "artefact"
    clench: bool = False
    brief: str | None = None  # "muscle" or "blink"


def _cascades(rate_hz: float) -> list[list[Biquad]]:
    """Slow swings, the edges of blinks, muscle, and each mains frequency that the rate can show."""
    lines_hz = [hz for hz in (50, 60, 100, 120) if hz < rate_hz / 2]
    high_pass = butterworth(6, 30, rate_hz, high=True)
    return [
        butterworth(2, 1, rate_hz, high=True) + butterworth(4, 4.5, rate_hz, high=False),
        butterworth(4, 3, rate_hz, high=True) + butterworth(4, 6, rate_hz, high=False),
        high_pass + [resonator(hz, 4, rate_hz, notch=True) for hz in lines_hz],
        *([*high_pass, resonator(hz, 1, rate_hz, notch=False)] for hz in lines_hz[:2]),
    ]


def _second(values: list[float]) -> float:
    """The second largest: one bad electrode is no jaw."""
    return sorted(values)[-2:][0]


def _stands_out(levels_uv: list[float], ratios: list[float], least_uv: float) -> bool:
    pairs = zip(levels_uv, ratios, strict=True)
    return any(uv > least_uv and ratio > _BLINK_RATIO for uv, ratio in pairs)


class ArtefactMeter:
    def __init__(self, info: StreamInfo, limits: SignalSettings, lowest_hz: float) -> None:
        """`lowest_hz` is the lowest frequency that the model reads."""
        self._swings_matter = lowest_hz < _EDGE_HZ
        self._limits = limits
        self._filters = FilterBank(_cascades(info.rate_hz), len(info.channels))
        self._offset_uv: Floats | None = None
        self._levels_uv = Ring((3, len(info.channels), ticks(_USUAL_S)))
        self._usual_uv: Floats | None = None
        self._blocks_learned = 0

    def restart(self) -> None:
        """Forget the filters' past, but not what is usual for this person."""
        self._filters.reset()
        self._offset_uv = None

    def measure(self, block_uv: Floats, *, learn: bool) -> Artefacts:
        """Judge a finite block. With `learn`, it also counts towards what is usual."""
        if self._offset_uv is None:
            self._offset_uv = block_uv[:, :1]
        parts = self._filters.apply(block_uv - self._offset_uv)
        levels_uv = np.sqrt(np.einsum("pcs,pcs->pc", parts, parts) / parts.shape[2])
        slow_uv, edge_uv, muscle_uv, *hums_uv = levels_uv.tolist()
        faults = self._faults(slow_uv, muscle_uv, hums_uv)
        usual_uv = self._usual_uv
        if learn and not faults:
            self._learn(levels_uv[:3])
        if usual_uv is None:
            return Artefacts(faults)

        slow_ratios, edge_ratios, muscle_ratios = (levels_uv[:3] / usual_uv).tolist()
        second = _second(muscle_ratios)
        muscle = max(min(median(muscle_ratios), second), second / _TWO_ELECTRODE_FACTOR)
        if muscle > _MUSCLE_RATIO:
            strong = _second(muscle_uv) > _LEAST_CLENCH_UV
            return Artefacts(faults, strong and muscle > self._limits.clench_ratio, "muscle")
        blink = _stands_out(edge_uv, edge_ratios, _BLINK_EDGE_UV) or (
            self._swings_matter and _stands_out(slow_uv, slow_ratios, _BLINK_UV)
        )
        return Artefacts(faults, brief="blink" if blink else None)

    def _faults(
        self, slow_uv: list[float], muscle_uv: list[float], hums_uv: list[list[float]]
    ) -> dict[int, str]:
        limit_uv = self._limits.max_artefact_uv
        if median(slow_uv) <= limit_uv:
            limit_uv *= _ONE_ELECTRODE_FACTOR
        faults = {}
        for row, (slow, muscle, *hums) in enumerate(zip(slow_uv, muscle_uv, *hums_uv, strict=True)):
            if slow > limit_uv:
                faults[row] = "artefact"
            elif max(hums, default=0.0) > self._limits.max_hum_uv:
                faults[row] = "hum"
            elif muscle > _MAX_MUSCLE_UV:
                faults[row] = "artefact"
        return faults

    def _learn(self, levels_uv: Floats) -> None:
        self._levels_uv.append(levels_uv[..., None])
        self._blocks_learned += 1
        if self._blocks_learned % ticks(1.0) == 0:
            ordered = np.sort(self._levels_uv.newest(), axis=-1)
            self._usual_uv = np.maximum(ordered[..., ordered.shape[-1] // 2], _USUAL_FLOOR_UV)
