"""`unicorn:PORT-or-MAC`: the Unicorn Hybrid Black over plain Bluetooth, without its maker's driver.

The frames follow g.tec's UnicornBluetoothProtocol.pdf, version 1.18.00.
"""

import asyncio
import errno
import os
import termios
import time
from contextlib import suppress
from dataclasses import dataclass
from typing import Protocol

import numpy as np
import serial

from bci_daemon.config.schema import UnicornSettings
from bci_daemon.electrodes import (
    UNICORN_CHANNELS,
    UNICORN_DELAY_S,
    UNICORN_RAIL_UV,
    UNICORN_RATE_HZ,
)
from bci_daemon.errors import ConfigError, DeviceError
from bci_daemon.sources import bluetooth
from bci_daemon.sources.base import PolledSource
from bci_daemon.sources.bluetooth import SWITCH_ON
from bci_daemon.sources.timing import Lateness
from bci_daemon.stream import Chunk, Floats, Ints, StreamInfo

START = bytes.fromhex("617C87")
STOP = bytes.fromhex("635CC5")
HEADER = b"\xc0\x00"
FOOTER = b"\r\n"
FRAME_BYTES = 45
COUNTER_MODULUS = 2**32
UV_PER_COUNT = 4_500_000 / 50_331_642

_READ_BYTES = 65536
_READS_PER_POLL = 32  # a device that floods us must not block the event loop
_QUIET_S = 0.15  # this long without a byte shows that the stream has stopped
_DRAINS = 10
_ANSWER_S = 6.0  # a bound port only starts connecting when it is opened

_FRAME = np.dtype(
    [
        ("header", "V2"),
        ("battery", "u1"),
        ("eeg", "u1", (8, 3)),
        ("motion", "V12"),
        ("counter", "<u4"),
        ("footer", "V2"),
    ]
)


@dataclass(frozen=True, slots=True)
class Frames:
    samples_uv: Floats  # (8, frames)
    counters: Ints
    battery_percent: float


def decode(whole_frames: bytes) -> Frames:
    frames = np.frombuffer(whole_frames, _FRAME)
    unsigned = frames["eeg"].astype(np.int32) @ np.array([1 << 16, 1 << 8, 1], np.int32)
    counts = (unsigned ^ 0x800000) - 0x800000
    return Frames(
        counts.T * UV_PER_COUNT,
        frames["counter"].astype(np.int64),
        int(frames["battery"][-1] & 0x0F) * 100 / 15,
    )


class FrameFinder:
    """Cuts a byte stream into frames.

    There is no checksum or escaping, and data can look like a header or a footer. So a frame
    counts only if its counter follows that of the frame before, or leads to that of the next.
    """

    def __init__(self) -> None:
        self._pending = b""
        self._expected: int | None = None

    def feed(self, data: bytes) -> Frames | None:
        self._pending += data
        found = []
        at = 0
        while at + FRAME_BYTES <= len(self._pending):
            counter = self._counter_at(at)
            if counter is not None and counter != self._expected:
                if at + 2 * FRAME_BYTES > len(self._pending):
                    break
                if self._counter_at(at + FRAME_BYTES) != (counter + 1) % COUNTER_MODULUS:
                    counter = None
            if counter is None:
                header_at = self._pending.find(HEADER, at + 1)
                at = header_at if header_at >= 0 else len(self._pending) - 1
                continue
            found.append(self._pending[at : at + FRAME_BYTES])
            self._expected = (counter + 1) % COUNTER_MODULUS
            at += FRAME_BYTES
        self._pending = self._pending[at:]
        return decode(b"".join(found)) if found else None

    def _counter_at(self, at: int) -> int | None:
        end = at + FRAME_BYTES
        if self._pending.startswith(HEADER, at) and self._pending.endswith(FOOTER, at, end):
            return int.from_bytes(self._pending[end - 6 : end - 2], "little")
        return None


class Link(Protocol):
    """A way to the headset's bytes. Only opening blocks. Raises OSError once it is gone."""

    def fileno(self) -> int: ...
    def receive(self) -> bytes: ...
    def send(self, data: bytes) -> None: ...
    def close(self) -> None: ...


class _SerialLink:
    def __init__(self, port: str) -> None:
        try:
            self._serial = serial.Serial(port, 115200, timeout=0, exclusive=True)
        except (OSError, termios.error) as error:
            raise _port_error(port, error) from None

    def fileno(self) -> int:
        return self._serial.fileno()

    def receive(self) -> bytes:
        return self._serial.read(_READ_BYTES)

    def send(self, data: bytes) -> None:
        os.write(self._serial.fileno(), data)  # pyserial's own write spins on a full buffer

    def close(self) -> None:
        self._serial.close()


def _port_error(port: str, error: Exception) -> DeviceError:
    match getattr(error, "errno", None):
        case errno.ENOENT:
            return DeviceError(
                f"The Unicorn's port {port} does not exist",
                "Make it with `sudo rfcomm bind 0 ADDRESS 1`, or use unicorn:ADDRESS.",
            )
        case errno.EACCES:
            return DeviceError(
                f"This user may not open {port}",
                "Run `sudo usermod -aG dialout $USER` and log in again.",
            )
        case errno.EAGAIN | errno.EBUSY:
            return DeviceError(f"{port} is in use", "Close the other program that has it open.")
    return DeviceError(f"The Unicorn's port {port} cannot be opened: {error}", SWITCH_ON)


class _BluetoothLink:
    def __init__(self, address: str, channel: int) -> None:
        self._socket = bluetooth.connect(address, channel)

    def fileno(self) -> int:
        return self._socket.fileno()

    def receive(self) -> bytes:
        try:
            data = self._socket.recv(_READ_BYTES)
        except BlockingIOError:
            return b""
        if not data:
            raise ConnectionResetError("the headset closed the connection")
        return data

    def send(self, data: bytes) -> None:
        self._socket.sendall(data)

    def close(self) -> None:
        self._socket.close()


class UnicornSource(PolledSource):
    def __init__(self, place: str, settings: UnicornSettings) -> None:
        super().__init__()
        self._address = bluetooth.parse_address(place)
        if "/" not in place and not self._address:
            raise ConfigError(
                f"{place!r} is neither a serial port nor a Bluetooth address",
                "Write unicorn:/dev/rfcomm0 or unicorn:60:B6:47:12:34:56; "
                "`bluetoothctl devices` shows the address beside the name.",
            )
        self._place = place
        self._settings = settings
        self._link: Link | None = None

    async def close(self) -> None:
        await self._in_thread(self._disconnect)

    async def _connect(self) -> StreamInfo:
        await self._in_thread(self._open_link)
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

    async def _wait_for_samples(self) -> None:
        if self._link is None:
            return
        loop, descriptor = asyncio.get_running_loop(), self._link.fileno()
        readable = asyncio.Event()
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
        if self._address:
            self._link = _BluetoothLink(self._address, self._settings.rfcomm_channel)
        else:
            self._link = _SerialLink(self._place)

    def _disconnect(self) -> None:
        link, self._link = self._link, None
        if link:
            with suppress(OSError):
                link.send(STOP)
            with suppress(OSError):
                link.close()
