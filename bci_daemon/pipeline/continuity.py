"""Finds lost, repeated and misordered samples from a stream's counters and timestamps."""

import numpy as np

from bci_daemon.stream import Chunk, Floats, Ints, StreamInfo

# Timestamps may stray by three times their recent jitter, within these bounds.
_MIN_SLIP_S = 0.03
_MAX_SLIP_S = 0.25
_JITTER_DECAY_PER_S = 0.9


class Continuity:
    def __init__(self, info: StreamInfo) -> None:
        self._period_s = 1 / info.rate_hz
        self._modulus = info.counter_modulus
        self._counter: int | None = None
        self._timestamp_s: float | None = None
        self._jitter_s = _MAX_SLIP_S / 3
        self.lost_samples = 0

    def gaps(self, chunk: Chunk) -> dict[int, str]:
        """Why the stream is broken before each sample where it is, by index in the chunk."""
        gaps = {0: "a gap in the samples"} if chunk.after_gap else {}
        if chunk.timestamps_s is not None:
            gaps |= self._timestamp_gaps(chunk.timestamps_s, counted=chunk.counters is not None)
        if chunk.counters is not None:
            gaps |= self._counter_gaps(chunk.counters)
        return gaps

    def _counter_gaps(self, counters: Ints) -> dict[int, str]:
        values = counters.tolist()
        previous = values[0] - 1 if self._counter is None else self._counter
        self._counter = values[-1]
        gaps = {}
        for index, value in enumerate(values):
            lost = value - previous - 1
            previous = value
            if self._modulus:
                lost = (lost + self._modulus // 2) % self._modulus - self._modulus // 2
            if lost > 0:
                self.lost_samples += lost
                gaps[index] = "samples were lost"
            elif lost < 0:
                gaps[index] = "samples came twice or out of order"
        return gaps

    def _timestamp_gaps(self, timestamps_s: Floats, *, counted: bool) -> dict[int, str]:
        first_s = float(timestamps_s[0])
        previous_s = first_s - self._period_s if self._timestamp_s is None else self._timestamp_s
        self._timestamp_s = float(timestamps_s[-1])
        slips_s = np.diff(timestamps_s, prepend=previous_s) - self._period_s
        sizes_s = np.abs(slips_s)
        allowed_s = min(max(3 * self._jitter_s, _MIN_SLIP_S), _MAX_SLIP_S)
        if counted:
            allowed_s = _MAX_SLIP_S
        self._jitter_s *= _JITTER_DECAY_PER_S ** (len(slips_s) * self._period_s)
        worst_s = float(sizes_s.max())
        if worst_s <= allowed_s:
            self._jitter_s = max(self._jitter_s, worst_s)
            return {}
        gaps = {}
        for index in np.flatnonzero(~(sizes_s <= allowed_s)).tolist():
            forward = slips_s[index] > 0
            gaps[index] = f"timestamps leapt {'forward' if forward else 'back'}"
        return gaps
