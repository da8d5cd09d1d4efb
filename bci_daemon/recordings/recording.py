"""The one type that every reader returns."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from functools import cached_property
from itertools import pairwise
from pathlib import Path
from typing import Any

from bci_daemon.paradigms import Stimulus, definition_of, definitions
from bci_daemon.stream import Flash, Floats, StreamInfo
from bci_daemon.vocabulary import FLASH, Paradigm, word_for


@dataclass(frozen=True, slots=True)
class Event:
    """Times count samples from the first one, so a gap never moves a cue off its samples."""

    onset_s: float
    duration_s: float
    label: str
    condition: str = ""  # spoken, inner or visualised, where a protocol has such runs


@dataclass(frozen=True, eq=False)
class Recording:
    path: Path
    rate_hz: float
    channels: tuple[str, ...]  # EEG electrodes only
    samples_uv: Floats  # (channels, samples), unfiltered
    events: tuple[Event, ...] = ()
    breaks: tuple[int, ...] = ()  # each is the index of the first sample after a gap
    person: str = ""  # a pseudonym, a BIDS subject, or else a folder's name
    sitting: str = ""
    rail_uv: float | None = None
    simulated: bool = False
    auxiliary_uv: Mapping[str, Floats] = field(default_factory=dict)  # eye, mouth, reference
    warnings: tuple[str, ...] = ()  # what was lost, assumed or repaired while reading
    metadata: Mapping[str, Any] = field(default_factory=dict)  # what our recorder was told
    started_s: float | None = None  # Unix time of the first sample, where the file states it
    pseudonym: str = ""  # the person, if our recorder named them; never a guess from the path

    @property
    def duration_s(self) -> float:
        return self.samples_uv.shape[1] / self.rate_hz

    @cached_property
    def paradigm(self) -> str:
        """Empty unless the file names one, or its flashes show it."""
        if named := self.metadata.get("paradigm"):
            return str(named)
        flashing = (each.name for each in definitions() if each.stimulus is Stimulus.FLASHES)
        return str(next(flashing)) if self.flashes else ""

    @property
    def manner(self) -> str:
        """Whether the words were inner, spoken or visualised. Empty if unknown, or if they vary."""
        if self.paradigm in tuple(Paradigm):
            uses_words = definition_of(self.paradigm).uses_words
            return str(self.metadata.get("manner") or "") if uses_words else ""
        conditions = {event.condition for event in self.events} - {""}
        return conditions.pop() if len(conditions) == 1 else ""

    @property
    def info(self) -> StreamInfo:
        return StreamInfo(
            self.path.name, self.rate_hz, self.channels, self.rail_uv, simulated=self.simulated
        )

    @property
    def flashes(self) -> list[Flash]:
        """The events that are stimuli, such as `flash/left`, in order."""
        labels = ((event.onset_s, event.label.strip().casefold()) for event in self.events)
        return sorted(
            Flash(t_s, word_for(label.removeprefix(FLASH)))
            for t_s, label in labels
            if label.startswith(FLASH)
        )

    def stretches(self) -> Iterator[tuple[int, int]]:
        """The start and stop index of each run of samples without a gap."""
        return pairwise((0, *self.breaks, self.samples_uv.shape[1]))
