"""What a user can ask of a comparison. Imports nothing heavy."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from enum import StrEnum

from bci_daemon.vocabulary import Paradigm

ALPHA = 0.05


class Split(StrEnum):
    """What is held out, from the strictest to the mildest."""

    PEOPLE = "people"
    SITTINGS = "sittings"
    RUNS = "runs"
    TRIALS = "trials"


@dataclass(frozen=True)
class CompareOptions:
    methods: tuple[str, ...] = ()  # empty for the quick ones that suit the paradigm
    paradigm: Paradigm | None = None  # None for what our recorder noted, or else inner speech
    split: Split | None = None  # None for the strictest that the data allow
    clean: str = ""
    flicker_hz: Mapping[str, float] = field(default_factory=dict)
    jobs: int | None = None  # None for every core
