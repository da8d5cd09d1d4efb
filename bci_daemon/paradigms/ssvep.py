"""Looking at a flickering light, whose frequency then shows at the back of the head."""

from bci_daemon.paradigms.base import FEWEST_TO_STEER, GENERAL_METHODS, Definition, Stimulus
from bci_daemon.vocabulary import COMMANDS, Paradigm

DEFINITION = Definition(
    name=Paradigm.SSVEP,
    title="Flicker",
    summary="Look at one of several flickering lights. "
    "Works for most people, but is not for anyone with epilepsy.",
    invitation="Looking at flickering lights works for most people. "
    "It is not for anyone with photosensitive epilepsy.",
    stimulus=Stimulus.FLICKER,
    electrodes=(r"(O|PO|P)(z|\d+)",),
    briefing="Look steadily at the light that is named. In rest, look at the centre.",
    hints={command: f"Look at the light for {command}." for command in COMMANDS},
    commands=FEWEST_TO_STEER,
    trials=8,
    cue_s=5.0,
    rest_s=4.0,
    methods=("flicker", *GENERAL_METHODS),
    bands_hz=((6, 11), (11, 15), (15, 19), (19, 30)),
    by_gaze=True,
)
