"""What the sources with a real device behind them share."""

import asyncio
import math
import time
from abc import abstractmethod
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from typing import TypeVar

from bci_daemon.pipeline.blocks import DECISIONS_PER_S
from bci_daemon.sources.base import Source
from bci_daemon.stream import Chunk, HeadsetCommand, StreamInfo

_SHORTEST_NAP_S = 0.003
_LONGEST_OVERDUE_NAP_S = 0.04

T = TypeVar("T")


class PolledSource(Source):
    """Collects what has come. A cancelled read loses nothing.

    Waking for every sample would cost more than the whole pipeline does, and a fixed period would
    delay every decision. So the naps shorten as the sample that the next decision needs draws near.
    """

    def __init__(self) -> None:
        self._worker = ThreadPoolExecutor(1, thread_name_prefix="source")

    async def open(self) -> StreamInfo:
        await self.close()
        info = await self._connect()
        self._rate_hz = info.rate_hz
        self._delivered = 0
        self._due_s = time.monotonic()
        return info

    async def read(self) -> Chunk | HeadsetCommand:
        while True:
            await asyncio.sleep(self._nap_s())
            if arrived := self._poll():
                self._delivered += arrived.samples_uv.shape[1] if isinstance(arrived, Chunk) else 1
                decisions = math.floor(self._delivered * DECISIONS_PER_S / self._rate_hz)
                needed = math.ceil((decisions + 1) * self._rate_hz / DECISIONS_PER_S)
                self._due_s = time.monotonic() + (needed - self._delivered) / self._rate_hz
                return arrived

    @abstractmethod
    async def _connect(self) -> StreamInfo: ...

    @abstractmethod
    def _poll(self) -> Chunk | HeadsetCommand | None:
        """All that has come, without waiting."""

    def _nap_s(self) -> float:
        early_s = self._due_s - time.monotonic()
        nap_s = 0.8 * early_s if early_s > 0 else min(-early_s / 4, _LONGEST_OVERDUE_NAP_S)
        return max(nap_s, _SHORTEST_NAP_S)

    async def _off_loop(self, blocking_call: Callable[[], T]) -> T:
        """Calls run in turn and to their end, so a close cleans up after a cancelled open."""
        outcome = asyncio.wrap_future(self._worker.submit(blocking_call))
        # Nobody awaits the failure of a cancelled open, and asyncio would log it as a bug.
        outcome.add_done_callback(lambda done: done.cancelled() or done.exception())
        return await asyncio.shield(outcome)
