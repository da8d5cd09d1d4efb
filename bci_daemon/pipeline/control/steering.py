"""Turns the vote's intent into the car's order, once for each decision."""

from collections.abc import Iterable
from typing import Protocol

from bci_daemon.config.schema import SteeringSettings
from bci_daemon.pipeline.signal.blocks import ticks
from bci_daemon.vocabulary import MOVES, REST, SELECT, STOP

_VOTE_MEMORY_S = 1.0
_EARLY_CLOSURE_S = 0.4  # the decoder is as often quicker than its median delay as slower


class Steering(Protocol):
    @property
    def offer(self) -> str | None:
        """The command that a switch would now select."""

    @property
    def capped(self) -> bool:
        """Whether a vote to move is being refused for having lasted too long."""

    def update(self, intent: str, *, may_start: bool = True) -> str:
        """A move, or stop."""


def _step_ticks(settings: SteeringSettings, move: str) -> int:
    return ticks(settings.turn_s if move in ("left", "right") else settings.drive_s)


class Stepping:
    """A vote buys one action. The same one is bought again only by signal newer than that vote."""

    offer = None
    capped = False

    def __init__(self, settings: SteeringSettings, window_s: float) -> None:
        self._settings = settings
        self._renewal_ticks = ticks(window_s + _VOTE_MEMORY_S)
        self._move = STOP
        self._age_ticks = self._length_ticks = 0

    def update(self, intent: str, *, may_start: bool = True) -> str:
        self._age_ticks += 1
        if intent in (STOP, SELECT):
            self._length_ticks = 0
        if self._age_ticks <= self._length_ticks:
            # The last of these decisions is the stop between two actions.
            return self._move if self._age_ticks < self._length_ticks else STOP
        spent = intent == self._move and self._age_ticks < self._renewal_ticks
        if intent not in MOVES or spent or not may_start:
            return STOP
        self._move, self._age_ticks = intent, 0
        self._length_ticks = _step_ticks(self._settings, intent)
        return intent


class Holding:
    """The car moves while the vote lasts, up to a cap that only a rest lifts."""

    offer = None

    def __init__(self, settings: SteeringSettings) -> None:
        self._cap_ticks = ticks(settings.max_hold_s)
        self._moved_ticks = 0
        self._order = STOP

    @property
    def capped(self) -> bool:
        return self._moved_ticks > self._cap_ticks

    def update(self, intent: str, *, may_start: bool = True) -> str:
        self._moved_ticks = self._moved_ticks + 1 if intent in MOVES else 0
        allowed = intent in MOVES and not self.capped and (may_start or intent == self._order)
        self._order = intent if allowed else STOP
        return self._order


class Scanning:
    """Offers each command in turn to one switch. While the car moves, the switch stops it."""

    capped = False

    def __init__(self, settings: SteeringSettings, delay_s: float) -> None:
        self._settings = settings
        self._delay_ticks = ticks(max(0.0, delay_s - _EARLY_CLOSURE_S))
        self._scanned_ticks = self._moving_ticks = 0
        self._move = STOP
        self._pressed = True  # a switch that is closed already selects nothing

    @property
    def offer(self) -> str | None:
        return None if self._pressed or self._moving_ticks else self._offered(self._scanned_ticks)

    def _offered(self, at_tick: int) -> str:
        scan = self._settings.scan
        return scan[at_tick // ticks(self._settings.scan_s) % len(scan)]

    def update(self, intent: str, *, may_start: bool = True) -> str:
        newly_pressed = intent == SELECT and not self._pressed
        self._pressed = intent == SELECT
        # The person answered what was on offer when they began, not what is now.
        began_tick = self._scanned_ticks - self._delay_ticks
        if self._moving_ticks:
            self._moving_ticks = 0 if newly_pressed or intent == STOP else self._moving_ticks - 1
        elif newly_pressed and may_start and began_tick >= 0:
            self._move = self._offered(began_tick)
            self._moving_ticks = _step_ticks(self._settings, self._move)
            if self._settings.mode == "hold" and self._move in ("forward", "backward"):
                self._moving_ticks = ticks(self._settings.max_hold_s)
        self._scanned_ticks = 0 if self.offer is None else self._scanned_ticks + 1
        return self._move if self._moving_ticks else STOP


def make_steering(
    settings: SteeringSettings, commands: Iterable[str], window_s: float, delay_s: float
) -> Steering:
    """Fresh steering for a model with these commands, window and median delay."""
    if set(commands) - {REST, STOP} == {SELECT}:
        return Scanning(settings, delay_s)
    return Stepping(settings, window_s) if settings.mode == "step" else Holding(settings)


def wheel_speeds(order: str, settings: SteeringSettings, cap: float) -> tuple[float, float]:
    """Left and right, from -1 to 1."""
    drive, turn = min(settings.drive_speed, cap), min(settings.turn_speed, cap)
    return {
        "forward": (drive, drive),
        "backward": (-drive, -drive),
        "left": (-turn, turn),
        "right": (turn, -turn),
        STOP: (0.0, 0.0),
    }[order]
