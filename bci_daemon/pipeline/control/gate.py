"""The safety gate: the one place that says whether the car may move."""

from enum import StrEnum


class State(StrEnum):
    DISARMED = "disarmed"
    ARMED = "armed"
    HOLDING = "holding"
    STOPPED = "stopped"


class Event(StrEnum):
    ARM = "arm"
    DISARM = "disarm"
    STOP = "stop"
    RESET = "reset"
    TROUBLE = "trouble"
    LASTING_TROUBLE = "lasting trouble"
    RESTED = "rested"  # clean signal, and a vote for rest that began after the trouble


# A pair that is not listed changes nothing.
TRANSITIONS = {
    (State.DISARMED, Event.ARM): State.ARMED,
    (State.DISARMED, Event.STOP): State.STOPPED,
    (State.ARMED, Event.DISARM): State.DISARMED,
    (State.ARMED, Event.STOP): State.STOPPED,
    (State.ARMED, Event.TROUBLE): State.HOLDING,
    (State.ARMED, Event.LASTING_TROUBLE): State.DISARMED,
    (State.HOLDING, Event.DISARM): State.DISARMED,
    (State.HOLDING, Event.STOP): State.STOPPED,
    (State.HOLDING, Event.LASTING_TROUBLE): State.DISARMED,
    (State.HOLDING, Event.RESTED): State.ARMED,
    (State.STOPPED, Event.RESET): State.DISARMED,
}


class Gate:
    """Follows the table, and turns the checks' results over time into its events."""

    def __init__(self, disarm_after_s: float, auto_arm_after_s: float | None) -> None:
        self.disarm_after_s = disarm_after_s
        self.auto_arm_after_s = auto_arm_after_s
        self.state = State.DISARMED
        self._cause = ""  # of the last change of state
        self._trouble: str | None = "starting"
        self._since_s: float | None = None  # when trouble last began or ended
        self._disarmed_by_operator = False

    @property
    def trouble(self) -> str | None:
        return self._trouble

    @property
    def reason(self) -> str:
        """Why the car may not move; empty when it may."""
        if self.state is State.ARMED:
            return ""
        if self.state is State.STOPPED:
            return f"{self._cause}; `bci reset` releases it"
        if self._trouble:
            return self._trouble
        if self.state is State.HOLDING:
            return f"waiting for a vote for rest after: {self._cause}"
        waiting = "arming shortly" if self._may_auto_arm() else "ready for `bci arm`"
        return f"{self._cause}; {waiting}" if self._cause else waiting

    def fire(self, event: Event, cause: str = "") -> None:
        if (self.state, event) in TRANSITIONS:
            self.state, self._cause = TRANSITIONS[self.state, event], cause

    def operate(self, event: Event, cause: str = "") -> None:
        """An operator's event. Arming is refused while there is trouble."""
        if event is Event.ARM and self._trouble:
            return
        if event is Event.DISARM:
            # Or auto_arm would undo it a moment later.
            self._disarmed_by_operator = True
        self.fire(event, cause)
        if self.state is State.ARMED:
            self._disarmed_by_operator = False
        if event is Event.RESET and self.state is State.DISARMED and not self._trouble:
            self._since_s = None

    def observe(self, trouble: str | None, now_s: float, *, rested: bool = False) -> None:
        """The result of all checks, each time there is one."""
        if self._since_s is None or bool(trouble) != bool(self._trouble):
            self._since_s = now_s
        self._trouble = trouble
        lasted_s = now_s - self._since_s
        if trouble and lasted_s >= self.disarm_after_s:
            self.fire(Event.LASTING_TROUBLE, f"disarmed after lasting trouble ({trouble})")
        elif trouble:
            self.fire(Event.TROUBLE, trouble)
        elif rested and self.state is State.HOLDING:
            self.fire(Event.RESTED)
        elif self._may_auto_arm() and lasted_s >= (self.auto_arm_after_s or 0.0):
            self.fire(Event.ARM)

    def _may_auto_arm(self) -> bool:
        return self.auto_arm_after_s is not None and not self._disarmed_by_operator
