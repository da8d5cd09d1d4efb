"""Joins a headset, the pipeline and a car."""

import asyncio
import time
from collections.abc import Callable, Coroutine
from contextlib import suppress
from functools import partial
from pathlib import Path
from typing import Any, NoReturn

from bci_daemon.car.base import IDLING_BELOW, Car
from bci_daemon.car.factory import make_car
from bci_daemon.config.schema import Settings
from bci_daemon.errors import UserError
from bci_daemon.folders import state_folder
from bci_daemon.pipeline.control.gate import Event, Origin, Permission, State
from bci_daemon.pipeline.decoding.model import Model
from bci_daemon.pipeline.pipeline import Decision, Pipeline
from bci_daemon.reasons import Kind, Reason
from bci_daemon.recordings.people import Person
from bci_daemon.service.announcer import Announcer, notify, watchdog_period_s
from bci_daemon.service.calls import LOW_BATTERY_PERCENT, Calls
from bci_daemon.service.changes import Changes
from bci_daemon.service.connections import Acquisition, Actuator
from bci_daemon.service.drivers import Driver
from bci_daemon.service.listener import Listener
from bci_daemon.service.markers import Marker, Markers
from bci_daemon.service.snapshot import CarState, HeadsetState, Snapshot, VoteState
from bci_daemon.service.tasks import Tasks
from bci_daemon.sources.base import Source
from bci_daemon.sources.factory import make_source
from bci_daemon.stream import Flash

OPERATIONS = {"arm": "armed", "disarm": "disarmed", "stop": "emergency stop", "reset": "reset"}
_HELP = "help"  # the menu's item
_POLL_S = 0.125  # a little longer than the time between two decisions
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


def _suit_simulated_person(source: Source, model: Model) -> None:
    from bci_daemon.sources.simulated import person_behind

    if person := person_behind(source):
        person.paradigm, person.flicker_hz = model.card.paradigm, model.card.flicker_hz


