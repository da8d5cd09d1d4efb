"""What a person is asked to do in a sitting. Sittings with the same cues add up to one model."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import Any, TypeVar

from bci_daemon.calibration.flicker import USUAL_REFRESH_HZ, check_display, suitable_hz
from bci_daemon.config.schema import CalibrationSettings, Language
from bci_daemon.errors import UserError
from bci_daemon.paradigms import Definition, Stimulus, definition_of, definitions
from bci_daemon.pipeline.decoding.card import Card
from bci_daemon.vocabulary import REST, SELECT, WORDS, command_for

# The ladder's words, in the order gained. The first two can already reach any place.
LADDER = ("forward", "left", "right", "backward")
USUAL_TASK = "say"

_Value = TypeVar("_Value")
_PRESET_LANGUAGES: dict[str, Language] = {"areeg": "ar", "nieto": "es"}


@dataclass(frozen=True)
class CueSet:
    paradigm: Definition
    manner: str
    words: dict[str, str]  # command: what is shown for it
    flicker_hz: dict[str, float]  # by command
    tasks: dict[str, str]  # by command, for the words that are not simply said
    flash_interval_s: float | None = None  # where keys flash

    @property
    def briefing(self) -> str:
        """What to know before the first trial."""
        own = [f"For {self.words[command]}: {self.hint(command)}" for command in self.tasks]
        usual = self.paradigm.manners.get(self.manner, self.paradigm.briefing)
        return " ".join(own if len(own) == len(self.words) else [usual, *own])

    def hint(self, command: str) -> str:
        """The line under a cue."""
        if task := self.tasks.get(command):
            return self.paradigm.tasks.get(task, task)
        return self.paradigm.manners.get(self.manner, self.paradigm.hints[command])

    def label(self, command: str) -> str:
        """What the cue is recorded as."""
        return self.words[command] if self.paradigm.uses_words else command

    def metadata(self) -> dict[str, Any]:
        """Stored with the recording, where `bci train` finds it."""
        return {
            "paradigm": str(self.paradigm.name),
            "manner": self.manner,
            "words": {self.label(command): command for command in self.words},
            "flicker_hz": self.flicker_hz,
            "tasks": self.tasks,
        }


def choose_cues(
    settings: CalibrationSettings, refresh_hz: float | None = None, rung: int = 1
) -> CueSet:
    """`refresh_hz` is that of the display, if one will flicker; `rung` is the ladder's."""
    paradigm = definition_of(settings.paradigm)
    if settings.preset not in paradigm.presets:
        owner = next(other for other in definitions() if settings.preset in other.presets)
        raise UserError(
            f"The preset {settings.preset} is for {owner.title.lower()}, not {paradigm.name}",
            f"Use the preset default, or the paradigm {owner.name}.",
        )
    is_ladder = settings.preset == "ladder"
    commands = LADDER[:rung] if is_ladder else _commands(settings, paradigm)
    built_in = WORDS.get(settings.language or _PRESET_LANGUAGES.get(settings.preset, "en"), {})
    known = built_in | {command: word for word, command in settings.words.items()}
    if paradigm.stimulus is Stimulus.FLASHES:
        known = _key_names(commands)
    words = {command: paradigm.only_cue or known.get(command, command) for command in commands}
    if is_ladder and rung == 1:  # the one word works as a switch
        words = {SELECT: words[LADDER[0]]}
    flickers = paradigm.stimulus is Stimulus.FLICKER
    flicker_hz = _flicker(settings, commands, refresh_hz) if flickers else {}
    manner = settings.manner if paradigm.manners else "inner"
    tasks = _tasks(settings, paradigm, words)
    return CueSet(paradigm, manner, words, flicker_hz, tasks, paradigm.flash_interval_s)


def cues_for_model(card: Card) -> CueSet:
    """The cues that a model has learned."""
    paradigm = definition_of(card.paradigm)
    pairs = zip(card.commands, card.classes, strict=True)
    names = {command: name for command, name in pairs if command != REST}
    if card.switch_words and not paradigm.has_lights:  # of its lights, a switch keeps only one
        names = {command_for(name) or SELECT: name for name in card.switch_words}

    def by_command(by_name: Mapping[str, _Value]) -> dict[str, _Value]:
        return {command: by_name[name] for command, name in names.items() if name in by_name}

    words = _key_names(names) if card.flashes else names | by_command(card.labels)
    if paradigm.only_cue:
        words = dict.fromkeys(names, paradigm.only_cue)
    flicker_hz, tasks = by_command(card.flicker_hz), by_command(card.tasks)
    interval_s = card.flashes.interval_s if card.flashes else None
    return CueSet(paradigm, card.manner, words, flicker_hz, tasks, interval_s)


def _key_names(keys: Iterable[str]) -> dict[str, str]:
    """A key is called what is written on it."""
    return {key: key.replace("_", " ") for key in keys}


def _tasks(
    settings: CalibrationSettings, paradigm: Definition, words: dict[str, str]
) -> dict[str, str]:
    """A word keeps its task when it serves as a switch."""
    given = {str(command): task for command, task in settings.tasks.items() if task != USUAL_TASK}
    meanings = {
        command: settings.words.get(word) or command_for(word) or command
        for command, word in words.items()
    }
    tasks = {command: given[meaning] for command, meaning in meanings.items() if meaning in given}
    return tasks if paradigm.tasks else {}


def _commands(settings: CalibrationSettings, paradigm: Definition) -> tuple[str, ...]:
    if paradigm.only_cue or paradigm.stimulus is Stimulus.FLASHES:
        return paradigm.commands
    lamps = tuple(settings.flicker_hz) if paradigm.stimulus is Stimulus.FLICKER else ()
    if chosen := settings.commands or lamps or tuple(settings.words.values()):
        return tuple(dict.fromkeys(chosen))
    return (*paradigm.commands, SELECT) if settings.preset == "areeg" else paradigm.commands


def _flicker(
    settings: CalibrationSettings, commands: tuple[str, ...], refresh_hz: float | None
) -> dict[str, float]:
    given = {str(command): hz for command, hz in settings.flicker_hz.items()}
    if not given:
        return suitable_hz(commands, refresh_hz or USUAL_REFRESH_HZ)
    if missing := [command for command in commands if command not in given]:
        raise UserError(
            f"calibration.flicker_hz has no frequency for {', '.join(missing)}",
            "Add one, or take that command out of calibration.commands.",
        )
    flicker_hz = {command: given[command] for command in commands}
    if refresh_hz and not settings.leds:
        check_display(flicker_hz, refresh_hz)
    return flicker_hz
