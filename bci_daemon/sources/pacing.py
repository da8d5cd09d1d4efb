"""Real time for sources that have no clock of their own."""

import asyncio
import math
import time

CHUNKS_PER_S = 20


class Pacer:
    """An absolute schedule, so that lateness never adds up.

    Chunk k ends at sample ceil(k * rate / 20), which includes every sample that the pipeline
    decides on: no decision waits for the rest of a chunk.
    """

    def __init__(self, rate_hz: float) -> None:
        self._rate_hz = rate_hz
        self._start_s = time.monotonic()
        self._chunks = 0

    async def wait(self) -> int:
        """How many samples are due since the start. After a pause that is the whole backlog."""
        await asyncio.sleep(self._start_s + (self._chunks + 1) / CHUNKS_PER_S - time.monotonic())
        elapsed_chunks = int((time.monotonic() - self._start_s) * CHUNKS_PER_S)
        self._chunks = max(self._chunks + 1, elapsed_chunks)
        return math.ceil(self._chunks * self._rate_hz / CHUNKS_PER_S)

    def age_s(self, n_samples: int) -> float:
        """How long ago the first `n_samples` were complete."""
        return max(0.0, time.monotonic() - self._start_s - n_samples / self._rate_hz)
