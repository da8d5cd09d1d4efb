"""The commands a person can give, and the paradigms they can give them by."""

from enum import StrEnum

REST = "rest"
STOP = "stop"
SELECT = "select"
MOVES = ("forward", "backward", "left", "right")
COMMANDS = (*MOVES, STOP, SELECT)
FEEDBACK = "feedback bar"  # an event that lasts while the person is shown the decoder

# The words for COMMANDS in each built-in language. The published sets say "up" and "down".
WORDS = {
    "ar": dict(zip(COMMANDS, ("فوق", "تحت", "شمال", "يمين", "قف", "اختر"), strict=True)),
    "es": dict(
        zip(COMMANDS, ("arriba", "abajo", "izquierda", "derecha", "alto", "elegir"), strict=True)
    ),
}
_SYNONYMS = {"up": "forward", "down": "backward"} | {
    word: command for words in WORDS.values() for command, word in words.items()
}

# Where keys flash, the menu's items have one each. Parked, the key for `park` is also for waking.
KEYS = (*MOVES, "turn_around", STOP, "park", "help")
FLASH = "flash/"  # in a recording, this and a key's name label the moment that it lit up


class Paradigm(StrEnum):
    """Only the names. What each one means is in `paradigms/`."""

    INNER_SPEECH = "inner-speech"
    MOTOR_IMAGERY = "motor-imagery"
    SSVEP = "ssvep"
    EYES_CLOSED = "eyes-closed"
    P300 = "p300"


DEFAULT_PARADIGM = Paradigm.INNER_SPEECH


def command_for(label: str) -> str | None:
    """The command, or rest, that a label names without any mapping."""
    name = label.strip().casefold()
    name = _SYNONYMS.get(name, name)
    return name if name in (*COMMANDS, REST) else None


def word_for(label: str) -> str:
    """The name that a label has as a model's class."""
    return command_for(label) or label.strip().casefold()
