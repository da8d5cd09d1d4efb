"""The order and timing of a sitting. docs/calibrating.md names the studies behind the presets."""

from collections.abc import Iterable
from dataclasses import dataclass
from random import Random
from typing import Literal

from bci_daemon.calibration.scheme import Scheme
from bci_daemon.config.schema import WAIT, WARM_UP, CalibrationSettings
from bci_daemon.vocabulary import REST, Paradigm

Picture = Literal["rest", "word", "wait", "circle", "triangle", "blue-circle", "question"]

# Paradigm: (trials of each word, seconds of cue, seconds of rest)
_DEFAULTS = {
    Paradigm.INNER_SPEECH: (12, 4.0, 4.0),
    Paradigm.MOTOR_IMAGERY: (16, 4.0, 4.0),
    Paradigm.SSVEP: (8, 5.0, 4.0),
    Paradigm.EYES_CLOSED: (12, 5.0, 6.0),
}
_PRESET_TRIALS = {"areeg": 5, "nieto": 10, "takes": 10}
_REST_JITTER_S = 1.0  # so that nobody can start before the cue
_QUESTION_SHARE = 0.15
# People rest most of the time, so training must see what a model does when left alone.
_LONG_REST_S = 20.0
_TRIALS_PER_LONG_REST = 12


@dataclass(frozen=True, slots=True)
class Phase:
    picture: Picture
    seconds: float  # if keyed, what a simulated person takes
    label: str | None = None  # what it is recorded as
    hint: str = ""
    tone: Literal["high", "low", "beep"] | None = None
    speech: str = ""  # never the word: hearing it would leave a trace that a model could learn
    keyed: bool = False  # the person ends it
    action: bool = False  # the person gives the command


@dataclass(frozen=True, slots=True)
class Block:
    """A trial, or a stretch of rest if it has no command."""

    command: str | None
    phases: tuple[Phase, ...]


def rest(seconds: float, hint: str = "", speech: str = "") -> Phase:
    return Phase("rest", seconds, REST, hint, "low", speech)


def seconds_of(blocks: Iterable[Block]) -> float:
    return sum(phase.seconds for block in blocks for phase in block.phases)


def plan_blocks(settings: CalibrationSettings, scheme: Scheme, rng: Random) -> list[Block]:
    per_word = settings.trials or _PRESET_TRIALS.get(settings.preset, _DEFAULTS[scheme.paradigm][0])
    # Shuffled round by round: balanced even if ended early, and no word keeps to one time.
    commands = list(scheme.words)
    order = [command for _ in range(per_word) for command in rng.sample(commands, len(commands))]
    blocks = [Block(command, _trial(settings, scheme, command, rng)) for command in order]
    if settings.preset == "areeg":  # two thirds of it are rest already
        warm_up = Phase("rest", 30.0, WARM_UP, "Warming up. Get comfortable.")
        return [Block(None, (warm_up,)), *blocks]
    long_rest = Block(None, (rest(_LONG_REST_S, "A longer rest. Let your mind wander."),))
    for end in range(len(blocks), 0, -_TRIALS_PER_LONG_REST):
        blocks.insert(end, long_rest)
    return [Block(None, (rest(15.0 if settings.preset == "nieto" else 6.0),)), *blocks]


def _trial(
    settings: CalibrationSettings, scheme: Scheme, command: str, rng: Random
) -> tuple[Phase, ...]:
    label, hint = scheme.label(command), scheme.hint(command)
    match settings.preset:
        case "areeg":
            wait = Phase("wait", 0.5, WAIT, "Open your eyes and press Enter.", "beep", keyed=True)
            word = Phase("word", 5.0, label, f"Close your eyes. {hint}", action=True)
            return wait, Phase("rest", 10.0, REST, "Close your eyes."), wait, word
        case "nieto":
            question = Phase("question", 1.0, WAIT, "Which was the last cue?", keyed=True)
            return (
                Phase("circle", 0.5),
                Phase("triangle", 0.5),
                Phase("circle", 2.5, label, action=True),
                Phase("blue-circle", 1.0),
                Phase("rest", rng.uniform(1.5, 2.0), REST),
                *([question] if rng.random() < _QUESTION_SHARE else []),
            )
        case "takes":
            ready = f"Next: {scheme.words[command]}. Press Enter to start the take."
            ending = f"{hint} Press Enter after about two seconds."
            return (
                Phase("wait", 0.5, WAIT, ready, keyed=True),
                Phase("word", 2.5, label, ending, keyed=True, action=True),
                Phase("rest", 4.0, REST),
            )
    _, cue_s, rest_s = _DEFAULTS[scheme.paradigm]
    close, reopen = (
        (hint, "Open your eyes.") if scheme.paradigm is Paradigm.EYES_CLOSED else ("", "")
    )
    return (
        Phase("word", settings.cue_s or cue_s, label, hint, "high", close, action=True),
        rest((settings.rest_s or rest_s) + rng.uniform(0, _REST_JITTER_S), reopen, reopen),
    )
