"""Turns the events of recordings into trials of words and rest."""

import math
from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass

from bci_daemon.errors import UserError
from bci_daemon.recordings.recording import Event, Recording
from bci_daemon.vocabulary import COMMANDS, REST, command_for

_MARKER_S = 4.0  # the longest that a cue without a duration is taken to last
_LONGEST_REST_S = 12.0  # longer rest is cut into trials of about half this
_LETTING_GO_S = 0.5
_SHORTEST_GAP_S = 1.0
_LABELS_SHOWN = 8
_PAUSES = ("wait", "warm-up", "warmup", "baseline")  # protocols mark them; nobody means a word


@dataclass(frozen=True, slots=True)
class Trial:
    recording: int  # an index into the recordings
    onset_s: float
    end_s: float
    label: int  # an index into the classes
    person: str = ""


@dataclass(frozen=True)
class Trials:
    classes: tuple[str, ...]  # rest is first, even where none was recorded
    commands: tuple[str, ...]  # what each class means
    items: tuple[Trial, ...]  # in the order recorded
    warnings: tuple[str, ...] = ()
    dropped: frozenset[int] = frozenset()  # the items that cleaning refused, and copies

    @property
    def labels(self) -> list[int]:
        return [trial.label for trial in self.items]


def word_for(label: str) -> str:
    """The name that a label has as a class."""
    return command_for(label) or label.strip().casefold()


def find_trials(recordings: Sequence[Recording], words: Mapping[str, str] | None = None) -> Trials:
    """`words` gives commands to labels that are none themselves. Other labels are left out."""
    meanings = _meanings(words or {})
    cues = [find_cues(recording, meanings) for recording in recordings]
    heard = {cue.label for found in cues for cue in found}
    others = Counter(
        event.label
        for recording in recordings
        for event in recording.events
        if word_for(event.label) not in (*meanings, *_PAUSES)
    )
    if not heard - {REST}:
        raise _no_cues(recordings, others, only_rest=bool(heard))
    warnings = []
    if others:
        warnings.append(
            f"Events that name no command were left out: {_some(others)}. "
            "--map OLD=NEW gives one a meaning."
        )
    if REST not in heard:
        cues = [_with_gaps(found, r.duration_s) for found, r in zip(cues, recordings, strict=True)]
        if any(cue.label == REST for found in cues for cue in found):
            warnings.append("No event is named rest, so the time between cues was taken as rest.")
    classes = (REST, *(word for word in meanings if word in heard - {REST}))
    items = tuple(
        Trial(index, onset_s, end_s, classes.index(cue.label), recordings[index].person)
        for index, found in enumerate(cues)
        for cue in found
        for onset_s, end_s in _pieces(cue)
    )
    return Trials(classes, tuple(meanings[word] for word in classes), items, tuple(warnings))


def _meanings(words: Mapping[str, str]) -> dict[str, str]:
    given = {word_for(word): word_for(command) for word, command in words.items()}
    return {name: name for name in (REST, *COMMANDS)} | given


def find_cues(recording: Recording, words: Mapping[str, str]) -> list[Event]:
    """In order, under their classes' names, each with a duration, and none overlapping the next."""
    meanings = _meanings(words)
    named = {
        (event.onset_s, word if meanings[word] != REST else REST): event.duration_s
        for event in recording.events
        if (word := word_for(event.label)) in meanings
    }
    ordered = sorted(named)
    limits_s = [onset_s for onset_s, _ in ordered[1:]] + [recording.duration_s]
    cues = []
    for (onset_s, word), limit_s in zip(ordered, limits_s, strict=False):
        length_s = named[onset_s, word] or (math.inf if word == REST else _MARKER_S)
        length_s = min(length_s, limit_s - onset_s, recording.duration_s - onset_s)
        if length_s > 0:
            cues.append(Event(onset_s, length_s, word))
    return cues


def _with_gaps(cues: list[Event], duration_s: float) -> list[Event]:
    starts_s = [0.0, *(cue.onset_s + cue.duration_s + _LETTING_GO_S for cue in cues)]
    stops_s = [*(cue.onset_s for cue in cues), duration_s]
    gaps = [
        Event(start_s, stop_s - start_s, REST)
        for start_s, stop_s in zip(starts_s, stops_s, strict=True)
        if stop_s - start_s >= _SHORTEST_GAP_S
    ]
    return sorted(cues + gaps, key=lambda cue: cue.onset_s)


def _pieces(cue: Event) -> list[tuple[float, float]]:
    long_rest = cue.label == REST and cue.duration_s > _LONGEST_REST_S
    count = round(2 * cue.duration_s / _LONGEST_REST_S) if long_rest else 1
    step_s = cue.duration_s / count
    return [(cue.onset_s + k * step_s, cue.onset_s + (k + 1) * step_s) for k in range(count)]


def _some(labels: Iterable[str]) -> str:
    names = [repr(label[:40]) for label in labels]
    more = f" and {len(names) - _LABELS_SHOWN} more" if len(names) > _LABELS_SHOWN else ""
    return ", ".join(names[:_LABELS_SHOWN]) + more


def _no_cues(
    recordings: Sequence[Recording], others: Counter[str], *, only_rest: bool
) -> UserError:
    origin = f"{recordings[0].path} has" if len(recordings) == 1 else "The recordings have"
    if others:
        return UserError(
            f"{origin} no cues that name a command, only {_some(others)}",
            f"Say what they mean, as in --map 'OLD=left,OTHER=rest'; "
            f"the commands are {', '.join(COMMANDS)}.",
        )
    return UserError(
        f"{origin} no cues{' but rest' if only_rest else ''}, so there is nothing to learn from",
        "Record a cued sitting with `bci calibrate`. If a column holds the cues, name it label in "
        "--columns; if the whole file is one take, name its word with --map FILESTEM=left.",
    )
