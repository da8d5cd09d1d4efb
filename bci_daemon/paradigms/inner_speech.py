"""Saying a word in one's mind."""

from bci_daemon.paradigms.base import Definition
from bci_daemon.vocabulary import COMMANDS, MOVES, Paradigm

_INWARDLY = "Say the word in your mind, again and again. Keep your lips and tongue still."

DEFINITION = Definition(
    name=Paradigm.INNER_SPEECH,
    title="Inner speech",
    summary="Say a word in your mind. Near chance for most people; "
    "a sitting shows whether you are an exception.",
    uses_words=True,
    briefing=_INWARDLY,
    hints=dict.fromkeys(COMMANDS, _INWARDLY),
    commands=MOVES,
    trials=12,
    cue_s=4.0,
    rest_s=4.0,
    presets=("default", "ladder", "areeg", "nieto", "takes"),
    recommended_preset="ladder",
    manners={
        "spoken": "Say the word aloud, again and again.",
        "visualised": "Picture moving that way, without words.",
    },
    tasks={
        "sing": "Sing the word in your mind, to a tune that you know well.",
        "sums": "Do sums in your head: start at 300, and keep taking away 7.",
        "letters": "Think of other words that begin with the same letter.",
        "rooms": "Picture walking through your home, room by room.",
    },
    takes_feedback=True,
    bands_hz=((4, 8), (8, 13), (13, 20), (20, 30)),
    lowest_hz=0.5,  # the published studies use the slow waves
)
