"""The contract that every source keeps, and what the sources for real devices share."""

import asyncio
import math
import time
from abc import ABC, abstractmethod
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from typing import TypeVar

from bci_daemon.pipeline.signal.blocks import DECISIONS_PER_S
from bci_daemon.stream import Chunk, HeadsetCommand, StreamInfo

WAIT_S = 0.04  # the longest that one wait for a device may take
_EARLY_S = 0.002  # how long before a sample is due we wake
_DRIFT_S = 0.0002  # how much later, with each chunk, a slow device's samples may be expected
_CONTACT_LASTS_S = 2.0  # Emotiv sends two figures a second

T = TypeVar("T")


class EndOfStream(Exception):
    """A recording has played to its end."""


class Source(ABC):
    """Opened, read until it fails, closed, and perhaps opened again. Never blocks the loop."""

    @abstractmethod
    async def open(self) -> StreamInfo:
        """Connect, and discard whatever was queued before.

        Raises DeviceError where trying again may help, and ConfigError where it cannot.
        """

    @abstractmethod
    async def read(self) -> Chunk | HeadsetCommand:
        """Wait for samples and return all that have come.

        A silent device may keep this waiting for ever: the caller times silence and cancels.
        Raises DeviceError when the connection is lost.
        """

    @abstractmethod
    async def close(self) -> None:
        """Release the device. Safe at any time, also twice or after a failed open."""


class PolledSource(Source):
    """Collects what has come. A cancelled read loses nothing.

    Waking for every sample would cost more than the whole pipeline does, and a fixed period would
    delay every decision. So it sleeps until the sample that the next decision needs is nearly due.
    """

    def __init__(self) -> None:
        self._worker = ThreadPoolExecutor(1, thread_name_prefix="source")

    async def open(self) -> StreamInfo:
        await self.close()
        info = await self._connect()
        self._rate_hz = info.rate_hz
        self._delivered = 0
        self._began_s = math.inf  # when the stream began, to judge by its promptest samples
        self._due_s = time.monotonic()
        return info

    async def read(self) -> Chunk | HeadsetCommand:
        while True:
            await asyncio.sleep(self._due_s - _EARLY_S - time.monotonic())
            await self._wait_for_samples()
            if arrived := self._poll():
                if isinstance(arrived, Chunk):
                    self._schedule_next_read(arrived.samples_uv.shape[1])
                return arrived

    @abstractmethod
    async def _connect(self) -> StreamInfo: ...

    @abstractmethod
    def _poll(self) -> Chunk | HeadsetCommand | None:
        """All that has come, without waiting."""

    async def _wait_for_samples(self) -> None:
        """Wait for samples or a failure. Where a device gives no sign, this only sleeps briefly."""
        overdue_s = time.monotonic() - self._due_s
        await asyncio.sleep(min(max(overdue_s / 4, _EARLY_S), WAIT_S))

    def _schedule_next_read(self, n_samples: int) -> None:
        self._delivered += n_samples
        implied_start_s = time.monotonic() - self._delivered / self._rate_hz
        # The estimate moves later slowly, to follow a slow clock, and at once after lost samples.
        began_s = max(self._began_s + _DRIFT_S, implied_start_s - 1 / DECISIONS_PER_S)
        self._began_s = min(began_s, implied_start_s)
        decisions = math.floor(self._delivered * DECISIONS_PER_S / self._rate_hz)
        needed = math.ceil((decisions + 1) * self._rate_hz / DECISIONS_PER_S)
        self._due_s = self._began_s + needed / self._rate_hz

    async def _in_thread(self, blocking_call: Callable[[], T]) -> T:
        """Calls run in turn and to their end, so a close cleans up after a cancelled open."""
        outcome = asyncio.wrap_future(self._worker.submit(blocking_call))
        # Nobody awaits the failure of a cancelled open, and asyncio would log it as a bug.
        outcome.add_done_callback(lambda done: done.cancelled() or done.exception())
        return await asyncio.shield(outcome)


class ContactReport:
    """A headset's own figures for contact and battery, which come apart from its samples."""

    def __init__(self) -> None:
        self.battery_percent: float | None = None
        self._contact_percent = 0.0
        self._heard_s = -math.inf

    def update(self, contact_percent: float, battery_percent: float | None, now_s: float) -> None:
        self._contact_percent = contact_percent if 0 <= contact_percent <= 100 else 0.0
        known = battery_percent is not None and 0 <= battery_percent <= 100
        self.battery_percent = battery_percent if known else None
        self._heard_s = now_s

    def contact_percent(self, now_s: float) -> float:
        """Zero while the figure is overdue: a headset that stops judging must not pass for good."""
        return self._contact_percent if now_s - self._heard_s <= _CONTACT_LASTS_S else 0.0
