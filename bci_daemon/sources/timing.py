"""Time as a source sees it: how old a device's samples are, and when played ones are due."""

import asyncio
import math
import time

from bci_daemon.pipeline.signal.arrival import CLOCK_DRIFT
from bci_daemon.pipeline.signal.blocks import DECISIONS_PER_S

_LEAP_SETTLE_S = 1.0
_FOREIGN_EPOCH_S = 600.0


class Lateness:
    """Our time minus the device's is least for the samples that came fastest; the rest is age.

    Where the stamps claim to be on our clock, `most_fresh_lag_s` is the device's known delay.
    A stream that lags by more from its first sample on then counts as late too, unless it is so
    far off that it must be on another epoch.
    """

    def __init__(self, most_fresh_lag_s: float = math.inf) -> None:
        self._ceiling_s = most_fresh_lag_s
        self._fresh_lag_s = math.inf
        self._last: tuple[float, float] | None = None
        self._leapt_at_s: float | None = None

    def age_s(self, stamp_s: float, now_s: float) -> float:
        """The age at `now_s` of the newest sample, which the device stamped `stamp_s`."""
        lag_s = now_s - stamp_s
        if not math.isfinite(lag_s):
            return _FOREIGN_EPOCH_S
        if self._last is None:
            if lag_s > _FOREIGN_EPOCH_S:
                self._ceiling_s = math.inf
        else:
            self._follow(stamp_s, now_s, *self._last)
        self._last = stamp_s, now_s
        self._fresh_lag_s = min(self._fresh_lag_s, lag_s, self._ceiling_s)
        return lag_s - self._fresh_lag_s

    def _follow(self, stamp_s: float, now_s: float, last_stamp_s: float, last_now_s: float) -> None:
        waited_s = now_s - last_now_s
        self._fresh_lag_s += CLOCK_DRIFT * min(waited_s, _LEAP_SETTLE_S)
        if stamp_s < last_stamp_s:
            self._leapt_at_s = now_s
        elif self._leapt_at_s is not None:
            if abs(stamp_s - last_stamp_s - waited_s) > _LEAP_SETTLE_S / 4:
                self._leapt_at_s = now_s  # a stall or a backlog is no time to learn what fresh is
            elif now_s - self._leapt_at_s >= _LEAP_SETTLE_S:
                # The stamps went back and have kept pace since: the clock was set, no more.
                self._leapt_at_s = None
                self._fresh_lag_s = self._ceiling_s = math.inf


class Pacer:
    """An absolute schedule, so that lateness never adds up.

    Each chunk ends on the sample that the pipeline decides on: one wake-up for each decision,
    and no decision waits for the rest of a chunk.
    """

    def __init__(self, rate_hz: float) -> None:
        self._rate_hz = rate_hz
        self._start_s = time.monotonic()
        self._chunks = 0

    async def wait(self) -> int:
        """How many samples are due since the start. After a pause that is the whole backlog."""
        await asyncio.sleep(self._start_s + (self._chunks + 1) / DECISIONS_PER_S - time.monotonic())
        elapsed_chunks = int((time.monotonic() - self._start_s) * DECISIONS_PER_S)
        self._chunks = max(self._chunks + 1, elapsed_chunks)
        return math.ceil(self._chunks * self._rate_hz / DECISIONS_PER_S)

    def age_s(self, n_samples: int) -> float:
        """How long ago the first `n_samples` were complete."""
        return max(0.0, time.monotonic() - self._start_s - n_samples / self._rate_hz)
