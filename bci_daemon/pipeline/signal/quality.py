"""The verdict on each block of samples, for every electrode and as a whole."""

from dataclasses import dataclass, field

from bci_daemon.config.schema import SignalSettings
from bci_daemon.pipeline.signal.artefacts import ArtefactMeter, Artefacts, ModelNeeds
from bci_daemon.pipeline.signal.blocks import Block, ticks
from bci_daemon.pipeline.signal.electrode_checks import ElectrodeChecks
from bci_daemon.pipeline.signal.hum import STRONG_UV, HumFilter
from bci_daemon.reasons import Kind, Reason
from bci_daemon.stream import Floats, StreamInfo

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

    def judge(self, block: Block) -> tuple[Quality, Floats]:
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
