"""Closing the eyes, which raises the alpha rhythm and so works as one switch."""

from bci_daemon.paradigms.base import RHYTHMS_HZ, Definition
from bci_daemon.vocabulary import SELECT, Paradigm

DEFINITION = Definition(
    name=Paradigm.EYES_CLOSED,
    title="Closing the eyes",
    summary="One switch: commands are offered in turn. The slowest, and the surest.",
    invitation="Closing the eyes works as a switch for nearly everyone.",
    closes_eyes=True,
    briefing="Close your eyes at the high tone, and open them at the low one.",
    hints={SELECT: "Close your eyes."},
    commands=(SELECT,),
    only_cue="Eyes closed",
    trials=12,
    cue_s=5.0,
    rest_s=6.0,
    bands_hz=RHYTHMS_HZ,
)
