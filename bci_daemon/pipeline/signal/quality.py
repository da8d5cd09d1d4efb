"""The verdict on each block of samples, for every electrode and as a whole."""

from dataclasses import dataclass

from bci_daemon.config.schema import SignalSettings
from bci_daemon.pipeline.signal.artefacts import ArtefactMeter
from bci_daemon.pipeline.signal.blocks import Block, ticks
from bci_daemon.pipeline.signal.electrode_checks import ElectrodeChecks
from bci_daemon.reasons import Kind, Reason
from bci_daemon.stream import StreamInfo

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


def _describe(faults: dict[str, str]) -> Reason | None:
    """The gravest fault, with the electrodes that have it."""
    for fault, kind in FAULT_KINDS.items() if faults else ():
        if names := [name for name in faults if faults[name] == fault]:
            return Reason(kind, ", ".join(names))
    return None


class QualityJudge:
    def __init__(self, info: StreamInfo, limits: SignalSettings, lowest_hz: float) -> None:
        self._channels = info.channels
        self._electrodes = ElectrodeChecks(info)
        self._meter = ArtefactMeter(info, limits, lowest_hz)
        self._settling_ticks = ticks(START_S)
        self._brief: str | None = None
        self._brief_ticks = self._ringing_ticks = 0

    def judge(self, block: Block) -> Quality:
        raw_faults = self._electrodes.faults(block.samples_uv)
        if block.gap or "non-finite" in raw_faults.values():
            self._meter.restart()
            self._settling_ticks = max(self._settling_ticks, ticks(_RESTART_S))
            faults = self._by_name(raw_faults)
            return Quality(faults, Reason(Kind.GAP, block.gap) if block.gap else _describe(faults))

        settling = self._settling_ticks > 0
        found = self._meter.measure(block.samples_uv, learn=not (settling or raw_faults))
        if settling:
            self._settling_ticks -= 1
            faults = self._by_name(raw_faults)
            return Quality(faults, _describe(faults) or SETTLING)
        if found.clench and not raw_faults and "hum" not in found.faults.values():
            return Quality({}, CLENCH)
        # A dead electrode also sets off the meter; the first cause is the one worth naming.
        faults = self._by_name(found.faults | raw_faults)
        return self._with_brief(faults, _describe(self._by_name(raw_faults) or faults), found.brief)

    def _with_brief(
        self, faults: dict[str, str], trouble: Reason | None, brief: str | None
    ) -> Quality:
        if brief:
            self._brief, self._ringing_ticks = brief, ticks(_RINGING_S)
        elif self._ringing_ticks:
            self._ringing_ticks -= 1
        else:
            self._brief = None
        self._brief_ticks = self._brief_ticks + 1 if self._brief else 0
        if self._brief_ticks > ticks(_MAX_BRIEF_S):
            trouble = trouble or Reason(Kind.LASTING_ARTEFACTS, self._brief or "")
        return Quality(faults, trouble, self._brief)

    def _by_name(self, faults: dict[int, str]) -> dict[str, str]:
        return {self._channels[row]: faults[row] for row in sorted(faults)}
