"""From recordings to each method's prepared windows, of the same trials for all."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from bci_daemon.errors import UserError
from bci_daemon.recordings.recording import Recording
from bci_daemon.stream import Floats, Ints
from bci_daemon.training import cues
from bci_daemon.training.cleaning.cleaner import Cleaner
from bci_daemon.training.comparison.duplicates import find_duplicates
from bci_daemon.training.comparison.options import CompareOptions
from bci_daemon.training.comparison.trials import Trial, select_trials
from bci_daemon.training.comparison.workers import Workers
from bci_daemon.training.methods.base import Method, Task
from bci_daemon.training.methods.registry import default_names
from bci_daemon.training.windows import Windows, design_signal

# The windows' lengths added up. Overlap adds little, and every shuffle refits on all of them.
_SECONDS_IN_ALL = 1160.0
_SECONDS_A_TRIAL = (4.0, 24.0)
_LEAST_STEP = 4  # decisions from one window to the next


@dataclass(frozen=True, eq=False)
class Entrant:
    """A method with its windows."""

    name: str
    method: Method
    prepared: Floats
    trial: Ints  # for each window, its trial among those kept
    cue: Ints  # the same among those found, which is how cleaning knows it


@dataclass(frozen=True, eq=False)
class Material:
    task: Task
    found: list[Trial]
    rest: list[Trial]  # not compared
    dropped: dict[int, str]  # why, by index into `found`
    entrants: list[Entrant]
    warnings: list[str]

    @property
    def kept(self) -> list[Trial]:
        return [trial for index, trial in enumerate(self.found) if index not in self.dropped]

    @property
    def why_dropped(self) -> str:
        return _commonest(self.dropped)


def prepare(recordings: Sequence[Recording], options: CompareOptions, workers: Workers) -> Material:
    selection = select_trials(recordings, options)
    task, found = selection.task, selection.trials
    cleaner = Cleaner(options.clean, [(trial.recording, trial.event) for trial in found])
    names = options.methods or default_names(task.paradigm, bool(task.flicker_hz))
    methods = {name: cleaner.method(name, task) for name in names}

    duplicates = find_duplicates(found, task.channels)
    dropped = cleaner.dropped | duplicates
    wanted = {index: trial for index, trial in enumerate(found) if index not in dropped}
    pieces = _cut_all(wanted, methods, workers)
    spoiled = {
        i: piece for cut in pieces.values() for i, piece in cut.items() if isinstance(piece, str)
    }
    warnings = [*selection.warnings, *cleaner.notes, *_duplicate_warnings(found, duplicates)]
    if spoiled:
        warnings.append(
            f"{len(spoiled)} of {len(found)} trials have no clean window: {_commonest(spoiled)}."
        )
    dropped |= spoiled
    kept = [index for index in wanted if index not in spoiled]
    if lost := sorted({trial.word for trial in found} - {found[index].word for index in kept}):
        raise UserError(
            f"No trial of {', '.join(lost)} is left: {_commonest(dropped)}",
            "`bci report` shows the signal's quality; --channels leaves a bad electrode out.",
        )
    entrants = []
    for name, method in methods.items():
        rows = [pieces[name][index] for index in kept]
        trial = np.repeat(np.arange(len(kept)), [len(row) for row in rows])
        entrants.append(Entrant(name, method, np.concatenate(rows), trial, np.array(kept)[trial]))
    return Material(task, found, selection.rest, dropped, entrants, warnings)


def _cut_all(
    trials: dict[int, Trial], methods: dict[str, Method], workers: Workers
) -> dict[str, dict[int, Floats | str]]:
    """By method and trial, its prepared windows or why there are none."""
    most_s = float(np.clip(_SECONDS_IN_ALL / max(1, len(trials)), *_SECONDS_A_TRIAL))
    alike: dict[object, dict[str, Method]] = {}
    for name, method in methods.items():
        alike.setdefault(method.plan(), {})[name] = method
    spans: dict[Recording, dict[int, cues.Trial]] = {}
    for index, trial in trials.items():
        onset_s, end_s = trial.event.onset_s, trial.event.onset_s + trial.event.duration_s
        spans.setdefault(trial.recording, {})[index] = cues.Trial(0, onset_s, end_s, 0)
    jobs = [(r, spans[r], group, most_s) for r in spans for group in alike.values()]
    pieces: dict[str, dict[int, Floats | str]] = {name: {} for name in methods}
    for cut in workers.map("Filtering", _cut, jobs):
        for (name, index), piece in cut.items():
            pieces[name][index] = piece
    return pieces


def _cut(
    recording: Recording, spans: dict[int, cues.Trial], methods: dict[str, Method], most_s: float
) -> dict[tuple[str, int], Floats | str]:
    """`methods` share one plan, and so one pass through the front end that drives."""
    first = next(iter(methods.values()))
    windows = Windows([recording], design_signal(first.task, first.plan()))
    most = max(2, int(most_s / first.plan().window_s))
    cut: dict[tuple[str, int], Floats | str] = {}
    for index, span in spans.items():
        rows = windows.rows_of(span, first.plan())
        if len(rows):
            count = min(most, 1 + (len(rows) - 1) // _LEAST_STEP)
            taken = windows.take(rows[np.linspace(len(rows) - 1, 0, count).astype(int)])
            cut |= {(name, index): method.prepare(taken) for name, method in methods.items()}
        else:
            cut |= {(name, index): _why_spoiled(windows, span) for name in methods}
    return cut


def _why_spoiled(windows: Windows, span: cues.Trial) -> str:
    readings = (windows.readings[row] for row in windows.between(0, span.onset_s, span.end_s))
    causes = Counter(reading.trouble for reading in readings if reading.trouble)
    return causes.most_common(1)[0][0] if causes else "too short"


def _commonest(reasons: dict[int, str]) -> str:
    return "; ".join(f"{why} ({count})" for why, count in Counter(reasons.values()).most_common(3))


def _duplicate_warnings(found: Sequence[Trial], duplicates: dict[int, str]) -> list[str]:
    by_file: dict[Recording, dict[int, str]] = {}
    for index, reason in duplicates.items():
        by_file.setdefault(found[index].recording, {})[index] = reason
    totals = Counter(trial.recording for trial in found)
    return [
        f"{recording.path}: {len(reasons)} of {totals[recording]} trials are duplicates, "
        f"and left out: {_commonest(reasons)}."
        for recording, reasons in by_file.items()
    ]
