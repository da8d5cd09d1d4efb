"""Real time for sources that have no clock of their own."""

import asyncio
import math
import time

from bci_daemon.pipeline.signal.blocks import DECISIONS_PER_S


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
