"""Keeps the headset and the car connected, however often they come and go."""

import asyncio
from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from typing import NoReturn

import structlog

from bci_daemon.car.base import Car, CarStatus
from bci_daemon.errors import ConfigError, DeviceError, UserError
from bci_daemon.pipeline.control.gate import State
from bci_daemon.pipeline.pipeline import GIVE_UP_S, Decision, Pipeline
from bci_daemon.pipeline.signal.arrival import SILENT_S
from bci_daemon.reasons import Kind, Reason
from bci_daemon.service.listener import Listener
from bci_daemon.service.tasks import Worker
from bci_daemon.sources.base import EndOfStream, Source
from bci_daemon.stream import Chunk, HeadsetCommand

_FIRST_S = 0.25
_CAP_S = 4.0
_STEADY_S = 10.0  # an attempt that lasted this long was a success
_DISCARDING = "Reconnecting, to discard the backlog."

log = structlog.get_logger()


class Backoff:
    """The pause between attempts to reach a device."""

    def __init__(self, device: str) -> None:
        self._device = device
        self._pause_s = _FIRST_S
        self._attempted_s = asyncio.get_running_loop().time()
        self._told: str | None = None

    def connected(self, **facts: object) -> None:
        self._told = None
        log.info(f"{self._device} connected", **facts)

    async def wait(self, failure: UserError) -> None:
        """Log a failure unless it is the last one again, and pause ever longer, up to a cap."""
        if failure.cause != self._told:
            self._told = failure.cause
            log.warning(f"{self._device} unavailable", cause=failure.cause, cure=failure.cure)
        loop = asyncio.get_running_loop()
        if loop.time() - self._attempted_s > _STEADY_S:
            self._pause_s = _FIRST_S
        await asyncio.sleep(self._pause_s)
        self._pause_s = min(2 * self._pause_s, _CAP_S)
        self._attempted_s = loop.time()


class Acquisition:
    """Takes the headset's samples through the pipeline."""

    def __init__(
        self,
        pipeline: Pipeline,
        clock: Callable[[], float],
        sense: Callable[[], None],
        act: Callable[[Decision | None], None],
        listeners: list[Listener],
    ) -> None:
        self._pipeline = pipeline
        self._clock = clock
        self._sense = sense
        self._act = act
        self._listeners = listeners
        self._starting = True

    async def run(self, source: Source) -> None:
        """Returns only when a recording has played to its end."""
        backoff, worker = Backoff("headset"), Worker()
        try:
            while True:
                try:
                    await self._connection(source, backoff, worker)
                except UserError as error:
                    if self._is_fatal(error):
                        raise
                    await backoff.wait(error)
        except EndOfStream:
            return
        finally:
            worker.close()

    def outlast_mistakes(self) -> None:
        """A mistake ends the run at its start, but not after a connection or a reload."""
        self._starting = False

    def _is_fatal(self, error: UserError) -> bool:
        return isinstance(error, ConfigError) and self._starting

    async def _connection(self, source: Source, backoff: Backoff, worker: Worker) -> NoReturn:
        reason = "the headset's stream has ended"
        try:
            info = await source.open()
            self._pipeline.connect(info, self._clock())
            self.outlast_mistakes()
            backoff.connected(name=info.name, rate_hz=info.rate_hz, channels=info.channels)
            for listener in self._listeners.copy():
                listener.connected(info)
            while True:
                await self._process(await self._read(source), worker)
        except UserError as error:
            reason = reason if self._is_fatal(error) else str(error)
            raise
        finally:
            was_connected = self._pipeline.info is not None
            self._pipeline.disconnect(reason)
            self._act(self._pipeline.poll(self._clock()))
            for listener in self._listeners.copy() if was_connected else ():
                listener.disconnected(reason)
            await source.close()

    async def _read(self, source: Source) -> Chunk | HeadsetCommand:
        delivery, began_s = None, self._clock()
        with suppress(TimeoutError):
            async with asyncio.timeout(GIVE_UP_S):
                delivery = await source.read()
        now_s = self._clock()
        if now_s - began_s > SILENT_S:
            self._act(self._pipeline.poll(now_s))
        if delivery and not self._pipeline.needs_reconnection(now_s):
            return delivery
        if now_s - began_s > GIVE_UP_S + SILENT_S:
            raise DeviceError(Kind.PAUSED.message, _DISCARDING)
        if delivery:
            raise DeviceError(Kind.STALE.message, _DISCARDING)
        raise DeviceError(Kind.SILENT.message, Kind.SILENT.cure)

    async def _process(self, delivery: Chunk | HeadsetCommand, worker: Worker) -> None:
        pipeline, decoder = self._pipeline, self._pipeline.decoder
        if isinstance(delivery, Chunk):
            for listener in self._listeners.copy():
                listener.samples(delivery)
        analyses = pipeline.accept(delivery, self._clock())
        if not analyses:
            return
        readings = await worker.run(lambda: [analyse() for analyse in analyses])
        if pipeline.decoder is not decoder:  # the settings were reloaded meanwhile
            pipeline.discard()
            return
        self._sense()
        decisions = [pipeline.decide(reading, self._clock()) for reading in readings]
        # Only the newest command is carried out, but no reason to stop and no choice goes untold.
        for decision in decisions[:-1]:
            if decision.reason or decision.chosen:
                self._act(replace(decision, wheels=(0.0, 0.0)))
        self._act(decisions[-1])
        for listener in self._listeners.copy():
            for decision, reading in zip(decisions, readings, strict=True):
                listener.decided(decision, reading)


class Actuator:
    """The only thing that tells the car to move."""

    def __init__(self, car: Car) -> None:
        self.car = car
        self._absence: str | None = "waiting for the car"
        self._moving = False
        self._retired = False

    @property
    def connected(self) -> bool:
        return self._absence is None

    def status(self) -> CarStatus:
        if self._absence:
            return CarStatus(Reason(Kind.NO_CAR, self._absence))
        return self.car.status()

    async def run(self, on_change: Callable[[], None]) -> NoReturn:
        backoff = Backoff("car")
        while True:
            try:
                await self._connection(backoff, on_change)
            except UserError as error:
                await backoff.wait(error)

    async def _connection(self, backoff: Backoff, on_change: Callable[[], None]) -> NoReturn:
        absence = "the car's link has closed"
        try:
            await self.car.open()
            self._absence = None
            backoff.connected(firmware=self.car.status().firmware, simulated=self.car.simulated)
            on_change()
            await self.car.watch()
        except UserError as error:
            absence = str(error)
            raise
        finally:
            self._absence = absence
            on_change()
            await self.car.close()

    def apply(self, decision: Decision) -> None:
        armed = decision.gate is State.ARMED and not self._retired
        was_moving, self._moving = self._moving, armed and any(decision.wheels)
        if was_moving and not self._moving:
            self.car.halt()
        self.car.set_armed(armed)
        if self._moving:
            self.car.drive(*decision.wheels)

    def retire(self) -> None:
        """Stop the motors, and take no further command."""
        self._retired = True
        self.car.halt()
        self.car.set_armed(False)
