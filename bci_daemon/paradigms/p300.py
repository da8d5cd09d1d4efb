"""Attending to one of several keys that flash in turn. Its flashes draw a wave, the P300."""

from bci_daemon.paradigms.base import Definition, Stimulus
from bci_daemon.vocabulary import KEYS, Paradigm

DEFINITION = Definition(
    name=Paradigm.P300,
    title="Flashing keys",
    summary="Count the flashes of one key among several. Works for nearly everyone, with the "
    "fewest unwanted moves, but is not for anyone with epilepsy.",
    invitation="Attending to flashing keys works for nearly everyone. "
    "It is not for anyone with photosensitive epilepsy.",
    stimulus=Stimulus.FLASHES,
    electrodes=(r"(O|PO|P|C)(z|\d+)",),
    briefing="Look at the key that is named, and silently count its flashes. "
    "In rest the keys go on flashing: look at the centre, and pay them no attention.",
    hints={key: f"Count the flashes of {key.replace('_', ' ')}." for key in KEYS},
    commands=KEYS,
    trials=1,
    cue_s=20.0,
    rest_s=8.0,
    flash_interval_s=0.2,
    methods=("flash", "flash-lda", "flash-xdawn"),
    bands_hz=((1.5, 16),),
    lowest_hz=1.5,
    unwanted_per_min=0.2,
)
