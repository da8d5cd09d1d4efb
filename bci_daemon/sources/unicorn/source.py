"""`unicorn:PORT-or-MAC`."""

import asyncio
import time
from contextlib import suppress

from bci_daemon.config.schema import UnicornSettings
from bci_daemon.electrodes import (
    UNICORN_CHANNELS,
    UNICORN_DELAY_S,
    UNICORN_RAIL_UV,
    UNICORN_RATE_HZ,
)
from bci_daemon.errors import DeviceError
from bci_daemon.sources.lateness import Lateness
from bci_daemon.sources.polled import PolledSource
from bci_daemon.sources.unicorn.links import SWITCH_ON, Link, check_place, open_link
from bci_daemon.sources.unicorn.protocol import COUNTER_MODULUS, START, STOP, FrameFinder
from bci_daemon.stream import Chunk, StreamInfo

_QUIET_S = 0.15
_DRAINS = 10
_ANSWER_S = 6.0  # a bound port only starts connecting when it is opened
_READS_PER_POLL = 32  # a device that floods us must not hold the loop


class UnicornSource(PolledSource):
    def __init__(self, place: str, settings: UnicornSettings) -> None:
        super().__init__()
        check_place(place)
        self._place = place
        self._settings = settings
        self._link: Link | None = None

    async def close(self) -> None:
        await self._off_loop(self._disconnect)

    async def _connect(self) -> StreamInfo:
        await self._off_loop(self._open_link)
        self._finder = FrameFinder()
        self._lateness = Lateness()
        try:
            async with asyncio.timeout(_ANSWER_S):
                # A client that crashed may have left it streaming.
                self._exchange(STOP)
                for _ in range(_DRAINS):
                    await asyncio.sleep(_QUIET_S)
                    if not self._exchange():
                        break
                frames = self._finder.feed(self._exchange(START))
                while frames is None:
                    await asyncio.sleep(_QUIET_S / 4)
                    frames = self._finder.feed(self._exchange())
                self._counter, self._counted = int(frames.counters[-1]), 0
                self._lateness.age_s(0.0, time.monotonic())
        except TimeoutError:
            raise DeviceError(
                f"{self._place} is open, but no Unicorn answers on it",
                f"Check that it is the headset's port and not the car's. {SWITCH_ON}",
            ) from None
        return StreamInfo(
            f"Unicorn at {self._place}",
            UNICORN_RATE_HZ,
            UNICORN_CHANNELS,
            rail_uv=UNICORN_RAIL_UV,
            counter_modulus=COUNTER_MODULUS,
            delay_s=UNICORN_DELAY_S,
        )

    async def _arrival(self) -> None:
        if self._link is None:
            return
        loop, readable, descriptor = (
            asyncio.get_running_loop(),
            asyncio.Event(),
            self._link.fileno(),
        )
        loop.add_reader(descriptor, readable.set)
        try:
            await readable.wait()  # a lost link is readable too
        finally:
            loop.remove_reader(descriptor)

    def _poll(self) -> Chunk | None:
        frames = self._finder.feed(self._exchange())
        if frames is None:
            return None
        # The counter is the headset's clock, and shows samples that sat in a Bluetooth buffer.
        half = COUNTER_MODULUS // 2
        self._counted += (int(frames.counters[-1]) - self._counter + half) % COUNTER_MODULUS - half
        self._counter = int(frames.counters[-1])
        return Chunk(
            frames.samples_uv,
            frames.counters,
            age_s=self._lateness.age_s(self._counted / UNICORN_RATE_HZ, time.monotonic()),
            battery_percent=frames.battery_percent,
        )

    def _exchange(self, command: bytes = b"") -> bytes:
        """Send the command, if any, and return the bytes that have come."""
        received: list[bytes] = []
        try:
            if (link := self._link) is None:
                raise ConnectionResetError
            if command:
                link.send(command)
            while len(received) < _READS_PER_POLL and (data := link.receive()):
                received.append(data)
        except OSError:
            raise DeviceError(f"The Unicorn at {self._place} was lost", SWITCH_ON) from None
        return b"".join(received)

    def _open_link(self) -> None:
        self._link = open_link(self._place, self._settings.rfcomm_channel)

    def _disconnect(self) -> None:
        link, self._link = self._link, None
        if link:
            with suppress(OSError):
                link.send(STOP)
            with suppress(OSError):
                link.close()
