"""What calibration remembers of a person: their rung, their blocks' scores, an unfinished sitting.

Each is a note in the person's folder, so forgetting the person removes it.
"""

from collections.abc import Mapping
from contextlib import suppress
from pathlib import Path
from typing import Any, Self, TypeVar

from pydantic import BaseModel, Field, ValidationError

from bci_daemon.calibration.cues import LADDER
from bci_daemon.config.schema import CalibrationSettings, Command
from bci_daemon.errors import UserError
from bci_daemon.paradigms import definition_of
from bci_daemon.recordings.people import Person, everyone
from bci_daemon.text import percent

# Another word makes every word harder, so the present ones must be well clear of "fit".
HIT_PERCENT_TO_CLIMB = 70.0
TRIALS_TO_CLIMB = 8  # of each word

_SCORES, _UNFINISHED = "scores", "unfinished"
_Note = TypeVar("_Note", bound=BaseModel)


class Ladder(BaseModel):
    """Rung N has N words."""

    passed: int = Field(default=0, ge=0, le=len(LADDER))  # the highest rung
    tasks: dict[Command, str] = {}

    @classmethod
    def of(cls, person: Person, manner: str, *, simulated: bool) -> Self:
        return _read(cls, person, _ladder_note(manner, simulated=simulated)) or cls()

    def store(self, person: Person, manner: str, *, simulated: bool) -> None:
        person.write_note(_ladder_note(manner, simulated=simulated), self.model_dump())

    @property
    def next_rung(self) -> int:
        return min(self.passed + 1, len(LADDER))


def passes(trained: Mapping[str, Any]) -> bool:
    """Whether the held-out figures in a result of training pass a rung."""
    _rest, *words = trained["confusion"]
    has_enough = min(map(sum, words)) >= TRIALS_TO_CLIMB
    return trained["fit"] and has_enough and trained["hit_percent"] >= HIT_PERCENT_TO_CLIMB


class BlockScore(BaseModel):
    """How a model did on a block that it had not yet learned from."""

    time: str  # ISO 8601, in UTC
    recording: str  # the file's name
    paradigm: str
    manner: str | None = None  # how the words were said, where that matters
    words: list[str]
    block: int  # within its sitting, counted from 1
    feedback: bool
    trials: int
    balanced_accuracy: float  # over the words and rest
    chance: float
    simulated: bool

    def sentence(self) -> str:
        return (
            f"Block {self.block}, {'with' if self.feedback else 'without'} feedback: "
            f"{percent(self.balanced_accuracy)} right, where guessing gives {percent(self.chance)}."
        )


class _Scores(BaseModel):
    blocks: list[BlockScore] = []


def block_scores(person: Person) -> list[BlockScore]:
    """Oldest first."""
    return (_read(_Scores, person, _SCORES) or _Scores()).blocks


def add_block_score(person: Person, score: BlockScore) -> None:
    person.write_note(_SCORES, _Scores(blocks=[*block_scores(person), score]).model_dump())


class Unfinished(BaseModel):
    """A sitting that has kept trials and has no model yet. Trials with feedback do not count."""

    settings: CalibrationSettings
    rung: int | None
    sitting: str  # the name that its recordings share
    recording: str  # the name of its newest file
    simulated: bool
    planned: int
    kept: int

    @classmethod
    def of(cls, person: Person) -> Self | None:
        return _read(cls, person, _UNFINISHED)

    def store(self, person: Person) -> None:
        person.write_note(_UNFINISHED, self.model_dump(mode="json"))

    @staticmethod
    def clear(person: Person) -> None:
        person.remove_note(_UNFINISHED)

    def summary(self, person: Person) -> dict[str, Any]:
        return {
            "person": person.name,
            "title": definition_of(self.settings.paradigm).title,
            "kept": self.kept,
            "planned": self.planned,
        }


def unfinished_sittings(store: Path | None) -> list[dict[str, Any]]:
    """An unreadable note only loses the offer to resume; the trials are in the recording."""
    found = []
    with suppress(UserError):
        for person in everyone(store):
            with suppress(UserError):
                if unfinished := Unfinished.of(person):
                    found.append(unfinished.summary(person))
    return found


def _ladder_note(manner: str, *, simulated: bool) -> str:
    """Neither simulated EEG nor words said aloud earn a rung of real inner speech."""
    return "ladder" + f"-{manner}" * (manner != "inner") + "-simulated" * simulated


def _read(kind: type[_Note], person: Person, name: str) -> _Note | None:
    note = person.read_note(name)
    try:
        return kind.model_validate(note) if note else None
    except ValidationError:
        raise UserError(
            f"{person.folder / name}.json is damaged", "Delete it and try again."
        ) from None
