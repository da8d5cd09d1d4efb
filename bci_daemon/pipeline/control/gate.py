"""The safety gate: the one place that says whether the car may move.

It may when four things are true at once. A helper permits it, nothing is in trouble, the person
has rested since the last interruption, and they have not parked. Only the first ever needs a
helper, so nothing that passes by itself can strand the person.
"""

from enum import StrEnum

from bci_daemon.config.schema import SafetySettings
from bci_daemon.reasons import Kind, Reason

PARK_AFTER_S = 20.0  # of trouble: whoever comes back from that may not be thinking of the car


class State(StrEnum):
    """What the log, the status and the pages call the gate."""

    DISARMED = "disarmed"
    ARMED = "armed"
    HOLDING = "holding"  # in trouble, or not yet rested after trouble or arming
    STOPPED = "stopped"


class Permission(StrEnum):
    NOT_GIVEN = "not given"
    GIVEN = "given"
    WITHDRAWN = "withdrawn"  # by a helper, so only a helper can give it again
    STOPPED = "stopped"
    STOPPED_AND_WITHDRAWN = "stopped and withdrawn"

    @classmethod
    def stored(cls, *, stopped: bool, withdrawn: bool) -> "Permission":
        """After a restart, which a refusal outlasts and an arming does not."""
        if stopped:
            return cls.STOPPED_AND_WITHDRAWN if withdrawn else cls.STOPPED
        return cls.WITHDRAWN if withdrawn else cls.NOT_GIVEN

    @property
    def stopped(self) -> bool:
        return self in (Permission.STOPPED, Permission.STOPPED_AND_WITHDRAWN)

    @property
    def withdrawn(self) -> bool:
        return self in (Permission.WITHDRAWN, Permission.STOPPED_AND_WITHDRAWN)


class Event(StrEnum):
    # A helper's
    ARM = "arm"
    DISARM = "disarm"
    STOP = "stop"
    RESET = "reset"
    # The gate's own
    AUTO_ARM = "auto_arm"
    LASTING_TROUBLE = "lasting trouble"


# A pair that is not listed changes nothing.
TRANSITIONS = {
    (Permission.NOT_GIVEN, Event.ARM): Permission.GIVEN,
    (Permission.NOT_GIVEN, Event.AUTO_ARM): Permission.GIVEN,
    (Permission.NOT_GIVEN, Event.DISARM): Permission.WITHDRAWN,
    (Permission.NOT_GIVEN, Event.STOP): Permission.STOPPED,
    (Permission.GIVEN, Event.DISARM): Permission.WITHDRAWN,
    (Permission.GIVEN, Event.LASTING_TROUBLE): Permission.NOT_GIVEN,
    (Permission.GIVEN, Event.STOP): Permission.STOPPED,
    (Permission.WITHDRAWN, Event.ARM): Permission.GIVEN,
    (Permission.WITHDRAWN, Event.STOP): Permission.STOPPED_AND_WITHDRAWN,
    (Permission.STOPPED, Event.DISARM): Permission.STOPPED_AND_WITHDRAWN,
    (Permission.STOPPED, Event.RESET): Permission.NOT_GIVEN,
    (Permission.STOPPED_AND_WITHDRAWN, Event.RESET): Permission.WITHDRAWN,
}


class Origin(StrEnum):
    """Where trouble comes from. Of several at once, the first listed is the one reported."""

    DAEMON = "daemon"
    CALIBRATION = "calibration"
    SETTINGS = "settings"
    FITNESS = "fitness"
    CAR = "car"
    SIGNAL = "signal"
    MODEL = "model"


_NOT_OF_THE_SIGNAL = {Origin.CAR, Origin.FITNESS}  # the person can be heard in spite of these


class Scope(StrEnum):
    """What the person may ask for. Help is within each."""

    HELP = "help"
    WAKING = "waking"
    DRIVING = "driving"


