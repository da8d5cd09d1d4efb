"""Joins a headset, the pipeline and a car."""

import asyncio
import time
from collections.abc import Callable, Coroutine
from contextlib import suppress
from pathlib import Path
from typing import Any, NoReturn

from bci_daemon.car.base import Car
from bci_daemon.car.factory import make_car
from bci_daemon.config.schema import Settings
from bci_daemon.errors import UserError
from bci_daemon.folders import state_folder
from bci_daemon.pipeline.control.gate import Event, State
from bci_daemon.pipeline.decoding.model import Model
from bci_daemon.pipeline.pipeline import Decision, Pipeline
from bci_daemon.service import status
from bci_daemon.service.acquisition import Acquisition
from bci_daemon.service.actuator import Actuator
from bci_daemon.service.announcer import Announcer
from bci_daemon.service.latch import StopLatch
from bci_daemon.service.listener import Listener
from bci_daemon.service.notify import notify, watchdog_period_s
from bci_daemon.service.tasks import Tasks
from bci_daemon.sources.base import Source
from bci_daemon.sources.factory import make_source

OPERATIONS = {"arm": "armed", "disarm": "disarmed", "stop": "emergency stop", "reset": "reset"}
_ENDING = "the daemon is ending"
_POLL_S = 0.1
_CLOSING_S = 8.0

# Runs beside the daemon, which ends when it returns or fails.
Companion = Callable[["Daemon"], Coroutine[Any, Any, object]]


def boot_time_s() -> float:
    """Unlike the monotonic clock it runs on while a laptop sleeps, so old samples look old."""
    return time.clock_gettime(getattr(time, "CLOCK_BOOTTIME", time.CLOCK_MONOTONIC))


def source_for(settings: Settings, model: Model | None) -> Source:
    if model is None:
        return make_source(settings.source, paradigm=settings.calibration.paradigm)
    card = model.card
    return make_source(
        settings.source,
        channels=card.signal.channels,
        rate_hz=card.signal.rate_hz,
        paradigm=card.paradigm,
        flicker_hz=card.flicker_hz,
    )


