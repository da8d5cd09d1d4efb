"""The verdict on each block of samples, for every electrode and as a whole."""

import math
from dataclasses import dataclass, field

import numpy as np

from bci_daemon.config.schema import SignalSettings
from bci_daemon.pipeline.signal.artefacts import ArtefactMeter, Artefacts, ModelNeeds
from bci_daemon.pipeline.signal.blocks import Ring, SampleBlock, ticks
from bci_daemon.pipeline.signal.hum import STRONG_UV, HumFilter
from bci_daemon.reasons import Kind, Reason
from bci_daemon.stream import Floats, StreamInfo

_FLAT_UV = 0.3  # peak to peak within a block; under one count of an Insight
_RAIL_SHARE = 0.999
_MEMORY_S = 30.0  # how far back a repeat is recognised
# A well-fitted Insight's figure, sent twice a second, dips to 66-83 % about once a minute.
_DIP_S = 1.2
_DEEPEST_DIP_PERCENT = 60.0
_SOUND_BETWEEN_DIPS_S = 1.0

SETTLING = Reason(Kind.SETTLING)
CLENCH = Reason(Kind.CLENCH)

START_S = 2.0  # a Unicorn swings wildly for this long
_RESTART_S = 0.3  # for filters to settle after a gap
_RINGING_S = 0.2  # a blink outlasts itself in the model's filters
_MAX_BRIEF_S = 1.5

# By the names that `bci status --json` gives an electrode's faults; the gravest first.
FAULT_KINDS = {
    "non-finite": Kind.NON_FINITE,
    "railed": Kind.RAILED,
    "flat": Kind.FLAT,
    "repeated": Kind.REPEATED,
    "duplicated": Kind.DUPLICATED,
    "hum": Kind.HUM,
    "artefact": Kind.ARTEFACT,
}
FAULTS = {fault: (str(Reason(kind, "{}")), kind.cure) for fault, kind in FAULT_KINDS.items()}


@dataclass(frozen=True, slots=True)
class Quality:
    faults: dict[str, str]  # electrode: a key of FAULTS; sound electrodes are left out
    trouble: Reason | None = None  # why the car must not move
    brief: str | None = None  # a blink or twitch: kept from the model, but no reason to stop
    humming: tuple[str, ...] = ()  # electrodes whose hum is strong, though the filters remove it
    levels_uv: Floats | None = field(default=None, compare=False)  # (levels.Band, channels)

    @property
    def advice(self) -> str | None:
        """What a helper could improve, though it does not hold the car."""
        if not self.humming:
            return None
        return (
            f"strong {Reason(Kind.HUM, ', '.join(self.humming))} is being filtered out; "
            "better contact, or more distance from chargers and cables, would lessen it"
        )


class ContactCheck:
    """Judges the headset's own contact figure, and lets a short, shallow dip in it pass."""

    def __init__(self, limits: SignalSettings) -> None:
        self._limits = limits
        self._poor_at_s = self._dip_ends_s = -math.inf
        self._was_good = False

    def trouble(self, percent: float | None, t_s: float) -> Reason | None:
        least = self._limits.min_contact_percent
        if percent is None or percent > least:
            self._was_good |= percent is not None
            return None
        if self._was_good and t_s - self._poor_at_s > _SOUND_BETWEEN_DIPS_S:
            self._dip_ends_s = t_s + _DIP_S
        self._poor_at_s, self._was_good = t_s, False
        if t_s < self._dip_ends_s and percent > _DEEPEST_DIP_PERCENT:
            return None
        return Reason(Kind.POOR_CONTACT, f"{percent:.0f} %, and must be above {least:g} %")


class ElectrodeChecks:
    """Faults that need no filter: non-finite, railed, flat or copied samples."""

    def __init__(self, info: StreamInfo) -> None:
        self._limit_uv = _RAIL_SHARE * (info.rail_uv or np.inf)
        # Unrelated weights, so that different samples all but never share a weighted sum.
        self._weights = np.sqrt(np.arange(len(info.channels) + int(info.rate_hz)) + np.pi)
        self._sample_sums = Ring((int(_MEMORY_S * info.rate_hz),))

    def faults(self, block_uv: Floats) -> dict[int, str]:
        """The fault of each row that has one."""
        highest, lowest = block_uv.max(axis=1).tolist(), block_uv.min(axis=1).tolist()
        faults = {}
        for row, (high_uv, low_uv) in enumerate(zip(highest, lowest, strict=True)):
            # A volt is no EEG, and squaring far larger values would overflow.
            if not -1e9 < low_uv <= high_uv < 1e9:
                faults[row] = "non-finite"
            elif max(high_uv, -low_uv) >= self._limit_uv:
                faults[row] = "railed"
            elif high_uv - low_uv < _FLAT_UV:
                faults[row] = "flat"
        if "non-finite" in faults.values():
            return faults
        if self._seen_before(block_uv):
            return dict.fromkeys(range(len(block_uv)), "repeated") | faults
        return self._duplicates(block_uv) | faults

    def _seen_before(self, block_uv: Floats) -> bool:
        sums = (block_uv * self._weights[: len(block_uv), None]).sum(axis=0)
        self._sample_sums.append(sums)
        history = self._sample_sums.newest()
        starts = np.flatnonzero(history[: -len(sums)] == sums[0])
        return any(np.array_equal(history[at : at + len(sums)], sums) for at in starts[::-1])

    def _duplicates(self, block_uv: Floats) -> dict[int, str]:
        changes = block_uv - block_uv[:, :1]
        sums = (changes * self._weights[: changes.shape[1]]).sum(axis=1).tolist()
        if len(set(sums)) == len(sums):
            return {}
        return {row: "duplicated" for row, total in enumerate(sums) if sums.count(total) > 1}


