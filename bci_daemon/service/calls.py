"""Calls for help: when one begins, and the command that carries it to a phone or a bell."""

import asyncio
import math
import time
from collections.abc import Callable
from dataclasses import dataclass
from enum import StrEnum
from typing import NoReturn

from bci_daemon.config.schema import HelpSettings
from bci_daemon.pipeline.control.gate import Permission, State
from bci_daemon.pipeline.pipeline import Pipeline
from bci_daemon.reasons import Kind
from bci_daemon.service.programs import run_program

LOW_BATTERY_PERCENT = 15
_CHARGED_PERCENT = 30  # a failing battery's figure wavers, and must not call at every dip
# Trouble has passed only once the person has had the time to call by themselves, or has driven.
_RECOVERED_S = 10.0
_COMMAND_LIMIT_S = 30.0
_RETRY_S = 10.0
_LOOK_S = 0.5


class Caller(StrEnum):
    PERSON = "person"
    TROUBLE = "trouble"
    BATTERY = "battery"
    RESTART = "restart"  # nobody had answered when the daemon last ended


@dataclass(frozen=True, slots=True)
class Call:
    cause: Caller
    text: str
    since: float  # Unix time


class Calls:
    """A call stands until a helper answers it, even if its cause has passed."""

    def __init__(self, *, unanswered: bool, in_use: bool) -> None:
        self.call: Call | None = None
        self.in_use = in_use  # the car was armed, and no helper has stopped or disarmed it since
        self._held_s = 0.0  # in this spell of trouble, without its short breaks
        self._was_held = False
        self._last_held_s = -math.inf
        self._called_for: set[Caller] = set()  # one call for each spell of trouble or low battery
        if unanswered:
            self._begin(Caller.RESTART, "a call for help from before the restart is unanswered")

    def person_asks(self) -> None:
        self.call = None  # their own call says more than any that stands
        self._begin(Caller.PERSON, "the person asks for help")

    def answer(self) -> None:
        self.call = None

    def begin_afresh(self) -> None:
        """For another person."""
        self.call, self._held_s = None, 0.0
        self.in_use = self._was_held = False
        self._called_for.clear()

    def watch(self, pipeline: Pipeline, now_s: float, *, moving: bool) -> None:
        """Call for someone who cannot. A car that nobody has armed has nobody in it to call for."""
        gate, after_s = pipeline.gate, pipeline.settings.help.trouble_after_s
        lapsed = self.in_use and gate.permission is Permission.NOT_GIVEN
        self.in_use = lapsed or gate.permission is Permission.GIVEN
        # Parked, someone may be asleep, and then rest never wins a vote.
        well = gate.state is State.ARMED or (gate.parked and not (gate.trouble or lapsed))
        if well or not self.in_use:
            self._was_held = False
            if moving or not self.in_use or now_s - self._last_held_s >= _RECOVERED_S:
                self._held_s = 0.0
                self._called_for.discard(Caller.TROUBLE)
        else:
            self._held_s += now_s - self._last_held_s if self._was_held else 0.0
            self._was_held, self._last_held_s = True, now_s
            if self._held_s >= after_s:
                why = gate.reason or Kind.NOT_ARMED.message
                self._begin_once(Caller.TROUBLE, f"the car has been held for {after_s:g} s: {why}")
        battery_percent = pipeline.battery_percent
        if battery_percent is not None and battery_percent >= _CHARGED_PERCENT:
            self._called_for.discard(Caller.BATTERY)
        elif battery_percent is not None and battery_percent <= LOW_BATTERY_PERCENT and self.in_use:
            self._begin_once(Caller.BATTERY, "the headset's battery is low")

    async def ring(
        self, settings: Callable[[], HelpSettings], warn: Callable[[str | None], None]
    ) -> NoReturn:
        """Run `help.command` for each call, and again until it is answered."""
        clock = asyncio.get_running_loop().time
        rung, due_s = None, 0.0
        while True:
            await asyncio.sleep(_LOOK_S)
            call, command = self.call, settings().command
            if call and command and (call is not rung or clock() >= due_s):
                variables = {"BCI_CALL_CAUSE": call.cause, "BCI_CALL_TEXT": call.text}
                failure = await run_program(command, variables, _COMMAND_LIMIT_S)
                warn(failure and f"help.command {failure}, so the call may have reached nobody")
                rung, due_s = call, clock() + (_RETRY_S if failure else settings().repeat_s)

    def _begin_once(self, cause: Caller, text: str) -> None:
        if cause not in self._called_for:
            self._called_for.add(cause)
            self._begin(cause, text)

    def _begin(self, cause: Caller, text: str) -> None:
        self.call = self.call or Call(cause, text, round(time.time(), 1))
