"""The order and timing of a sitting. docs/calibrating.md names the studies behind the presets."""

from collections.abc import Iterable
from dataclasses import dataclass
from math import ceil
from random import Random
from typing import Literal

from bci_daemon.calibration.cues import CueSet
from bci_daemon.config.schema import WAIT, WARM_UP, CalibrationSettings
from bci_daemon.vocabulary import REST

Picture = Literal["rest", "word", "wait", "circle", "triangle", "blue-circle", "question"]

_PRESET_TRIALS = {"areeg": 5, "nieto": 10, "takes": 10}
_LADDER_TRIALS = 24  # at least, in all: one word must show that it is fit on its own trials
_REST_JITTER_S = 1.0  # so that nobody can start before the cue
_QUESTION_SHARE = 0.15
_FIRST_REST_S = 6.0
_BRIEFING_S = 12.0
# People rest most of the time, so training must see what a model does when left alone.
_LONG_REST_S = 20.0
_TRIALS_PER_LONG_REST = 12
_FEEDBACK_ORDER = (False, True, True, False)  # which blocks of a feedback sitting show the bar
_FEWEST_IN_BLOCK = 4  # trials of each word; the first block alone must train a model
CHECK_TRIALS = 6  # in all, which takes about a minute
_LONGEST_IN_CHECK_S = 6.0  # of a cue or a rest
_KEY_IN_CHECK_S = 10.0  # a key has to flash several times


@dataclass(frozen=True, slots=True)
class Phase:
    picture: Picture
    seconds: float  # if keyed, an estimate
    label: str | None = None  # what it is recorded as
    hint: str = ""
    tone: Literal["high", "low", "beep"] | None = None
    speech: str = ""  # never the word: hearing it would leave a trace that a model could learn
    keyed: bool = False  # the person ends it
    action: bool = False  # the person gives the command


@dataclass(frozen=True, slots=True)
class Segment:
    """A trial, or a stretch of rest if it has no command."""

    command: str | None
    phases: tuple[Phase, ...]


@dataclass(frozen=True, slots=True)
class Block:
    """What goes into one recording. A sitting without feedback is a single block."""

    segments: tuple[Segment, ...]
    feedback: bool = False


def rest(seconds: float, hint: str = "", speech: str = "") -> Phase:
    return Phase("rest", seconds, REST, hint, "low", speech)


def seconds_of(segments: Iterable[Segment]) -> float:
    return sum(phase.seconds for segment in segments for phase in segment.phases)


def trials_in(segments: Iterable[Segment]) -> int:
    return sum(segment.command is not None for segment in segments)


def plan_blocks(settings: CalibrationSettings, cues: CueSet, rng: Random) -> tuple[Block, ...]:
    usual = _PRESET_TRIALS.get(settings.preset, cues.paradigm.trials)
    if settings.preset == "ladder":
        usual = max(usual, _LADDER_TRIALS // len(cues.words))
    per_word = settings.trials or usual
    if not settings.feedback:
        return (Block(_segments(settings, cues, per_word, rng)),)
    # The verdict comes from the blocks without feedback, so they hold all the usual trials.
    in_block = max(_FEWEST_IN_BLOCK, ceil(per_word / _FEEDBACK_ORDER.count(False)))
    return tuple(Block(_segments(settings, cues, in_block, rng), bar) for bar in _FEEDBACK_ORDER)


def plan_check(cues: CueSet, rng: Random) -> Block:
    """A minute of the paradigm's usual trials."""
    commands = _shuffled(cues, CHECK_TRIALS, rng)[:CHECK_TRIALS]
    cue_s, rest_s = (
        min(s, _LONGEST_IN_CHECK_S) for s in (cues.paradigm.cue_s, cues.paradigm.rest_s)
    )
    cue_s = _KEY_IN_CHECK_S if cues.flash_interval_s else cue_s
    timing = CalibrationSettings(cue_s=cue_s, rest_s=rest_s)
    trials = (Segment(each, _trial(timing, cues, each, rng)) for each in commands)
    return Block((Segment(None, (rest(_FIRST_REST_S),)), *trials))


def with_briefing(block: Block, cues: CueSet) -> Block:
    """For a sitting that follows another by itself, with nobody to explain it."""
    text = f"Next: {cues.paradigm.title.lower()}. {cues.briefing}"
    briefing = Phase("wait", _BRIEFING_S, WAIT, text, speech=text)
    return Block((Segment(None, (briefing,)), *block.segments), block.feedback)


def _shuffled(cues: CueSet, rounds: int, rng: Random) -> list[str]:
    """Round by round, so that a sitting that ends early is balanced too."""
    commands = list(cues.words)
    return [command for _ in range(rounds) for command in rng.sample(commands, len(commands))]


def _segments(
    settings: CalibrationSettings, cues: CueSet, per_word: int, rng: Random
) -> tuple[Segment, ...]:
    commands = _shuffled(cues, per_word, rng)
    segments = [Segment(command, _trial(settings, cues, command, rng)) for command in commands]
    if settings.preset == "areeg":  # two thirds of it are rest already
        warm_up = Phase("rest", 30.0, WARM_UP, "Warming up. Get comfortable.")
        return Segment(None, (warm_up,)), *segments
    long_rest = Segment(None, (rest(_LONG_REST_S, "A longer rest. Let your mind wander."),))
    for end in range(len(segments), 0, -_TRIALS_PER_LONG_REST):
        segments.insert(end, long_rest)
    return Segment(None, (rest(15.0 if settings.preset == "nieto" else _FIRST_REST_S),)), *segments


def _trial(
    settings: CalibrationSettings, cues: CueSet, command: str, rng: Random
) -> tuple[Phase, ...]:
    label, hint = cues.label(command), cues.hint(command)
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
            ready = f"Next: {cues.words[command]}. Press Enter to start the take."
            ending = f"{hint} Press Enter after about two seconds."
            return (
                Phase("wait", 0.5, WAIT, ready, keyed=True),
                Phase("word", 2.5, label, ending, keyed=True, action=True),
                Phase("rest", 4.0, REST),
            )
    cue_s, rest_s = cues.paradigm.cue_s, cues.paradigm.rest_s
    close, reopen = (hint, "Open your eyes.") if cues.paradigm.closes_eyes else ("", "")
    return (
        Phase("word", settings.cue_s or cue_s, label, hint, "high", close, action=True),
        rest((settings.rest_s or rest_s) + rng.uniform(0, _REST_JITTER_S), reopen, reopen),
    )
