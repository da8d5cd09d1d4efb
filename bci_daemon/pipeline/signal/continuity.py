"""Finds lost, repeated and misordered samples from a stream's counters and timestamps."""

import numpy as np

from bci_daemon.pipeline.signal.arrival import CLOCK_DRIFT
from bci_daemon.stream import Chunk, Floats, Ints, StreamInfo

# Timestamps may stray by three times their recent jitter, within these bounds.
_MIN_SLIP_S = 0.03
_MAX_SLIP_S = 0.25
_JITTER_DECAY_PER_S = 0.9
_CATCH_UP_S = 0.3  # of samples, within which stamps that were merely late are back in step


class Continuity:
    def __init__(self, info: StreamInfo) -> None:
        self._modulus = info.counter_modulus
        self._counter: int | None = None
        self._stamps = _Stamps(info.rate_hz)
        self.lost_samples = 0

    def gaps(self, chunk: Chunk) -> dict[int, str]:
        """Why the stream is broken before each sample where it is, by index in the chunk."""
        gaps = {0: "a gap in the samples"} if chunk.after_gap else {}
        if chunk.timestamps_s is not None:
            gaps |= self._stamps.gaps(chunk.timestamps_s, counted=chunk.counters is not None)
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


class _Stamps:
    """Many senders stamp samples when they get them, so a hiccup looks like a loss at first.

    The difference is that late stamps catch up again.
    """

    def __init__(self, rate_hz: float) -> None:
        self._period_s = 1 / rate_hz
        self._last_s: float | None = None
        self._jitter_s = _MAX_SLIP_S / 3
        self._late_s = 0.0  # than the count of samples says
        self._catching_up_s = 0.0  # since a slip that may yet prove to be a loss

    def gaps(self, timestamps_s: Floats, *, counted: bool) -> dict[int, str]:
        """Where counters tell of losses, only a leap of the clock is left to find."""
        first_s = float(timestamps_s[0])
        previous_s = first_s - self._period_s if self._last_s is None else self._last_s
        self._last_s = float(timestamps_s[-1])
        slips_s = np.diff(timestamps_s, prepend=previous_s) - self._period_s
        allowed_s = min(max(3 * self._jitter_s, _MIN_SLIP_S), _MAX_SLIP_S)
        self._jitter_s *= _JITTER_DECAY_PER_S ** (len(slips_s) * self._period_s)
        gaps = {}
        for index, slip_s in enumerate(slips_s.tolist()):
            if way := self._leap(slip_s, _MAX_SLIP_S if counted else allowed_s):
                gaps[index] = f"timestamps leapt {way}"
                self._late_s = self._catching_up_s = 0.0
        return gaps

    def _leap(self, slip_s: float, allowed_s: float) -> str | None:
        if slip_s > _MAX_SLIP_S:
            return "forward"
        if not slip_s >= -min(self._late_s + allowed_s, _MAX_SLIP_S):  # NaN too
            return "back"
        late_s = self._late_s + slip_s - CLOCK_DRIFT * self._period_s
        self._late_s = min(max(late_s, 0.0), _MAX_SLIP_S)
        if slip_s <= allowed_s:
            self._jitter_s = max(self._jitter_s, abs(slip_s))
        if self._late_s > allowed_s and (self._catching_up_s or slip_s > allowed_s):
            self._catching_up_s += self._period_s
        else:
            self._catching_up_s = 0.0
        return "forward" if self._catching_up_s > _CATCH_UP_S else None