class Gate:
    def __init__(self, safety: SafetySettings, permission: Permission) -> None:
        self.safety = safety
        self.permission = permission
        self.can_store_stop = True
        self.parks = False  # only where the person has a way to wake the car
        self.trouble: Reason | None = None
        self.troubled_s = 0.0  # how long the present trouble has lasted, under any name
        self.parked: Reason | None = None
        # Counts the moments at which all that was voted so far became void.
        self.interruptions = 0
        self._troubles: dict[Origin, Reason] = {}
        self._since_s: float | None = None  # when trouble last began or ended
        self._stop = Reason(Kind.STOPPED, "emergency stop, from before the restart")
        self._disarming = Reason(Kind.DISARMED, "disarmed before the restart")
        self._unarmed = Reason(Kind.NOT_ARMED)
        self._rest_owed: Reason | None = Reason(Kind.WAITING_FOR_REST, "arming")
        self._holding = True

    @property
    def state(self) -> State:
        if self.permission is Permission.GIVEN:
            return State.HOLDING if self._holding else State.ARMED
        return State.STOPPED if self.permission.stopped else State.DISARMED

    @property
    def reason(self) -> Reason | None:
        """Why the car may not move. It may exactly when this is None."""
        if self.permission is Permission.GIVEN:
            return self.trouble or self._rest_owed or self.parked
        if self.permission.stopped:
            return self._stop
        if self.trouble:
            return self.trouble
        if self.permission.withdrawn:
            return self._disarming
        if self.safety.auto_arm:
            return Reason(Kind.ARMING if self.can_store_stop else Kind.CANNOT_STORE_STOP)
        return self._unarmed

    @property
    def accepts_votes(self) -> bool:
        """Whether the person's words count. They do while parked, or nobody could wake the car."""
        return self.permission is Permission.GIVEN and self._rest_owed is None

    @property
    def scope(self) -> Scope:
        if self.permission is not Permission.GIVEN or self._troubles.keys() & _NOT_OF_THE_SIGNAL:
            return Scope.HELP
        return Scope.WAKING if self.parked else Scope.DRIVING

    @property
    def listens(self) -> bool:
        """Whether the person can now ask for what is within the scope."""
        if self.scope is Scope.HELP:
            return self._troubles.keys() <= _NOT_OF_THE_SIGNAL
        return self.accepts_votes

    def operate(self, event: Event, cause: str) -> None:
        """A helper's event. Arming is refused while there is trouble, and is not remembered."""
        if event is Event.ARM and self.trouble:
            return
        if not self._fire(event):
            if event is Event.ARM and self.permission is Permission.GIVEN:
                self.wake()  # for someone who cannot make the pattern today
            return
        if event is Event.STOP:
            self._stop = Reason(Kind.STOPPED, cause)
        elif event is Event.DISARM:
            self._disarming = Reason(Kind.DISARMED, cause)
        elif event is Event.RESET:
            self._since_s = None  # so that auto_arm waits its whole time again

    def set_trouble(self, origin: Origin, trouble: Reason | None) -> None:
        """Trouble stands until the same origin withdraws it with None."""
        if trouble == self._troubles.get(origin):
            return
        if trouble:
            self._troubles[origin] = trouble
        else:
            del self._troubles[origin]
        first = next((self._troubles[each] for each in Origin if each in self._troubles), None)
        if bool(first) != bool(self.trouble):
            self._since_s = None
        # What was voted during trouble is void as well, so its end interrupts like its beginning.
        if self.permission is Permission.GIVEN:
            self._holding = True
            self.demand_rest(str(first or self.trouble))
        self.trouble = first

    def advance(self, now_s: float) -> None:
        """Apply the rules that wait for a time."""
        if self._since_s is None:
            self._since_s = now_s
        lasted_s, safety = now_s - self._since_s, self.safety
        self.troubled_s = lasted_s if self.trouble else 0.0
        if self.trouble:
            if self.permission is Permission.GIVEN and self.parks and lasted_s >= PARK_AFTER_S:
                self.park("after lasting trouble")
            too_long = safety.disarm_after_s is not None and lasted_s >= safety.disarm_after_s
            if too_long and self._fire(Event.LASTING_TROUBLE):
                self._unarmed = Reason(Kind.DISARMED_BY_TROUBLE, str(self.trouble))
        elif safety.auto_arm and self.can_store_stop and lasted_s >= safety.auto_arm_after_s:
            self._fire(Event.AUTO_ARM)

    def demand_rest(self, after: str) -> None:
        """Neutral first: end the move under way, and allow no other until rest has won a vote."""
        self._rest_owed = Reason(Kind.WAITING_FOR_REST, after)
        self.interruptions += 1

    def note_rest(self) -> None:
        """Rest has won a vote that began after the last interruption."""
        if not self.trouble:
            self._rest_owed, self._holding = None, False

    def park(self, why: str) -> None:
        """`why` continues the word "parked", as in "by the person"."""
        if not self.parked:
            self.parked = Reason(Kind.PARKED, why)
            self.demand_rest("parking")

    def wake(self) -> None:
        if self.parked:
            self.parked = None
            self.demand_rest("waking")

    def _fire(self, event: Event) -> bool:
        """Whether the event changed the permission."""
        if (self.permission, event) not in TRANSITIONS:
            return False
        self.permission = TRANSITIONS[self.permission, event]
        self._holding, self._unarmed = True, Reason(Kind.NOT_ARMED)
        self.demand_rest("arming")
        return True
