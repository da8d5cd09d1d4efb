"""The three plain ways from a vote to a move: stepping, holding and scanning."""

from collections.abc import Iterable
from typing import Protocol

from bci_daemon.config.schema import SteeringSettings
from bci_daemon.pipeline.control.vote import Outcome, VoteResult
from bci_daemon.pipeline.signal.blocks import ticks
from bci_daemon.reasons import Kind, Reason
from bci_daemon.vocabulary import MOVES, REST, SELECT, STOP

MAX_STEPS_ON_ONE_VOTE = 5
_VOTE_MEMORY_S = 1.0
# When a closure began is known only roughly. The pause before each offer takes up that error:
# most of it counts for the offer that has ended, and the rest for the one that follows.
SCAN_PAUSE_S = 1.5
_EARLY_CLOSURE_S = 0.5
_FIRST_SIGN_S = 0.5  # from the start of a closure to the first window that leans towards it


class Steering(Protocol):
    @property
    def offer(self) -> str | None:
        """The command that a switch would now select."""

    @property
    def refusal(self) -> Reason | None:
        """Why a vote to move is not being followed."""

    def update(self, vote: VoteResult, *, fresh: bool) -> str:
        """A move, or stop; once for each decision. Without a `fresh` window nothing may start."""

    def halt(self) -> None:
        """Abandon the move under way. This lifts no limit: only rest does."""


def _step_ticks(settings: SteeringSettings, move: str) -> int:
    return ticks(settings.turn_s if move in ("left", "right") else settings.drive_s)


class Stepping:
    """A vote buys one step. The same one is bought again only by signal newer than that vote."""

    offer = None

    def __init__(self, settings: SteeringSettings, reach_s: float) -> None:
        self._settings = settings
        self._renewal_windows = ticks(reach_s + _VOTE_MEMORY_S)
        self._move = STOP
        self._ticks_left = self._windows_since_step = self._steps = 0

    @property
    def refusal(self) -> Reason | None:
        spent = self._steps >= MAX_STEPS_ON_ONE_VOTE and not self._ticks_left
        return Reason(Kind.STEP_LIMIT) if spent else None

    def update(self, vote: VoteResult, *, fresh: bool) -> str:
        self._windows_since_step += fresh
        if vote.outcome is Outcome.REST:
            self._steps = 0
        if vote.word in (STOP, SELECT):
            self._ticks_left = 0
        if self._ticks_left:
            self._ticks_left -= 1
            # The last of these decisions is the stop between two steps.
            return self._move if self._ticks_left else STOP
        if vote.word not in MOVES or not fresh or self.refusal:
            return STOP
        again = vote.word == self._move
        if again and self._windows_since_step < self._renewal_windows:
            return STOP
        self._steps = self._steps + 1 if again else 1
        self._move, self._windows_since_step = vote.word, 0
        self._ticks_left = _step_ticks(self._settings, self._move)
        return self._move

    def halt(self) -> None:
        self._ticks_left = 0


class Holding:
    """The car moves while the vote lasts, up to a limit that only rest lifts."""

    offer = None

    def __init__(self, settings: SteeringSettings) -> None:
        self._limit_ticks = ticks(settings.max_hold_s)
        self._moved_ticks = 0
        self._move = STOP

    @property
    def refusal(self) -> Reason | None:
        return Reason(Kind.HOLD_LIMIT) if self._moved_ticks > self._limit_ticks else None

    def update(self, vote: VoteResult, *, fresh: bool) -> str:
        if vote.outcome is Outcome.REST:
            self._moved_ticks = 0
        if vote.word in MOVES and (fresh or vote.word == self._move):
            self._moved_ticks += 1
            self._move = STOP if self.refusal else vote.word
        else:
            self._move = STOP
        return self._move

    def halt(self) -> None:
        self._move = STOP


class Scanning:
    """Offers each command in turn to one switch. While the car moves, the switch stops it."""

    refusal = None

    def __init__(self, settings: SteeringSettings, delay_s: float) -> None:
        self._settings = settings
        self._delay_ticks = ticks(delay_s)
        self._turn_ticks = ticks(SCAN_PAUSE_S + settings.scan_s)
        self._move = STOP
        self._scanned_ticks = self._moving_ticks = self._undecided_ticks = 0
        self._pressed = True  # a switch that is closed already selects nothing

    @property
    def offer(self) -> str | None:
        pausing = self._scanned_ticks % self._turn_ticks < ticks(SCAN_PAUSE_S)
        return None if pausing else self._command_at(self._scanned_ticks)

    def update(self, vote: VoteResult, *, fresh: bool) -> str:
        newly_pressed = vote.word == SELECT and not self._pressed
        if vote.word == SELECT or vote.outcome is Outcome.REST:
            self._pressed = vote.word == SELECT
        if self._moving_ticks:
            stopped = newly_pressed or vote.word == STOP
            self._moving_ticks = 0 if stopped else self._moving_ticks - 1
        elif newly_pressed and fresh:
            self._select()
        scanning = not (self._pressed or self._moving_ticks)
        self._scanned_ticks = self._scanned_ticks + 1 if scanning else 0
        self._undecided_ticks = 0 if vote.outcome is Outcome.REST else self._undecided_ticks + 1
        return self._move if self._moving_ticks else STOP

    def halt(self) -> None:
        self._scanned_ticks = self._moving_ticks = self._undecided_ticks = 0
        self._pressed = True

    def _select(self) -> None:
        """The person answered what was on offer when they began, not what is now."""
        took_ticks = max(self._delay_ticks, self._undecided_ticks + ticks(_FIRST_SIGN_S))
        began_tick = self._scanned_ticks - took_ticks - ticks(SCAN_PAUSE_S - _EARLY_CLOSURE_S)
        if began_tick < 0:  # before any offer, as when it was meant to stop the last move
            return
        self._move = self._command_at(began_tick)
        self._moving_ticks = _step_ticks(self._settings, self._move)
        if self._settings.mode == "hold" and self._move in ("forward", "backward"):
            self._moving_ticks = ticks(self._settings.max_hold_s)

    def _command_at(self, tick: int) -> str:
        scan = self._settings.scan
        return scan[tick // self._turn_ticks % len(scan)]


def make_steering(
    settings: SteeringSettings, commands: Iterable[str], reach_s: float, delay_s: float
) -> Steering:
    """For a model with these commands, whose vote reaches this far back and takes this long."""
    if set(commands) - {REST, STOP} == {SELECT}:
        return Scanning(settings, delay_s)
    return Stepping(settings, reach_s) if settings.mode == "step" else Holding(settings)


def wheel_speeds(command: str, settings: SteeringSettings, cap: float) -> tuple[float, float]:
    """Left and right, from -1 to 1."""
    drive, turn = min(settings.drive_speed, cap), min(settings.turn_speed, cap)
    return {
        "forward": (drive, drive),
        "backward": (-drive, -drive),
        "left": (-turn, turn),
        "right": (turn, -turn),
        STOP: (0.0, 0.0),
    }[command]
