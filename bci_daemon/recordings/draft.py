"""What a reader hands over, before units, labels and gaps are settled in one place."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from itertools import pairwise
from typing import Any

import numpy as np
from numpy.typing import NDArray

from bci_daemon.recordings.channels import Layout
from bci_daemon.recordings.options import ReadOptions
from bci_daemon.recordings.recording import Event
from bci_daemon.stream import Floats

_LONGEST_PULSE_S = 0.25  # a trigger held for less marks a moment, and says nothing of duration


@dataclass
class Draft:
    rate_hz: float
    layout: Layout
    values: Floats  # (layout.rows, samples), in the layout's units
    events: list[Event] = field(default_factory=list)  # on the samples' clock
    breaks: set[int] = field(default_factory=set)
    times_s: Floats | None = None  # of each sample on the file's clock, where gaps take time
    warnings: list[str] = field(default_factory=list)
    rail: float | None = None  # in the first channel's unit
    spurious_tags: int = 0  # BioSemi's 65536, which is no trigger
    started_s: float | None = None
    simulated: bool = False
    person: str = ""
    metadata: Mapping[str, Any] = field(default_factory=dict)

    @property
    def duration_s(self) -> float:
        return self.values.shape[1] / self.rate_hz

    def placed(self, timed: Iterable[Event]) -> list[Event]:
        """Move events from the file's clock to the samples', so that each stays on its samples."""
        if self.times_s is None or not len(self.times_s):
            return list(timed)
        times_s = np.maximum.accumulate(self.times_s)
        period_s = 1 / self.rate_hz
        events, lost = [], 0
        for event in timed:
            span_s = np.array([event.onset_s, event.onset_s + event.duration_s])
            start, stop = np.searchsorted(times_s, span_s - period_s / 2).tolist()
            is_outside = start in (0, len(times_s)) or start in self.breaks
            is_near = abs(times_s[min(start, len(times_s) - 1)] - event.onset_s) <= 1.5 * period_s
            if is_outside and start == stop and not is_near:
                lost += 1
                continue
            onset_s = min(start, len(times_s) - 1) / self.rate_hz
            events.append(Event(onset_s, max(stop - start, 0) / self.rate_hz, event.label))
        if lost:
            self.warnings.append(f"left out {counted(lost, 'event')} at times without samples")
        return events


def marked_runs(
    codes: NDArray[Any], rate_hz: float, options: ReadOptions, names: Sequence[str] = ()
) -> list[Event]:
    """An event for each run of one value in a trigger channel. `names` are indexed by value."""
    edges = [0, *(np.flatnonzero(codes[1:] != codes[:-1]) + 1).tolist(), len(codes)]
    idle = ("", "nan") if options.renamed("0") else ("", "nan", "0")
    events = []
    for start, stop in pairwise(edges) if len(codes) else ():
        label = names[codes[start]] if names else f"{codes[start]:.10g}"
        held_s = (stop - start) / rate_hz
        if label not in idle:
            events.append(Event(start / rate_hz, held_s * (held_s >= _LONGEST_PULSE_S), label))
    return events


def cut_short(kept_s: float, lost: str) -> str:
    return f"the file is cut short: {kept_s:.6g} s are whole, and {lost}"


def counted(number: int, noun: str) -> str:
    return f"{number:,} {noun}{'' if number == 1 else 's'}"
