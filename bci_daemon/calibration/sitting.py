"""One sitting, from the signal check to the last trial. No I/O, and no clock of its own.

Times count the samples that have arrived, and stand still unless the stage is RUNNING. A phase
begins when a screen says that it shows it, not when it is asked to.
"""

from collections import deque
from collections.abc import Sequence
from enum import StrEnum
from random import Random
from typing import Protocol

from bci_daemon.calibration.timetable import Phase, Segment, rest, seconds_of
from bci_daemon.pipeline.signal.blocks import ticks

_CLEAN_S = 2.0  # of signal, before trials start or go on
_LEAD_IN = Segment(None, (rest(4.0),))  # refills the model's window after a gap
_LASTING_TROUBLE_S = 2.0  # interrupts even a rest
_REACTION_S = 0.5  # eyes move to a cue, or close, and that spoils nothing
_LATE_S = 1.0  # a screen that answers later than this gives no trustworthy onset
_GONE_S = 5.0  # a screen that has not answered by then is taken to be closed
_KEY_RANGE_S = (1.0, 10.0)  # of a take
_UNANSWERED_S = 60.0
_HALF_A_DECISION_S = 0.05  # phases end at the nearest decision, not the next


class Stage(StrEnum):
    CHECKING = "checking"
    RUNNING = "running"
    PAUSED = "paused"
    OVER = "over"


class Notes(Protocol):
    """Where the cues are written down."""

    def cue(self, label: str, onset_s: float, duration_s: float) -> None: ...

    def withdraw_cue(self, onset_s: float) -> None: ...


