"""Measures what is not brain: hum, movement, muscle and blinks."""

from dataclasses import dataclass, replace
from statistics import median

import numpy as np

from bci_daemon.config.schema import SignalSettings
from bci_daemon.pipeline.decoding.card import Levels
from bci_daemon.pipeline.signal.blocks import ticks
from bci_daemon.pipeline.signal.brake import LEAST_USUAL_UV, TENSION_RATIO, Brake, Jaw
from bci_daemon.pipeline.signal.filters import FilterBank
from bci_daemon.pipeline.signal.hum import Hum
from bci_daemon.pipeline.signal.levels import (
    Band,
    Difference,
    LevelGuard,
    UsualLevels,
    band_filters,
)
from bci_daemon.stream import Floats, StreamInfo

MIN_RATE_HZ = 100.0  # muscle is measured above 30 Hz

_BLINK_RATIO = 5.0
_BLINK_UV = 50.0  # of its slow swing
_BLINK_EDGE_UV = 20.0
_EDGE_HZ = 4.0  # a model that reads only above this sees a blink's edges, but not its swing
_ONE_ELECTRODE_FACTOR = 4.0  # blinks are large at the forehead, and must not stop the car
_MAX_MUSCLE_UV = 100.0  # noise this strong never counts as usual
# Hum that changes abruptly rings in the muscle band, but by less than the change itself.
_LEAST_SURGE_UV = 15.0
_SURGE_RATIO = 1.5
_FIRST_SURGE_RATIO = 0.7  # in its first block, the change has only partly shown
_LONGEST_SURGE_S = 0.3  # after this, a clench could be hiding behind it


@dataclass(frozen=True, slots=True)
class Artefacts:
    levels_uv: Floats  # (Band, channels)
    faults: dict[int, str]  # by row: "hum" or "artefact"
    clench: bool = False
    brief: str | None = None  # "muscle", "blink", "hum" or "noise"
    unlike: Difference | None = None  # how the signal differs from calibration


@dataclass(frozen=True, slots=True)
class ModelNeeds:
    """What the verdict depends on, of the model that reads the signal."""

    lowest_hz: float = np.inf
    guarded: bool = False  # whether signal unlike its calibration is trouble
    levels: Levels | None = None


class ArtefactMeter:
    def __init__(self, info: StreamInfo, limits: SignalSettings, needs: ModelNeeds) -> None:
        self._swings_matter = needs.lowest_hz < _EDGE_HZ
        self._limits = limits
        self._filters = FilterBank(band_filters(info.rate_hz), len(info.channels))
        self._offset_uv: Floats | None = None
        self._usual = UsualLevels(len(info.channels))
        self._brake = Brake(limits.clench_ratio, self._usual, needs.levels)
        self._guard = (
            LevelGuard(needs.levels, self._usual, info.channels) if needs.guarded else None
        )
        self._was_tense = self._was_clench = False
        self._surging_blocks = 0

    def restart(self) -> None:
        """Forget the filters' past, but not what is usual for this person."""
        self._filters.reset()
        self._offset_uv = None

    def levels_uv(self, block_uv: Floats) -> Floats:
        """(Band, channels) for each finite block in turn, once its hum is removed."""
        if self._offset_uv is None:
            self._offset_uv = block_uv[:, :1]
        parts = self._filters.apply(block_uv - self._offset_uv)
        return np.sqrt(np.einsum("pcs,pcs->pc", parts, parts) / parts.shape[2])

    def judge(self, levels_uv: Floats, hum: Hum, *, learn: bool) -> Artefacts:
        """With `learn`, a sound block also counts towards what is usual."""
        jaw = self._brake.jaw(levels_uv)
        surging = not self._was_clench and self._is_surging(levels_uv[Band.MUSCLE], hum)
        self._was_tense = jaw is not Jaw.RELAXED
        self._was_clench = jaw is Jaw.CLENCHED and not surging
        faults = self._faults(levels_uv, hum)
        strong_rows = np.flatnonzero(levels_uv[Band.MUSCLE] > _MAX_MUSCLE_UV).tolist()
        strong = jaw is Jaw.CLENCHED or bool(strong_rows)
        self._surging_blocks = self._surging_blocks + 1 if surging and strong else 0
        if not surging:
            brief = "muscle" if self._was_tense else "blink" if self._is_blink(levels_uv) else None
            faults = dict.fromkeys(strong_rows, "artefact") | faults
            found = Artefacts(levels_uv, faults, self._was_clench, brief)
        else:
            if self._surging_blocks > ticks(_LONGEST_SURGE_S):
                rows = np.flatnonzero(hum.surge_uv >= hum.surge_uv.max() / 2).tolist()
                faults = dict.fromkeys(rows, "hum") | faults
            found = Artefacts(levels_uv, faults, brief="hum")
        if self._guard and (unlike := self._guard.difference(levels_uv)):
            return replace(found, unlike=unlike, brief="noise" if unlike.may_pass else found.brief)
        if learn and not (faults or strong or self._brake.clenched_lately):
            self._usual.learn(levels_uv)
        return found

    def _is_surging(self, muscle_uv: Floats, hum: Hum) -> bool:
        """Whether the muscle band is raised, and a change in the hum explains it."""
        if hum.surge_uv.max() < _LEAST_SURGE_UV:
            return False
        usual_uv = self._usual.median_uv
        floor_uv = np.maximum(0 if usual_uv is None else usual_uv[Band.MUSCLE], LEAST_USUAL_UV)
        raised = muscle_uv > TENSION_RATIO * floor_uv
        ratio = _SURGE_RATIO if self._was_tense else _FIRST_SURGE_RATIO
        return bool(hum.surge_uv[raised].sum() > ratio * muscle_uv[raised].sum())

    def _is_blink(self, levels_uv: Floats) -> bool:
        if (usual_uv := self._usual.median_uv) is None:
            return False

        def stands_out(band: Band, least_uv: float) -> bool:
            pairs = zip(levels_uv[band].tolist(), usual_uv[band].tolist(), strict=True)
            return any(uv > max(least_uv, _BLINK_RATIO * usual) for uv, usual in pairs)

        return stands_out(Band.EDGE, _BLINK_EDGE_UV) or (
            self._swings_matter and stands_out(Band.SWING, _BLINK_UV)
        )

    def _faults(self, levels_uv: Floats, hum: Hum) -> dict[int, str]:
        swings_uv = levels_uv[Band.SWING].tolist()
        limit_uv = self._limits.max_artefact_uv
        if median(swings_uv) <= limit_uv:
            limit_uv *= _ONE_ELECTRODE_FACTOR
        faults = {row: "artefact" for row, uv in enumerate(swings_uv) if uv > limit_uv}
        if (most_uv := self._limits.max_hum_uv) is not None:
            return dict.fromkeys(np.flatnonzero(hum.level_uv > most_uv).tolist(), "hum") | faults
        return faults
