"""The real car, behind a serial port that is never waited for on the event loop."""

import asyncio
import os
import random
import time
from contextlib import suppress
from dataclasses import replace
from typing import NoReturn

import serial

from bci_daemon.car.base import NOT_CONNECTED, Car, CarStatus
from bci_daemon.car.conversation import Conversation
from bci_daemon.car.frames import SEQUENCES
from bci_daemon.car.ports import PORT_ERRORS, PortFinder, open_port
from bci_daemon.config.schema import CarSettings
from bci_daemon.errors import DeviceError

HANDSHAKE_S = 5.0  # opening the port resets the board, and its bootloader takes up to 2 s
_FAREWELL_S = 0.2
_CHECK_EVERY_S = 0.5
_POLL_S = 0.01
_READ_BYTES = 65536


class _Link:
    """One opening of the port."""

    def __init__(self, port: serial.Serial, settings: CarSettings) -> None:
        self._port = port
        self._loop = asyncio.get_running_loop()
        self.failure: asyncio.Future[DeviceError] = self._loop.create_future()
        # At random, so that a report left over from another opening is not taken for our answer.
        first_sequence = random.randrange(SEQUENCES)
        self.conversation = Conversation(settings, self._write, time.monotonic, first_sequence)
        self._loop.add_reader(port.fileno(), self._read)

    async def wait(self, duration_s: float) -> None:
        """Raises DeviceError as soon as the link fails."""
        await asyncio.wait([self.failure], timeout=duration_s)
        self._read()  # if this process was paused, the silence was ours and not the car's
        if self.failure.done():
            raise self.failure.result()

    async def close(self) -> None:
        self.conversation.set_armed(False)
        try:
            deadline_s = time.monotonic() + _FAREWELL_S
            with suppress(DeviceError):
                while not self.conversation.settled and time.monotonic() < deadline_s:
                    await self.wait(_POLL_S)
        finally:
            self._fail(DeviceError("The car's port was closed", "Open it again."))
            await asyncio.shield(self._loop.run_in_executor(None, self._release))

    def _release(self) -> None:
        # The kernel would wait half a minute for output that cannot leave.
        if not self.conversation.settled:
            with suppress(*PORT_ERRORS):
                self._port.reset_output_buffer()
        with suppress(*PORT_ERRORS):
            self._port.close()

    def _read(self) -> None:
        if self.failure.done():
            return
        try:
            self.conversation.receive(self._port.read(_READ_BYTES))
        except DeviceError as error:
            self._fail(error)
        except PORT_ERRORS:
            self._unplugged()

    def _write(self, frame: bytes) -> None:
        """What the port cannot take now is dropped: it goes unacknowledged, so the link is late."""
        if self.failure.done():
            return
        try:
            os.write(self._port.fileno(), frame)
        except BlockingIOError:
            pass
        except PORT_ERRORS:
            self._unplugged()

    def _unplugged(self) -> None:
        cause = f"The car on {self._port.port} was disconnected"
        self._fail(DeviceError(cause, "Check its cable and its power."))

    def _fail(self, error: DeviceError) -> None:
        if not self.failure.done():
            self._loop.remove_reader(self._port.fileno())
            self.failure.set_result(error)


class SerialCar(Car):
    def __init__(self, settings: CarSettings) -> None:
        assert settings.port, "the settings name a serial port"
        self._settings = settings
        self._finder = PortFinder(settings.port)
        self._link: _Link | None = None

    async def open(self) -> None:
        await self.close()
        path = await asyncio.to_thread(self._finder.find)
        port = await asyncio.to_thread(open_port, path, self._settings.baud)
        link = self._link = _Link(port, self._settings)
        try:
            deadline_s = time.monotonic() + HANDSHAKE_S
            while not link.conversation.greeted:
                if time.monotonic() > deadline_s:
                    raise link.conversation.why_not_greeted()
                await link.wait(_POLL_S)
            while link.conversation.awaits_echoes and time.monotonic() < deadline_s:
                await link.wait(_POLL_S)
            await asyncio.to_thread(self._finder.remember, path)
        except BaseException:
            await self.close()
            raise

    async def watch(self) -> NoReturn:
        while link := self._link:
            await link.wait(_CHECK_EVERY_S)
            link.conversation.check()
        raise DeviceError(str(NOT_CONNECTED).capitalize(), "Open it first.")

    async def close(self) -> None:
        link, self._link = self._link, None
        if link:
            await link.close()

    def status(self) -> CarStatus:
        if not self._link:
            return CarStatus(NOT_CONNECTED)
        status = self._link.conversation.status()
        return replace(status, trouble=NOT_CONNECTED) if self._link.failure.done() else status

    def set_armed(self, armed: bool) -> None:
        if self._link:
            self._link.conversation.set_armed(armed)

    def drive(self, left: float, right: float) -> None:
        if self._link:
            self._link.conversation.drive(left, right)

    def halt(self) -> None:
        if self._link:
            self._link.conversation.halt()

    def clear_stop(self) -> None:
        if self._link:
            self._link.conversation.clear_stop()