class Daemon:
    def __init__(
        self,
        settings: Settings,
        model: Model | None,
        *,
        source: Source | None = None,
        car: Car | None = None,
        latch_folder: Path | None = None,
        clock: Callable[[], float] = boot_time_s,
    ) -> None:
        self.source = source or source_for(settings, model)
        self._actuator = Actuator(car or make_car(settings.car))
        self.pipeline = Pipeline(model, settings, real_car=not self.car.simulated)
        self.decision = Decision(0.0, State.DISARMED, "starting")
        self._clock = clock
        self._latch = StopLatch(latch_folder or state_folder())
        self._listeners: list[Listener] = []
        self._warnings: dict[str, str] = {}
        self._announcer = Announcer()
        self._acquisition = Acquisition(self.pipeline, clock, self._act, self._listeners)
        self._tasks = Tasks(first=self._stop_for_good)
        self._ending = False
        self._reconfigured = asyncio.Event()
        self._reconfiguring = asyncio.Lock()
        if self._latch.is_set:
            self.pipeline.gate.fire(Event.STOP, "emergency stop, from before the restart")

    @property
    def settings(self) -> Settings:
        return self.pipeline.settings

    @property
    def car(self) -> Car:
        return self._actuator.car

    async def run(self, *companions: Companion) -> None:
        self.poll()
        self._tasks.start("car", self._actuator.run(self.poll))
        self._tasks.start("headset", self._acquisition.run(self.source))
        self._tasks.start("supervision", self._supervise())
        for number, companion in enumerate(companions):
            self._tasks.start(f"companion {number}", companion(self))
        await self._tasks.until_ended(_CLOSING_S)

    def shut_down(self) -> None:
        self._tasks.end()

    def operate(self, operation: str, origin: str) -> None:
        """One of OPERATIONS, from such as "the console". Raises UserError if it is refused."""
        event, gate = Event(operation), self.pipeline.gate
        if event is Event.RESET:
            self.car.clear_stop()
        cause = f"{OPERATIONS[operation]} from {origin}"
        self._act(self.pipeline.operate(event, cause, self._clock()))
        if event is Event.ARM and gate.state is not State.ARMED:
            raise UserError(f"Not armed: {gate.reason}", "Arm again when that has passed.")

    def inhibit(self, origin: str, reason: str | None) -> None:
        """Disarm, and refuse arming until the reason is withdrawn with None."""
        if reason:
            self.pipeline.gate.fire(Event.DISARM, reason)
        self.pipeline.set_trouble(origin, reason)
        self.poll()

    def warn(self, origin: str, warning: str | None) -> None:
        """Show something in the log, the status and the console, until withdrawn with None."""
        self._warnings[origin] = warning or ""

    def add_listener(self, listener: Listener) -> None:
        self._listeners.append(listener)
        if self.pipeline.info:
            listener.connected(self.pipeline.info)

    def remove_listener(self, listener: Listener) -> None:
        self._listeners.remove(listener)

    async def reconfigure(self, settings: Settings, model: Model | None) -> None:
        """Stop the car and start afresh on these. After a UserError nothing has changed."""
        async with self._reconfiguring:
            old, pipeline = self.settings, self.pipeline
            source = source_for(settings, model)
            car = self.car if settings.car == old.car else make_car(settings.car)
            new_source, new_car = settings.source != old.source, car is not self.car
            self._check(settings, model, against_stream=not new_source)
            cards = [each and each.card for each in (model, pipeline.model)]
            if new_source or new_car or cards[0] != cards[1]:
                pipeline.gate.fire(Event.DISARM, "the headset, car or model was changed")
            pipeline.set_trouble("settings", "the settings are changing")
            self.poll()
            for name in ["headset"] * new_source + ["car"] * new_car:
                await self._tasks.cancel(name)
            self._acquisition.outlast_mistakes()
            pipeline.configure(model, settings, real_car=not car.simulated)
            if new_source:
                self.source = source
                self._tasks.start("headset", self._acquisition.run(source))
            elif pipeline.info:
                pipeline.connect(pipeline.info, self._clock())
            if new_car:
                self._actuator = Actuator(car)
                self._tasks.start("car", self._actuator.run(self.poll))
            pipeline.set_trouble("settings", None)
            self.poll()
            self._reconfigured.set()
            self._reconfigured.clear()

    async def until_changed(self, section: str) -> None:
        """Wait until that section of the settings is no longer what it is now."""
        before = getattr(self.settings, section)
        while getattr(self.settings, section) == before:
            await self._reconfigured.wait()

    def status(self) -> dict[str, Any]:
        self.poll()
        pipeline, decision = self.pipeline, self.decision
        car = self._actuator.status()
        return {
            "gate": str(pipeline.gate.state),
            "reason": self._reason(),
            "intent": decision.intent,
            "command": decision.command,
            "offer": decision.offer,
            "probabilities": status.probabilities(pipeline),
            "warnings": self._all_warnings(),
            "headset": status.headset_status(pipeline),
            "car": status.car_status(
                self.settings.car.device, car, connected=self._actuator.connected
            ),
            "model": status.model_status(pipeline),
        }

    def poll(self) -> None:
        """Let the gate see the car and the time. This can stop the car, and never moves it."""
        self._act(self.pipeline.poll(self._clock()))

    def _stop_for_good(self) -> None:
        self._actuator.retire()
        self._ending = True
        with suppress(OSError):  # the log may be what has failed
            self.inhibit("ending", _ENDING)

    def _check(self, settings: Settings, model: Model | None, *, against_stream: bool) -> None:
        trial = Pipeline(model, settings)
        if against_stream and self.pipeline.info:
            trial.connect(self.pipeline.info)

    def _act(self, decision: Decision | None) -> None:
        """Every decision passes here, and meets the car's own state before its wheels."""
        pipeline, car = self.pipeline, self._actuator.status()
        pipeline.set_trouble("car", car.trouble)
        if car.stop_pressed and pipeline.gate.state is not State.STOPPED:
            pipeline.gate.fire(Event.STOP, "emergency stop from the button on the car")
        if car.trouble or car.stop_pressed:
            decision = pipeline.poll(self._clock())
        if decision:
            self._actuator.apply(decision)
            self.decision = decision
        state, reason = pipeline.gate.state, self._reason()
        self._latch.store(state is State.STOPPED)  # before the log, which can block or fail
        self._announcer.command(self.decision.command, self.decision.t_s)
        if self._announcer.gate(state, reason):
            for listener in self._listeners.copy():
                listener.gate_changed(str(state), reason)

    def _reason(self) -> str:
        if self._ending:
            return _ENDING
        return status.reason(self.pipeline, self.decision.command, self._actuator.status())

    def _all_warnings(self) -> list[str]:
        others = filter(None, (*self._warnings.values(), self._latch.trouble))
        return [*status.pipeline_warnings(self.pipeline), *others]

    async def _supervise(self) -> NoReturn:
        period_s, pinged_s = watchdog_period_s(), 0.0
        while True:
            await asyncio.sleep(_POLL_S)
            self.poll()
            self._announcer.warnings(self._all_warnings())
            now_s = self._clock()
            if now_s - pinged_s >= period_s and not self.pipeline.is_hung(now_s):
                pinged_s = now_s
                notify(WATCHDOG=1)
