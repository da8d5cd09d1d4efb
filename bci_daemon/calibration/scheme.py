"""What a sitting teaches. Sittings of one scheme add up to one model."""

from dataclasses import dataclass
from typing import Any

from bci_daemon.calibration.flicker import USUAL_REFRESH_HZ, check_display, suitable_hz
from bci_daemon.calibration.instructions import hint
from bci_daemon.config.schema import CalibrationSettings, Language, Manner
from bci_daemon.errors import UserError
from bci_daemon.vocabulary import MOVES, SELECT, WORDS, Paradigm

_PRESET_LANGUAGES: dict[str, Language] = {"areeg": "ar", "nieto": "es"}
_FEWEST_TO_STEER = ("left", "right", "forward")


@dataclass(frozen=True)
class Scheme:
    paradigm: Paradigm
    manner: Manner
    words: dict[str, str]  # command: what is shown for it
    flicker_hz: dict[str, float]  # by command

    def label(self, command: str) -> str:
        """What is recorded. Only in inner speech is another word another thought."""
        return self.words[command] if self.paradigm is Paradigm.INNER_SPEECH else command

    def hint(self, command: str) -> str:
        return hint(self.paradigm, self.manner, command)

    def metadata(self) -> dict[str, Any]:
        """Stored with the recording, where `bci train` finds it."""
        return {
            "paradigm": str(self.paradigm),
            "manner": self.manner,
            "words": {self.label(command): command for command in self.words},
            "flicker_hz": self.flicker_hz,
        }


def choose_scheme(settings: CalibrationSettings, refresh_hz: float | None = None) -> Scheme:
    """`refresh_hz` is that of the display, if one will flicker."""
    paradigm = settings.paradigm
    if paradigm is not Paradigm.INNER_SPEECH and settings.preset != "default":
        raise UserError(
            f"The preset {settings.preset} is for inner speech, not {paradigm}",
            "Use the preset default, or the paradigm inner-speech.",
        )
    commands = _commands(settings)
    built_in = WORDS.get(settings.language or _PRESET_LANGUAGES.get(settings.preset, "en"), {})
    known = built_in | {command: word for word, command in settings.words.items()}
    words = {command: known.get(command, command) for command in commands}
    if paradigm is Paradigm.EYES_CLOSED:
        words = {SELECT: "Eyes closed"}
    flicker_hz = _flicker(settings, commands, refresh_hz) if paradigm is Paradigm.SSVEP else {}
    manner = settings.manner if paradigm is Paradigm.INNER_SPEECH else "inner"
    return Scheme(paradigm, manner, words, flicker_hz)


def _commands(settings: CalibrationSettings) -> tuple[str, ...]:
    if settings.paradigm is Paradigm.EYES_CLOSED:
        return (SELECT,)
    lamps = tuple(settings.flicker_hz) if settings.paradigm is Paradigm.SSVEP else ()
    if chosen := settings.commands or lamps or tuple(settings.words.values()):
        return tuple(dict.fromkeys(chosen))
    if settings.paradigm is not Paradigm.INNER_SPEECH:
        return _FEWEST_TO_STEER
    return (*MOVES, SELECT) if settings.preset == "areeg" else MOVES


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
