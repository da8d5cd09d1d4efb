"""Imagining a movement, which weakens the rhythms over that limb's part of the brain."""

from bci_daemon.paradigms.base import FEWEST_TO_STEER, RHYTHMS_HZ, Definition
from bci_daemon.vocabulary import Paradigm

DEFINITION = Definition(
    name=Paradigm.MOTOR_IMAGERY,
    title="Imagined movement",
    summary="Imagine moving your hands. Works for a minority, and needs no screen.",
    electrodes=(r"(C|FC|CP)[135]", r"(C|FC|CP)[246]"),
    briefing="Feel the movement that is named, again and again, without making it.",
    hints={
        "left": "Imagine squeezing your left fist.",
        "right": "Imagine squeezing your right fist.",
        "forward": "Imagine squeezing both fists.",
        "backward": "Imagine curling the toes of both feet.",
        "stop": "Imagine pressing your tongue upwards.",
        "select": "Imagine shrugging both shoulders.",
    },
    commands=FEWEST_TO_STEER,
    trials=16,
    cue_s=4.0,
    rest_s=4.0,
    takes_feedback=True,
    bands_hz=RHYTHMS_HZ,
    mirrored=True,
)
