"""Picks the trials of a comparison, and prepares each method's windows of the same trials."""

import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from bci_daemon.config.schema import SignalSettings
from bci_daemon.errors import UserError
from bci_daemon.recordings.recording import Recording
from bci_daemon.stream import Floats
from bci_daemon.training.cleaning.cleaner import Cleaner
from bci_daemon.training.methods.base import Method, Task
from bci_daemon.training.methods.registry import cautions_on, default_names, name_of
from bci_daemon.training.options import CompareOptions, MethodChoice, TrainOptions
from bci_daemon.training.task import completed, plan_task
from bci_daemon.training.validation.refitting import PreparedMethod
from bci_daemon.training.validation.trials import (
    Trial,
    commonest,
    find_copies,
    find_trials,
    warn_of_copies,
)
from bci_daemon.training.validation.workers import Workers
from bci_daemon.training.windows import Windows, design_signal
from bci_daemon.vocabulary import FEEDBACK, REST, SELECT, command_for, word_for

# The windows' lengths added up. Overlap adds little, and every shuffle refits on all of them.
_SECONDS_IN_ALL = 1160.0
_SECONDS_A_TRIAL = (4.0, 24.0)
_LEAST_STEP = 4  # decisions from one window to the next
_HOUSEKEEPING = re.compile(
    r"(bad|edge)([ _].*)?|boundary|new segment.*|wait|warm.?up|baseline|fixation|relax|"
    rf"concentration|start|end|pause|{FEEDBACK}",
    re.IGNORECASE,
)
_MOST_WORDS = 40


@dataclass(frozen=True, eq=False)
class Selection:
    task: Task
    trials: list[Trial]  # to be told apart
    rest: list[Trial]  # set aside
    warnings: list[str]


def _other_words(recordings: Sequence[Recording]) -> dict[str, str]:
    """A study's words need not steer, so where commands are lacking any repeated label counts."""
    labels = Counter(word_for(event.label) for r in recordings for event in r.events)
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
    asked = TrainOptions(options.paradigm, flicker_hz=options.flicker_hz)
    recordings, asked = completed(recordings, asked)
    found = find_trials(recordings, asked.words or _other_words(recordings))
    cued = list(dict.fromkeys(trial.recording for trial in found.items))
    task, _, warnings = plan_task(cued, found, asked)
    words = [trial for trial in found.items if trial.word != REST]
    rest = [trial for trial in found.items if trial.word == REST]
    meanings = dict(zip(found.classes, found.commands, strict=True))
    names = sorted({trial.word for trial in words})
    names = names if len(names) > 1 else sorted([*names, REST])
    task = replace(
        task,
        commands=tuple(meanings[name] for name in names),
        names=tuple(
            (name,) if meanings[name] == SELECT else (name, meanings[name]) for name in names
        ),
    )
    if REST not in names:
        about_cues = [warning for warning in found.warnings if "taken as rest" not in warning]
        return Selection(task, words, rest, about_cues + warnings)
    if not rest:
        raise UserError(
            f"The recordings hold one word only, {words[0].word}, and no rest to tell it from",
            "Give recordings of at least two words.",
        )
    return Selection(task, list(found.items), [], [*found.warnings, *warnings])


@dataclass(frozen=True, eq=False)
class PreparedTrials:
    task: Task
    found: list[Trial]
    rest: list[Trial]  # not compared
    dropped: dict[int, str]  # why, by index into `found`
    methods: list[PreparedMethod]
    warnings: list[str]

    @property
    def kept(self) -> list[Trial]:
        return [trial for index, trial in enumerate(self.found) if index not in self.dropped]

    @property
    def why_dropped(self) -> str:
        return commonest(self.dropped.values())