def _person_in(settings: Settings) -> Person | None:
    name = settings.recording.person
    return Person.named(name, settings.recording.folder) if name else None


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
        helper_arms: bool = False,
        driver: Driver | None = None,
    ) -> None:
        """`helper_arms` is `--arm`: unlike `safety.auto_arm`, it ends an earlier disarming.

        `driver` is what the settings and the model came from, if not straight from a config.
        """
        driver = driver or Driver(settings, settings, model)
        self.state_folder = latch_folder or state_folder()
        self.source = source or source_for(settings, model)
        self._actuator = Actuator(car or make_car(settings.car))
        self._markers = Markers(self.state_folder)
        stored = self._markers.on_disk
        if driver.follows_another:
            stored = (stored | {Marker.DISARMED}) - {Marker.PARKED, Marker.CALLING, Marker.IN_USE}
        permission = Permission.stored(
            stopped=Marker.STOPPED in stored,
            withdrawn=Marker.DISARMED in stored and not helper_arms,
        )
        self.pipeline = Pipeline(
            model,
            settings,
            real_car=not self.car.simulated,
            permission=permission,
            parked=Marker.PARKED in stored,
        )
        self.pipeline.set_can_store_stop(self._markers.trouble is None)
        self.decision = Decision(0.0, State.DISARMED, "starting")
        self._calls = Calls(unanswered=Marker.CALLING in stored, in_use=Marker.IN_USE in stored)
        self.clock = clock
        self._listeners: list[Listener] = []
        self._warnings: dict[str, str] = {}
        self._announcer = Announcer(self._listeners)
        self._acquisition = Acquisition(
            self.pipeline, clock, self._sense, self._act, self._listeners
        )
        self._tasks = Tasks(first=self._stop_for_good)
        self._deciding = asyncio.Event()
        self._reconfigured = asyncio.Event()
        self._reconfiguring = asyncio.Lock()
        self.person = _person_in(settings)  # who drives
        self.changes = Changes(self, driver)
        self.is_calibrating = False
        if driver.choice.person:  # no file says so, and a helper needs the daemon to choose again
            self._acquisition.outlast_mistakes()

    @property
    def settings(self) -> Settings:
        return self.pipeline.settings

    @property
    def car(self) -> Car:
        return self._actuator.car

    async def run(self, *companions: Companion) -> None:
        self.poll()
        self.changes.store()  # only now that a change of person has been stored as a disarming
        ring = self._calls.ring(lambda: self.settings.help, partial(self.warn, "help"))
        self._tasks.start("calls", ring)
        self._tasks.start("car", self._actuator.run(self.poll))
        self._tasks.start("headset", self._acquisition.run(self.source))
        self._tasks.start("person", self.changes.watch())
        self._tasks.start("supervision", self._supervise())
        for number, companion in enumerate(companions):
            self._tasks.start(f"companion {number}", companion(self))
        await self._tasks.until_ended(_CLOSING_S)
        self._calls.in_use = False  # it was asked to end, so a helper is at hand
        self._store(self.clock())

    def shut_down(self) -> None:
        self._tasks.end()

    def operate(self, operation: str, origin: str) -> None:
        """One of OPERATIONS, from such as "the console". Raises UserError if it is refused."""
        event = Event(operation)
        if event is Event.RESET:
            self.car.clear_stop()
        self._operate(event, f"{OPERATIONS[operation]} from {origin}")
        state, reason = self.decision.gate, self.decision.reason
        if event is Event.ARM and (self.pipeline.gate.trouble or state is State.STOPPED):
            raise UserError(f"Not armed: {reason}", "Arm again when that has passed.")
        marker = {Event.STOP: Marker.STOPPED, Event.DISARM: Marker.DISARMED}.get(event)
        if marker and marker not in self._markers.on_disk:
            raise UserError(
                f"The car is {state}, but that will not outlast a restart",
                f"{self._markers.trouble} The daemon goes on trying.",
            )

    def end_move(self, cause: str) -> None:
        """Stop the car, without disarming, until the person has rested."""
        self._act(self.pipeline.end_move(cause, self.clock()))

    def flashed(self, key: str, at_s: float) -> None:
        """A key lit up at this time of `clock`."""
        pipeline = self.pipeline
        t_s = pipeline.sample_time_s(at_s)
        if t_s is None or not (pipeline.decoder and pipeline.info):
            return
        pipeline.flashed([Flash(t_s, key)])
        lead_s = t_s - pipeline.decoder.samples_seen / pipeline.info.rate_hz
        for listener in self._listeners.copy():
            listener.flashed(key, lead_s)

    def answer_call(self) -> None:
        """A helper has heard the call for help."""
        self._calls.answer()
        self.poll()

    def inhibit(self, origin: Origin, reason: Reason | None) -> None:
        """Keep the car still, and refuse arming, until the reason is withdrawn with None."""
        self.pipeline.set_trouble(origin, reason)
        if origin is Origin.CALIBRATION:
            self.is_calibrating = reason is not None
        self.poll()

    def disarm(self, cause: str) -> None:
        """Unlike a helper's, this does not fail if it cannot be stored."""
        self._operate(Event.DISARM, cause)

    def borrow_decoder(self, model: Model | None, electrodes: tuple[str, ...]) -> None:
        """For calibration: listeners get this model's readings, and nothing can move the car."""
        self.pipeline.borrowed = model, electrodes
        self._restart_decoder()

    def return_decoder(self) -> None:
        if self.pipeline.borrowed:
            self.pipeline.borrowed = None
            self._restart_decoder()

    def announce(self, event: str, **facts: Any) -> None:
        """Tell the log and `bci events`."""
        self._announcer.announce(event, **facts)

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
            self.check(settings, model)
            cards = [each and each.card for each in (model, pipeline.model)]
            if (person := _person_in(settings)) != self.person:
                self._end_turn()
            elif new_source or new_car or cards[0] != cards[1]:
                self._operate(Event.DISARM, "the headset, car or model was changed")
            self.inhibit(Origin.SETTINGS, Reason(Kind.RELOADING))
            for name in ["headset"] * new_source + ["car"] * new_car:
                await self._tasks.cancel(name)
            self._acquisition.outlast_mistakes()
            pipeline.configure(model, settings, real_car=not car.simulated)
            self.person = person
            if model and not new_source and settings.source.device == "sim":
                _suit_simulated_person(self.source, model)
            if new_source:
                self.source = source
                self._tasks.start("headset", self._acquisition.run(source))
            elif pipeline.info:
                pipeline.connect(pipeline.info, self.clock())
            if new_car:
                self._actuator = Actuator(car)
                self._tasks.start("car", self._actuator.run(self.poll))
            self._announce_settings(old)
            self.inhibit(Origin.SETTINGS, None)
            self._reconfigured.set()
            self._reconfigured.clear()

    async def until_changed(self, section: str) -> None:
        """Wait until that section of the settings is no longer what it is now."""
        before = getattr(self.settings, section)
        while getattr(self.settings, section) == before:
            await self._reconfigured.wait()

    @property
    def snapshot(self) -> Snapshot:
        pipeline = self.pipeline
        return Snapshot(
            decision=self.decision,
            reason=self._reason(),
            vote=VoteState.of(pipeline),
            headset=HeadsetState.of(pipeline),
            car=CarState(
                self.settings.car.device, self._actuator.connected, self._actuator.status()
            ),
            person=self.person.name if self.person else None,
            model=pipeline.model,
            unfit=pipeline.unfit,
            call=self._calls.call,
            warnings=self._all_warnings(),
        )

    def status(self) -> dict[str, Any]:
        self.poll()
        return self.snapshot.as_json()

    def poll(self) -> None:
        """Let the gate see the car and the time. This can stop the car, and never moves it."""
        self._act(self.pipeline.poll(self.clock()))

    def _stop_for_good(self) -> None:
        self._actuator.retire()
        with suppress(OSError):  # the log may be what has failed
            self.inhibit(Origin.DAEMON, Reason(Kind.ENDING))

    def check(self, settings: Settings, model: Model | None) -> None:
        """Raises UserError if they do not suit each other, or the headset."""
        trial = Pipeline(model, settings)
        if settings.source == self.settings.source and self.pipeline.info:
            trial.connect(self.pipeline.info)

    def _end_turn(self) -> None:
        """The next person inherits nothing. The helper who changes them has answered any call."""
        self._operate(Event.DISARM, "the person was changed")
        self.pipeline.gate.wake()
        self._calls.begin_afresh()
        self.poll()

    def _announce_settings(self, old: Settings) -> None:
        new = {"person": self.settings.recording.person != old.recording.person}
        new |= {key: value != getattr(old, key) for key, value in self.settings}
        self.announce("settings", **self._who(), changed=[key for key in new if new[key]])

    def _who(self) -> dict[str, str | None]:
        model = self.pipeline.model
        return {"person": self.settings.recording.person, "model": model.name if model else None}

    def _restart_decoder(self) -> None:
        try:
            if self.pipeline.info:
                self.pipeline.connect(self.pipeline.info, self.clock())
        except UserError as error:  # another headset has come meanwhile, and does not suit
            self.pipeline.disconnect(str(error))
        self.poll()

    def _operate(self, event: Event, cause: str) -> None:
        self._act(self.pipeline.operate(event, cause, self.clock()))

    def _sense(self) -> None:
        self.pipeline.sense(self._actuator.status().ranges)
        self._deciding.set()

    def _act(self, decision: Decision | None) -> None:
        """Every decision passes here, and meets the car's own state before its wheels."""
        pipeline, car, now_s = self.pipeline, self._actuator.status(), self.clock()
        chosen = decision and decision.chosen
        pipeline.set_trouble(Origin.CAR, car.trouble)
        if car.stop_pressed:
            decision = pipeline.operate(
                Event.STOP, "emergency stop from the button on the car", now_s
            )
        elif car.trouble:
            decision = pipeline.poll(now_s)
        if decision:
            self._actuator.apply(decision)
            self.decision = decision
        if chosen == _HELP:
            self._calls.person_asks()
        self._store(now_s)  # before the log, which can block or fail
        if chosen:
            self.announce("choice", name=chosen)
        if self._announcer.is_new_command(self.decision):
            self._announcer.command(self.decision, VoteState.of(pipeline).evidence, self._who())
        self._announcer.gate(self.decision, self._reason())
        self._announcer.call(self._calls.call)

    def _store(self, now_s: float) -> None:
        permission = self.pipeline.gate.permission
        facts = {
            Marker.STOPPED: permission.stopped,
            Marker.DISARMED: permission.withdrawn,
            Marker.PARKED: self.decision.parked,
            Marker.CALLING: self._calls.call,
            Marker.IN_USE: self._calls.in_use,
        }
        self._markers.store({marker for marker, true in facts.items() if true}, now_s)
        self.pipeline.set_can_store_stop(self._markers.trouble is None)

    def _reason(self) -> Reason | None:
        blocked = min(self.decision.wheels) >= IDLING_BELOW and self._actuator.status().obstacle
        return self.pipeline.reason or (Reason(Kind.OBSTACLE) if blocked else None)

    def _all_warnings(self) -> tuple[str, ...]:
        pipeline, warnings = self.pipeline, []
        if pipeline.unfit and pipeline.settings.safety.allow_unfit_model:
            cap = f"safety.allow_unfit_model caps the speed at {pipeline.speed_cap:.0%}"
            warnings.append(f"{pipeline.unfit}; {cap}")
        elif pipeline.unfit:
            warnings.append(f"{pipeline.unfit}; it may drive only the simulated car")
        if pipeline.info and pipeline.info.simulated:
            warnings.append("the EEG is simulated")
        if pipeline.battery_percent is not None and pipeline.battery_percent <= LOW_BATTERY_PERCENT:
            warnings.append("the headset's battery is low")
        if pipeline.reading and (advice := pipeline.reading.quality.advice):
            warnings.append(advice)
        for side in self._actuator.status().faulty_sonars:
            warnings.append(f"the {side} sonar does not answer; check its wires and power")
        return (*warnings, *filter(None, (*self._warnings.values(), self._markers.trouble)))

    async def _supervise(self) -> NoReturn:
        period_s, pinged_s = watchdog_period_s(), 0.0
        while True:
            # Waking costs more CPU than the work does, so this rides on each decision.
            with suppress(TimeoutError):
                async with asyncio.timeout(_POLL_S):
                    await self._deciding.wait()
            self._deciding.clear()
            if self._markers.stopped_from_outside():
                self._operate(Event.STOP, "emergency stop from the command line")
            self._calls.watch(self.pipeline, self.clock(), moving=any(self.decision.wheels))
            self.poll()
            self._announcer.warnings(self._all_warnings())
            now_s = self.clock()
            if now_s - pinged_s >= period_s and not self.pipeline.is_hung(now_s):
                pinged_s = now_s
                notify(WATCHDOG=1)