class Sitting:
    def __init__(
        self,
        segments: Sequence[Segment],
        notes: Notes,
        rng: Random,
        *,
        delay_s: float = 0.0,
        screen: int = 0,
    ) -> None:
        """`delay_s` is the headset's own, and `screen` the number of the first screen."""
        self.stage = Stage.CHECKING
        self.screen = screen  # counts everything that there has been to show
        self.note = ""  # why the trials were last interrupted
        self.planned = sum(segment.command is not None for segment in segments)
        self.kept = self.spoiled = 0
        self._queue = deque(segments)  # the first is under way
        self._notes = notes
        self._rng = rng
        self._delay_s = delay_s
        self._step = 0
        self._asked_s = 0.0
        self._shown_s: float | None = None
        self._action_s: float | None = None  # the onset of this segment's action, once recorded
        self._clean_ticks = self._troubled_ticks = 0

    @property
    def phase(self) -> Phase | None:
        return self._queue[0].phases[self._step] if self.stage is Stage.RUNNING else None

    @property
    def command(self) -> str | None:
        return self._queue[0].command if self.stage is Stage.RUNNING else None

    @property
    def awaits_screen(self) -> bool:
        return self.stage is Stage.RUNNING and self._shown_s is None

    @property
    def remaining(self) -> tuple[Segment, ...]:
        return tuple(self._queue)

    def elapsed_s(self, now_s: float) -> float:
        """How long the present phase has been on show."""
        return 0.0 if self._shown_s is None else now_s - self._shown_s

    def judge(self, trouble: str | None, now_s: float) -> None:
        """The signal's quality, once for each decision."""
        self._clean_ticks = 0 if trouble else self._clean_ticks + 1
        self._troubled_ticks = self._troubled_ticks + 1 if trouble else 0
        if self.stage is Stage.CHECKING and self._clean_ticks >= ticks(_CLEAN_S):
            self.stage, self.note = Stage.RUNNING, ""
            if self._queue[0].command:
                self._queue.appendleft(_LEAD_IN)
            self._ask(0, now_s)
        elif trouble and (phase := self.phase):
            acting = phase.action and self.elapsed_s(now_s) > _REACTION_S + self._delay_s
            if acting or self._troubled_ticks >= ticks(_LASTING_TROUBLE_S):
                self.interrupt(trouble, now_s)

    def samples_lost(self, reason: str, now_s: float) -> None:
        """A trial with a hole in it is never kept, however early the hole."""
        if self._is_acting():
            self.reject(reason, now_s)

    def advance(self, now_s: float) -> None:
        if (phase := self.phase) is None:
            return
        elapsed_s = self.elapsed_s(now_s) + _HALF_A_DECISION_S
        if self._shown_s is None:
            if now_s - self._asked_s > _GONE_S:
                self.pause("the screen has stopped showing the cues", now_s)
        elif not phase.keyed:
            if elapsed_s >= phase.seconds:
                self._next(now_s)
        elif phase.action and elapsed_s >= _KEY_RANGE_S[1]:
            self._next(now_s)
        elif elapsed_s >= _UNANSWERED_S:
            self.pause("no key was pressed for a minute", now_s)

    def shown(self, screen: int, now_s: float) -> None:
        if screen == self.screen and self.awaits_screen and (phase := self.phase):
            self._shown_s = now_s
            if phase.action and now_s - self._asked_s > _LATE_S:
                self.interrupt("the screen showed the cue late", now_s)

    def press(self, now_s: float) -> None:
        phase = self.phase
        if phase and phase.keyed and phase.picture != "question" and not self.awaits_screen:
            too_soon = phase.action and self.elapsed_s(now_s) < _KEY_RANGE_S[0]
            if not too_soon:
                self._next(now_s)

    def answer(self, command: str, now_s: float) -> None:
        if self.phase and self.phase.picture == "question":
            if command == self.command:
                self._next(now_s)
            else:
                self.reject("the last cue was misremembered", now_s)

    def reject(self, reason: str, now_s: float) -> None:
        """Spoil the trial under way, even if its action is over."""
        if self.command and (self._action_s is not None or self._is_acting()):
            self._record(now_s)
            self._repeat(reason)
            self._leave(Stage.CHECKING)

    def interrupt(self, reason: str, now_s: float) -> None:
        """Go back to the signal check, which ends by itself."""
        self._clean_ticks = 0
        if self._is_acting():
            self.reject(reason, now_s)
        elif self.stage is Stage.RUNNING:
            self.note = reason
            self._break_off(now_s)
            self._leave(Stage.CHECKING)

    def pause(self, reason: str, now_s: float) -> None:
        if self.stage in (Stage.CHECKING, Stage.RUNNING):
            self.note = reason
            self._break_off(now_s)
            self._leave(Stage.PAUSED)

    def resume(self) -> None:
        if self.stage is Stage.PAUSED:
            self.note = ""
            self._leave(Stage.CHECKING)

    def end(self, now_s: float) -> None:
        self._break_off(now_s)
        self._leave(Stage.OVER)

    def _is_acting(self) -> bool:
        return bool(self.phase and self.phase.action) and not self.awaits_screen

    def _ask(self, step: int, now_s: float) -> None:
        self._step, self._asked_s, self._shown_s = step, now_s, None
        self.screen += 1

    def _record(self, end_s: float) -> None:
        """The samples that answer a cue arrive one headset's delay after it was shown."""
        if (phase := self.phase) and phase.label and self._shown_s is not None:
            onset_s = self._shown_s + self._delay_s
            if end_s > onset_s:
                self._notes.cue(phase.label, onset_s, end_s - onset_s)
                if phase.action:
                    self._action_s = onset_s

    def _next(self, now_s: float) -> None:
        has_next_phase = self._step + 1 < len(self._queue[0].phases)
        recording_goes_on = has_next_phase or len(self._queue) > 1
        self._record(now_s + self._delay_s if recording_goes_on else now_s)
        if has_next_phase:
            self._ask(self._step + 1, now_s)
            return
        self._keep()
        if self._queue:
            self._ask(0, now_s)
        else:
            self._leave(Stage.OVER)

    def _keep(self) -> None:
        self.kept += self._queue.popleft().command is not None
        self._action_s = None

    def _withdraw(self) -> None:
        if self._action_s is not None:
            self._notes.withdraw_cue(self._action_s)
        self._action_s = None

    def _repeat(self, reason: str) -> None:
        """At a random later place, but not for ever: a sitting takes twice its time at most."""
        self._withdraw()
        segment = self._queue.popleft()
        self.spoiled += 1
        self.note = f"that trial was spoiled: {reason}"
        if self.spoiled <= self.planned:
            self._queue.insert(self._rng.randint(0, max(0, len(self._queue) - 1)), segment)

    def _break_off(self, now_s: float) -> None:
        """What is under way starts again later, unless the part that counts is over."""
        if self.stage is not Stage.RUNNING:
            return
        segment, was_acting = self._queue[0], self._is_acting()
        self._record(now_s)
        rested = segment.command is None and self.elapsed_s(now_s) > seconds_of([segment]) / 2
        if was_acting:
            self._withdraw()
        elif self._action_s is not None or rested:
            self._keep()

    def _leave(self, stage: Stage) -> None:
        self.stage = stage if self._queue else Stage.OVER
        self._clean_ticks = 0
        self._ask(0, 0.0)