def prepare(
    recordings: Sequence[Recording], options: CompareOptions, workers: Workers
) -> PreparedTrials:
    selection = select_trials(recordings, options)
    task, found = selection.task, selection.trials
    cleaner = Cleaner(options.clean, found)
    choices = options.methods or default_names(task.paradigm, bool(task.flicker_hz))
    methods = {name: cleaner.method(choice, task) for name, choice in _named(choices).items()}

    copies = find_copies(found, task.channels)
    with_feedback = {at: "shown with feedback" for at, t in enumerate(found) if t.had_feedback}
    dropped = with_feedback | cleaner.dropped | copies
    wanted = {index: trial for index, trial in enumerate(found) if index not in dropped}
    pieces = _cut_all(wanted, methods, options.signal, workers)
    spoiled = {
        i: piece for cut in pieces.values() for i, piece in cut.items() if isinstance(piece, str)
    }
    warnings = [*selection.warnings, *cleaner.notes, *warn_of_copies(found, copies)]
    warnings += cautions_on(choices)
    if with_feedback:
        warnings.append(f"{len(with_feedback)} trials had feedback, and are left out.")
    if spoiled:
        why = commonest(spoiled.values())
        warnings.append(f"{len(spoiled)} of {len(found)} trials have no clean window: {why}.")
    dropped |= spoiled
    kept = [index for index in wanted if index not in spoiled]
    if lost := sorted(
        {trial.own_word for trial in found} - {found[index].own_word for index in kept}
    ):
        raise UserError(
            f"No trial of {', '.join(lost)} is left: {commonest(dropped.values())}",
            "`bci report` shows the signal's quality; --channels leaves a bad electrode out.",
        )
    prepared = []
    for name, choice in _named(choices).items():
        rows = [pieces[name][index] for index in kept]
        trial = np.repeat(np.arange(len(kept)), [len(row) for row in rows])
        prepared.append(
            PreparedMethod(
                name, choice, methods[name], np.concatenate(rows), trial, np.array(kept)[trial]
            )
        )
    return PreparedTrials(task, found, selection.rest, dropped, prepared, warnings)


def _named(choices: Sequence[MethodChoice]) -> dict[str, MethodChoice]:
    """Two estimators of one class are told apart by a number."""
    named: dict[str, MethodChoice] = {}
    for choice in choices:
        name = name_of(choice)
        named[f"{name} {len(named) + 1}" if name in named else name] = choice
    return named


def _cut_all(
    trials: dict[int, Trial], methods: dict[str, Method], limits: SignalSettings, workers: Workers
) -> dict[str, dict[int, Floats | str]]:
    """By method and trial, its prepared windows or why there are none."""
    most_s = float(np.clip(_SECONDS_IN_ALL / max(1, len(trials)), *_SECONDS_A_TRIAL))
    alike: dict[object, dict[str, Method]] = {}
    for name, method in methods.items():
        alike.setdefault((method.task, method.plan()), {})[name] = method
    by_recording: dict[Recording, dict[int, Trial]] = {}
    for index, trial in trials.items():
        by_recording.setdefault(trial.recording, {})[index] = trial
    jobs = [
        (own, group, limits, most_s) for own in by_recording.values() for group in alike.values()
    ]
    pieces: dict[str, dict[int, Floats | str]] = {name: {} for name in methods}
    for cut in workers.map("Filtering", _cut, jobs):
        for (name, index), piece in cut.items():
            pieces[name][index] = piece
    return pieces


def _cut(
    trials: dict[int, Trial], methods: dict[str, Method], limits: SignalSettings, most_s: float
) -> dict[tuple[str, int], Floats | str]:
    """The trials share a recording and the methods a plan, so one pass of the filters serves."""
    first = next(iter(methods.values()))
    recordings = [trial.recording for trial in trials.values()]
    windows = Windows(recordings, design_signal(first.task, first.plan()), limits)
    most = max(2, int(most_s / first.plan().window_s))
    cut: dict[tuple[str, int], Floats | str] = {}
    for index, trial in trials.items():
        rows = windows.rows_of(trial, first.plan())
        if len(rows):
            count = min(most, 1 + (len(rows) - 1) // _LEAST_STEP)
            taken = windows.take(rows[np.linspace(len(rows) - 1, 0, count).astype(int)])
            cut |= {(name, index): method.prepare(taken) for name, method in methods.items()}
        else:
            cut |= {(name, index): _why_spoiled(windows, trial) for name in methods}
    return cut


def _why_spoiled(windows: Windows, trial: Trial) -> str:
    rows = windows.between(trial.recording, trial.onset_s, trial.end_s)
    readings = (windows.readings[row] for row in rows)
    causes = Counter(str(reading.trouble) for reading in readings if reading.trouble)
    return causes.most_common(1)[0][0] if causes else "too short"
