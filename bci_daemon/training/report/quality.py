"""Each recording as the checks that guard driving see it."""

from collections import Counter
from dataclasses import dataclass

import numpy as np

from bci_daemon.config.schema import SignalSettings
from bci_daemon.pipeline.signal.quality import FAULTS, SETTLING
from bci_daemon.recordings.recording import Recording
from bci_daemon.training.methods.base import Task, WindowPlan
from bci_daemon.training.report.parts import Part, attempt
from bci_daemon.training.windows import Windows, design_signal
from bci_daemon.vocabulary import DEFAULT_PARADIGM

_PLAN = WindowPlan(((1.0, 40.0),), 1.0)
_WORTH_NAMING = 0.02  # of the time


@dataclass(frozen=True)
class Electrode:
    typical_uv: float | None  # None if no window was clean
    faulty: float  # share of the time
    fault: str = ""  # the commonest


@dataclass(frozen=True)
class Survey:
    clean: float  # share of the time
    troubles: list[tuple[str, float]]
    electrodes: dict[str, Electrode]


def survey(recording: Recording, limits: SignalSettings) -> Part[Survey]:
    return attempt(lambda: _survey(recording, limits))


def _survey(recording: Recording, limits: SignalSettings) -> Survey:
    task = Task(DEFAULT_PARADIGM, recording.rate_hz, recording.channels)
    windows = Windows([recording], design_signal(task, _PLAN), limits)
    verdicts = [r.quality for r in windows.readings if r.t_s > 0 and r.quality.trouble != SETTLING]
    count = max(1, len(verdicts))
    troubles = Counter(why for quality in verdicts if (why := quality.trouble or quality.brief))
    rows = np.flatnonzero(windows.usable)
    rows = rows[:: 1 + len(rows) // 200]
    typical_uv = np.median(windows.take(rows)[:, 0].std(axis=-1), axis=0) if len(rows) else None
    electrodes = {}
    for row, name in enumerate(recording.channels):
        faults = Counter(quality.faults[name] for quality in verdicts if name in quality.faults)
        electrodes[name] = Electrode(
            None if typical_uv is None else float(typical_uv[row]),
            faults.total() / count,
            faults.most_common(1)[0][0] if faults else "",
        )
    named = [
        (str(why), n / count) for why, n in troubles.most_common(2) if n / count >= _WORTH_NAMING
    ]
    return Survey((len(verdicts) - troubles.total()) / count, named, electrodes)


def by_electrode(surveys: list[Survey]) -> list[dict[str, object]]:
    """Each electrode over all recordings, with the cure for its commonest fault."""
    seen: dict[str, list[Electrode]] = {}
    for one in surveys:
        for name, electrode in one.electrodes.items():
            seen.setdefault(name, []).append(electrode)
    rows: list[dict[str, object]] = []
    for name, all_of in seen.items():
        levels_uv = [one.typical_uv for one in all_of if one.typical_uv is not None]
        worst = max(all_of, key=lambda one: one.faulty)
        fault = worst.fault if worst.faulty >= _WORTH_NAMING else ""
        rows.append(
            {
                "name": name,
                "typical_uv": float(np.median(levels_uv)) if levels_uv else None,
                "faulty": worst.faulty,
                "fault": fault,
                "cure": FAULTS[fault][1] if fault else "",
            }
        )
    return rows
