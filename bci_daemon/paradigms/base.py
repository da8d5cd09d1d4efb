"""What every paradigm says about itself, and the values that several of them share."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from enum import StrEnum

from bci_daemon.config.schema import Preset
from bci_daemon.vocabulary import Paradigm

Band = tuple[float, float]  # its lower and upper edge, in Hz

FEWEST_TO_STEER = ("left", "right", "forward")
GENERAL_METHODS = ("riemann", "rhythm-similarity", "features", "csp-lda", "csp-svm")
# Alpha is split: its upper half shows which limb is imagined, its lower half only that one is.
RHYTHMS_HZ: tuple[Band, ...] = ((7, 10), (10, 13), (13, 18), (18, 26), (26, 36))


class Stimulus(StrEnum):
    """What the person must be shown in order to give a command."""

    NONE = "none"
    FLICKER = "flicker"  # each command has a light with a frequency of its own
    FLASHES = "flashes"  # keys flash in turn, and the decoder is told when


@dataclass(frozen=True, kw_only=True)
class Definition:
    name: Paradigm
    title: str
    summary: str  # for someone who is choosing a paradigm
    invitation: str = ""  # if it works for most people: said to those whom another one fails

    # What the person does
    stimulus: Stimulus = Stimulus.NONE
    uses_words: bool = False  # the word is the thought, so its language and manner matter
    closes_eyes: bool = False  # the person cannot see a cue end, so cues are also spoken
    # It can work only if, for each of these patterns, the headset has an electrode that matches.
    electrodes: tuple[str, ...] = ()
    briefing: str  # what to know before the first trial
    hints: Mapping[str, str]  # by command, the line under its cue

    # The usual sitting
    commands: tuple[str, ...]
    only_cue: str | None = None  # if there is just one thing to do, the text of its cue
    trials: int  # of each command
    cue_s: float
    rest_s: float
    flash_interval_s: float | None = None  # from one flash to the next, where keys flash
    presets: tuple[Preset, ...] = ("default",)
    recommended_preset: Preset = "default"
    manners: Mapping[str, str] = field(default_factory=dict)  # replace the briefing and hints
    tasks: Mapping[str, str] = field(default_factory=dict)  # other things to do for a word
    takes_feedback: bool = False  # the skill grows by practice with a bar that shows the decoder

    # Decoding
    methods: tuple[str, ...] = GENERAL_METHODS  # the quick ones that suit it, the default first
    # The gaze that a cue draws shows below 4 Hz, so only a response to flashes is read there.
    bands_hz: tuple[Band, ...]
    lowest_hz: float = 5.0  # for published methods; slow waves show gaze and eyelids
    mirrored: bool = False  # left and right look alike, on opposite sides of the head
    by_gaze: bool = False  # the vote's rule for commands that begin and end as fast as a glance
    unwanted_per_min: float = 1.0  # the budget that training uses unless it is given one

    @property
    def has_lights(self) -> bool:
        """Whether the warning about seizures applies, and a screen or lamps are needed."""
        return self.stimulus is not Stimulus.NONE
