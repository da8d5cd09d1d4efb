"""The commands a person can give, and the paradigms they can give them by."""

from enum import StrEnum

REST = "rest"
STOP = "stop"
SELECT = "select"
MOVES = ("forward", "backward", "left", "right")
COMMANDS = (*MOVES, STOP, SELECT)

_SYNONYMS = {"up": "forward", "down": "backward"}


class Paradigm(StrEnum):
    INNER_SPEECH = "inner-speech"
    MOTOR_IMAGERY = "motor-imagery"
    SSVEP = "ssvep"
    EYES_CLOSED = "eyes-closed"


def command_for(label: str) -> str | None:
    """The command, or rest, that a label names without any mapping."""
    name = label.strip().casefold()
    name = _SYNONYMS.get(name, name)
    return name if name in (*COMMANDS, REST) else None
