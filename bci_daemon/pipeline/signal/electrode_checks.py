"""Faults that need no filter: poor contact, and non-finite, railed, flat or copied samples."""

import math

import numpy as np

from bci_daemon.config.schema import SignalSettings
from bci_daemon.pipeline.signal.ring import Ring
from bci_daemon.reasons import Kind, Reason
from bci_daemon.stream import Floats, StreamInfo

_FLAT_UV = 0.3  # peak to peak within a block; under one count of an Insight
_RAIL_SHARE = 0.999
_MEMORY_S = 30.0  # how far back a repeat is recognised
# A well-fitted Insight's figure, sent twice a second, dips to 66-83 % about once a minute.
_DIP_S = 1.2
_DEEPEST_DIP_PERCENT = 60.0
_SOUND_BETWEEN_DIPS_S = 1.0


def poor_contact(percent: float | None, limits: SignalSettings) -> Reason | None:
    """What is wrong with the headset's own figure, if it has one."""
    if percent is None or percent > limits.min_contact_percent:
        return None
    least = limits.min_contact_percent
    return Reason(Kind.POOR_CONTACT, f"{percent:.0f} %, and must be above {least:g} %")


class ContactCheck:
    """Lets a short, shallow dip in an otherwise good contact figure pass."""

    def __init__(self, limits: SignalSettings) -> None:
        self._limits = limits
        self._poor_at_s = self._dip_ends_s = -math.inf
        self._was_good = False

    def trouble(self, percent: float | None, t_s: float) -> Reason | None:
        poor = poor_contact(percent, self._limits)
        if percent is None or poor is None:
            self._was_good |= percent is not None
            return None
        if self._was_good and t_s - self._poor_at_s > _SOUND_BETWEEN_DIPS_S:
            self._dip_ends_s = t_s + _DIP_S
        self._poor_at_s, self._was_good = t_s, False
        return None if t_s < self._dip_ends_s and percent > _DEEPEST_DIP_PERCENT else poor


class ElectrodeChecks:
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
