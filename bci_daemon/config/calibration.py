"""The `calibration` section."""

import unicodedata
from itertools import combinations
from typing import Annotated, Literal, Self

from pydantic import Field, field_validator, model_validator

from bci_daemon.config.section import Section
from bci_daemon.vocabulary import REST, Paradigm, command_for

Command = Literal["forward", "backward", "left", "right", "stop", "select"]
Preset = Literal["default", "areeg", "nieto", "takes"]
Language = Literal["en", "ar", "es"]
Manner = Literal["inner", "spoken", "visualised"]

WAIT, WARM_UP = "wait", "warm-up"  # what is recorded beside words and rest
LEAST_FLICKER_GAP_HZ = 0.5
_LONGEST_WORD = 40


class CalibrationSettings(Section):
    """What a person is cued to do."""

    paradigm: Paradigm = Paradigm.INNER_SPEECH
    """How the person gives commands."""

    preset: Preset = "default"
    """The timing of the trials: the paradigm's own, or a published one for inner speech."""

    language: Language | None = None
    """The built-in words: English, Arabic or Spanish. Unset, it is the preset's."""

    words: dict[str, Command] = Field(default_factory=dict)
    """Words of your own, in any language, each with its command, such as `links: left`."""

    commands: tuple[Command, ...] = ()
    """The commands to cue. Unset, they are those in `words` or `flicker_hz`, or the preset's."""

    trials: int | None = Field(None, ge=1, le=200)
    """Trials of each word in one sitting. Unset, it is the preset's."""

    cue_s: float | None = Field(None, ge=2, le=10)
    """The length of a cue in the default preset. Unset, it is the paradigm's."""

    rest_s: float | None = Field(None, ge=3, le=30)
    """The rest between cues in the default preset. Unset, it is the paradigm's."""

    manner: Manner = "inner"
    """Whether words are said inwardly, said aloud or pictured."""

    flicker_hz: dict[Command, Annotated[float, Field(ge=6, le=40)]] = Field(default_factory=dict)
    """Each command's frequency for ssvep. Unset, they are chosen to suit the display."""

    leds: bool = False
    """Lamps of your own flicker at `flicker_hz`, so the screen does not."""

    @field_validator("words")
    @classmethod
    def _one_word_each(cls, words: dict[str, Command]) -> dict[str, Command]:
        for word, command in words.items():
            has_controls = any(unicodedata.category(sign) in ("Cc", "Cs") for sign in word)
            if has_controls or not 0 < len(word.strip()) <= _LONGEST_WORD:
                raise ValueError(f"a word is 1 to {_LONGEST_WORD} characters on one line")
            if word.strip().casefold() in (REST, WAIT, WARM_UP):
                raise ValueError(f"{word!r} marks the time between words; choose another")
            if command_for(word) not in (None, command):
                raise ValueError(f"{word!r} already means {command_for(word)}")
        if not len(words) == len({*words.values()}) == len({w.strip().casefold() for w in words}):
            raise ValueError("give each command one word, and each word one command")
        return {word.strip(): command for word, command in words.items()}

    @model_validator(mode="after")
    def _lamps_differ(self) -> Self:
        if self.leds and not self.flicker_hz:
            raise ValueError("leds needs flicker_hz, the frequency of each command's lamp")
        for one_hz, other_hz in combinations(self.flicker_hz.values(), 2):
            if abs(one_hz - other_hz) < LEAST_FLICKER_GAP_HZ:
                raise ValueError(
                    f"flicker at {one_hz:g} and {other_hz:g} Hz cannot be told apart; "
                    f"keep them {LEAST_FLICKER_GAP_HZ:g} Hz from each other"
                )
        return self
