"""What the person is told to do."""

from bci_daemon.config.schema import Manner
from bci_daemon.vocabulary import Paradigm

_MANNERS: dict[Manner, str] = {
    "inner": "Say the word in your mind, again and again. Keep your lips and tongue still.",
    "spoken": "Say the word aloud, again and again.",
    "visualised": "Picture moving that way, without words.",
}
_MOVEMENTS = {
    "left": "squeezing your left fist",
    "right": "squeezing your right fist",
    "forward": "squeezing both fists",
    "backward": "curling the toes of both feet",
    "stop": "pressing your tongue upwards",
    "select": "shrugging both shoulders",
}
_BRIEFINGS = {
    Paradigm.MOTOR_IMAGERY: "Feel the movement that is named, again and again, without making it.",
    Paradigm.SSVEP: "Look steadily at the light that is named. In rest, look at the centre.",
    Paradigm.EYES_CLOSED: "Close your eyes at the high tone, and open them at the low one.",
}


def briefing(paradigm: Paradigm, manner: Manner) -> str:
    """What to know before the first trial."""
    return _BRIEFINGS.get(paradigm, _MANNERS[manner])


def hint(paradigm: Paradigm, manner: Manner, command: str) -> str:
    """The line under a cue."""
    return {
        Paradigm.INNER_SPEECH: _MANNERS[manner],
        Paradigm.MOTOR_IMAGERY: f"Imagine {_MOVEMENTS[command]}.",
        Paradigm.SSVEP: f"Look at the light for {command}.",
        Paradigm.EYES_CLOSED: "Close your eyes.",
    }[paradigm]
