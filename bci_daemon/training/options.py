"""What a user can ask of training and of a comparison. Imports nothing heavy."""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from enum import StrEnum
from pathlib import Path
from typing import Any, Protocol, get_args

from bci_daemon.config.schema import SignalSettings, VoteKind
from bci_daemon.errors import UserError
from bci_daemon.paradigms import definition_of
from bci_daemon.vocabulary import DEFAULT_PARADIGM, Paradigm

AUTO = "auto"  # as a method
BEST = "best"  # as a scheme

# The stage's name, and how much of the whole job is done, from 0 to 1.
Progress = Callable[[str, float], None]


@dataclass(frozen=True)
class OnnxGraph:
    """A graph that was trained elsewhere. What is left out here comes from its card."""

    path: Path | str
    classes: tuple[str, ...] = ()  # the word of each output, in order
    bands_hz: tuple[tuple[float, float], ...] = ()  # how its input is filtered
    rate_hz: float | None = None  # None for the recordings' own


class Estimator(Protocol):
    """A scikit-learn classifier."""

    def get_params(self, deep: bool = True) -> dict[str, Any]: ...


# A string is a method's name, an estimator's import path, or the path of an .onnx file.
MethodChoice = str | OnnxGraph | Estimator


@dataclass(frozen=True)
class TrainOptions:
    """Paradigm, flicker and words that are left out come from what our recorder noted."""

    paradigm: Paradigm | str | None = None
    method: MethodChoice | None = None  # or AUTO; None for the paradigm's own
    flicker_hz: Mapping[str, float] = field(default_factory=dict)  # by word or by command
    words: Mapping[str, str] = field(default_factory=dict)  # word: command
    only: tuple[str, ...] = ()  # the words to keep
    switch: tuple[str, ...] = ()  # the words that all become `select`
    clean: str = ""
    unwanted_per_min: float | None = None  # None for the paradigm's own, which is mostly 1
    vote: VoteKind = "evidence"
    command_line: str = ""  # repeats this training, but for the scheme; advice builds on it
    signal: SignalSettings = field(default_factory=SignalSettings)  # the limits that driving has
    scheme: str | None = None  # BEST chooses among the words, in place of `only` and `switch`

    def __post_init__(self) -> None:
        """Before the work, for a caller in Python."""
        _check_choice("vote", self.vote, get_args(VoteKind))
        budget = self.unwanted_per_min
        if budget is not None and not 0 <= budget < math.inf:
            raise UserError(f"unwanted_per_min cannot be {budget}", "Give 0 or more, such as 1.")

    @property
    def budget_per_min(self) -> float:
        if self.unwanted_per_min is not None:
            return self.unwanted_per_min
        return definition_of(self.paradigm or DEFAULT_PARADIGM).unwanted_per_min


def part_of(progress: Progress, start: float, stop: float) -> Progress:
    """Progress through one part of a job."""
    return lambda stage, share: progress(stage, start + share * (stop - start))


def silent(stage: str, share: float) -> None:
    """Progress that nobody watches."""


class Split(StrEnum):
    """What is held out, from the strictest to the mildest."""

    PEOPLE = "people"
    SITTINGS = "sittings"
    RUNS = "runs"
    TRIALS = "trials"


@dataclass(frozen=True)
class CompareOptions:
    methods: tuple[MethodChoice, ...] = ()  # empty for the quick ones that suit the paradigm
    paradigm: Paradigm | None = None  # None for what our recorder noted, or else inner speech
    split: Split | None = None  # None for the strictest that the data allow
    clean: str = ""
    flicker_hz: Mapping[str, float] = field(default_factory=dict)
    jobs: int | None = None  # None for every core
    signal: SignalSettings = field(default_factory=SignalSettings)

    def __post_init__(self) -> None:
        if self.split:
            _check_choice("split", self.split, tuple(Split))


def _check_choice(name: str, given: str, allowed: tuple[str, ...]) -> None:
    if given not in allowed:
        raise UserError(f"There is no {name} {given!r}", f"Choose from {', '.join(allowed)}.")
