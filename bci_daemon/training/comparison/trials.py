"""The trials that a comparison is about."""

import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, replace

from bci_daemon.errors import UserError
from bci_daemon.recordings.recording import Event, Recording
from bci_daemon.training import cues
from bci_daemon.training.comparison.options import CompareOptions
from bci_daemon.training.methods.base import Task
from bci_daemon.training.options import TrainOptions
from bci_daemon.training.task import completed, plan_task
from bci_daemon.vocabulary import REST, SELECT, command_for

_HOUSEKEEPING = re.compile(
    r"(bad|edge)([ _].*)?|boundary|new segment.*|wait|warm.?up|baseline|fixation|relax|"
    r"concentration|start|end|pause",
    re.IGNORECASE,
)
_MOST_WORDS = 40


@dataclass(frozen=True, eq=False)
class Trial:
    recording: Recording
    event: Event  # its label is the word, and its duration is known

    @property
    def word(self) -> str:
        return self.event.label


@dataclass(frozen=True, eq=False)
class Selection:
    task: Task
    trials: list[Trial]  # to be told apart
    rest: list[Trial]  # set aside
    warnings: list[str]


def _other_words(recordings: Sequence[Recording]) -> dict[str, str]:
    """A study's words need not steer, so where commands are lacking any repeated label counts."""
    labels = Counter(cues.word_for(event.label) for r in recordings for event in r.events)
    if sum(command_for(label) not in (None, REST) for label in labels) > 1:
        return {}
    others = [
        label
        for label, count in labels.items()
        if count > 1 and not command_for(label) and not _HOUSEKEEPING.fullmatch(label)
    ]
    if len(others) > _MOST_WORDS:
        raise UserError(
            f"The events have {len(others)} different labels; the limit is {_MOST_WORDS}",
            "Name the ones that matter as commands, as in --map 'OLD=left,OTHER=right'.",
        )
    return dict.fromkeys(others, SELECT)


def select_trials(recordings: Sequence[Recording], options: CompareOptions) -> Selection:
    """The cues as training reads them, but without rest unless there is a single word.

    Any cue differs from rest, in attention and gaze, and a method that found only that would pass
    for one that reads words.
    """
    asked = completed(TrainOptions(options.paradigm, flicker_hz=options.flicker_hz), recordings)
    found = cues.find_trials(recordings, asked.words or _other_words(recordings))
    cued = [recordings[index] for index in dict.fromkeys(item.recording for item in found.items)]
    task, _, warnings = plan_task(cued, found, asked)
    conditions = {(r, event.onset_s): event.condition for r in cued for event in r.events}
    trials = []
    for item in found.items:
        recording, word = recordings[item.recording], found.classes[item.label]
        condition = conditions.get((recording, item.onset_s), "")
        event = Event(item.onset_s, item.end_s - item.onset_s, word, condition)
        trials.append(Trial(recording, event))
    words = [trial for trial in trials if trial.word != REST]
    rest = [trial for trial in trials if trial.word == REST]
    meanings = dict(zip(found.classes, found.commands, strict=True))
    names = sorted({trial.word for trial in words})
    names = names if len(names) > 1 else sorted([*names, REST])
    task = replace(task, commands=tuple(meanings[name] for name in names))
    if REST not in names:
        about_cues = [warning for warning in found.warnings if "taken as rest" not in warning]
        return Selection(task, words, rest, about_cues + warnings)
    if not rest:
        raise UserError(
            f"The recordings hold one word only, {words[0].word}, and no rest to tell it from",
            "Give recordings of at least two words.",
        )
    return Selection(task, trials, [], [*found.warnings, *warnings])