def _describe(faults: dict[str, str]) -> Reason | None:
    """The gravest fault, with the electrodes that have it."""
    for fault, kind in FAULT_KINDS.items() if faults else ():
        if names := [name for name in faults if faults[name] == fault]:
            return Reason(kind, ", ".join(names))
    return None


class QualityJudge:
    def __init__(self, info: StreamInfo, limits: SignalSettings, needs: ModelNeeds) -> None:
        self._channels = info.channels
        self._electrodes = ElectrodeChecks(info)
        self._hum = HumFilter(info.rate_hz, len(info.channels))
        self._meter = ArtefactMeter(info, limits, needs)
        self._settling_blocks = ticks(START_S)
        self._brief: str | None = None
        self._brief_blocks = self._ringing_blocks = 0
        self._humming: tuple[str, ...] = ()

    def judge(self, block: SampleBlock) -> tuple[Quality, Floats]:
        """The verdict, and the block's samples without their hum."""
        raw_faults = self._by_name(self._electrodes.faults(block.samples_uv))
        if block.gap or "non-finite" in raw_faults.values():
            self._hum.restart()
            self._meter.restart()
            self._settling_blocks = max(self._settling_blocks, ticks(_RESTART_S))
            trouble = Reason(Kind.GAP, block.gap) if block.gap else _describe(raw_faults)
            return Quality(raw_faults, trouble, humming=self._humming), block.samples_uv

        samples_uv, hum = self._hum.apply(block.samples_uv)
        self._note_hum(hum.level_uv.tolist())
        levels_uv = self._meter.levels_uv(samples_uv)
        if self._settling_blocks:
            self._settling_blocks -= 1
            trouble = _describe(raw_faults) or SETTLING
            return Quality(raw_faults, trouble, humming=self._humming), samples_uv
        found = self._meter.judge(levels_uv, hum, learn=not raw_faults)
        return self._verdict(raw_faults, found), samples_uv

    def _verdict(self, raw_faults: dict[str, str], found: Artefacts) -> Quality:
        """One cause often sets off several checks, so they are asked from cause to effect."""
        if found.clench and not raw_faults:
            return Quality({}, CLENCH, humming=self._humming)
        faults = self._by_name(found.faults) | raw_faults
        self._note_brief(found.brief)
        trouble = _describe(raw_faults or faults)
        lasting = self._brief_blocks > ticks(_MAX_BRIEF_S)
        if found.unlike and (lasting or not found.unlike.may_pass) and not trouble:
            trouble = Reason(Kind.UNLIKE_CALIBRATION, found.unlike.how)
        if self._brief and lasting and not trouble:
            trouble = Reason(Kind.LASTING_ARTEFACTS, self._brief)
            if self._brief == "hum" and self._humming:
                trouble = Reason(Kind.HUM, ", ".join(self._humming))
        return Quality(faults, trouble, self._brief, self._humming, found.levels_uv)

    def _note_brief(self, brief: str | None) -> None:
        if brief:
            self._brief, self._ringing_blocks = brief, ticks(_RINGING_S)
        elif self._ringing_blocks:
            self._ringing_blocks -= 1
        else:
            self._brief = None
        self._brief_blocks = self._brief_blocks + 1 if self._brief else 0

    def _note_hum(self, levels_uv: list[float]) -> None:
        """Advice lasts until the hum has halved, so that it does not come and go in the log."""
        self._humming = tuple(
            name
            for name, uv in zip(self._channels, levels_uv, strict=True)
            if uv > (STRONG_UV / 2 if name in self._humming else STRONG_UV)
        )

    def _by_name(self, faults: dict[int, str]) -> dict[str, str]:
        return {self._channels[row]: faults[row] for row in sorted(faults)}
