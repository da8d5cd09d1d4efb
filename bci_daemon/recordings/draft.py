"""What a reader hands over, before units, labels and gaps are settled in one place."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from itertools import pairwise
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from bci_daemon.recordings.channels import Layout, NotEegError
from bci_daemon.recordings.options import ReadOptions
from bci_daemon.recordings.recording import Event, Recording
from bci_daemon.recordings.units import microvolts_per_unit
from bci_daemon.stream import Floats
from bci_daemon.text import counted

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


GAP_LABEL = "EDGE boundary"
# How MNE, EEGLAB and BrainVision mark a place where pieces were joined.
_GAP_LABELS = (GAP_LABEL.casefold(), "bad boundary", "bad_acq_skip", "boundary", "new segment")


def finish(path: Path, draft: Draft, options: ReadOptions) -> Recording:
    layout, length = draft.layout, draft.values.shape[1]
    if not length:
        raise NotEegError(
            f"{path} holds no whole sample", "Copy or export it again, or give another recording."
        )
    draft.warnings[:0] = layout.warnings
    factor = _scale_to_microvolts(path, draft, options) if layout.n_eeg else 1.0
    events = _within_recording(draft, _chosen(draft, _without_gap_marks(draft), options))
    breaks = tuple(sorted(index for index in draft.breaks if 0 < index < length))
    if breaks:
        draft.warnings.append(
            f"{counted(len(breaks), 'gap')} in the signal, the first at "
            f"{breaks[0] / draft.rate_hz:.6g} s; no window will span one"
        )
    if options.rate_hz and options.rate_hz != draft.rate_hz:
        draft.warnings.append(f"--rate is not used: the file states {draft.rate_hz:g} Hz")
    return Recording(
        path,
        float(draft.rate_hz),
        layout.names[: layout.n_eeg],
        draft.values[: layout.n_eeg],
        tuple(sorted(events, key=lambda event: event.onset_s)),
        breaks,
        draft.person,
        rail_uv=draft.rail and draft.rail * factor,
        simulated=draft.simulated,
        auxiliary_uv=dict(
            zip(layout.names[layout.n_eeg :], draft.values[layout.n_eeg :], strict=True)
        ),
        warnings=tuple(draft.warnings),
        metadata=draft.metadata,
        started_s=draft.started_s,
    )


def marks_gap(event: Event) -> bool:
    return event.label.casefold() in _GAP_LABELS


def _scale_to_microvolts(path: Path, draft: Draft, options: ReadOptions) -> float:
    """Scale in place, and give the first channel's factor. Only EEG is judged for plausibility."""
    units = draft.layout.units
    factors = []
    for unit in dict.fromkeys(units):
        rows = [row for row, found in enumerate(units) if found == unit]
        judged = [draft.values[row] for row in rows if row < draft.layout.n_eeg]
        factor, warning = microvolts_per_unit(path, unit, options.unit, judged, draft.rate_hz)
        if warning and judged:
            draft.warnings.append(warning)
        factors.append(factor)
        for row in rows if factor != 1 else ():
            with np.errstate(over="ignore"):
                draft.values[row] *= factor
    return factors[0]


def _without_gap_marks(draft: Draft) -> list[Event]:
    events = []
    for event in draft.events:
        if marks_gap(event):
            draft.breaks.add(round(event.onset_s * draft.rate_hz))
            if event.label.casefold() == "bad_acq_skip":  # filled with zeros up to its end
                draft.breaks.add(round((event.onset_s + event.duration_s) * draft.rate_hz))
        else:
            events.append(event)
    return events


def _chosen(draft: Draft, events: list[Event], options: ReadOptions) -> list[Event]:
    kept = [event for event in events if event.condition in ("", *options.conditions)]
    if others := {event.condition for event in events} - {"", *options.conditions}:
        draft.warnings.append(
            f"left out {counted(len(events) - len(kept), 'event')} of "
            f"{' and '.join(sorted(others))} runs; --condition chooses"
        )
    return [
        replace(event, label=options.renamed(event.label) or event.label.strip()) for event in kept
    ]


def _within_recording(draft: Draft, events: Iterable[Event]) -> list[Event]:
    kept, lost = [], 0
    for event in events:
        end_s = event.onset_s + event.duration_s
        if end_s < 0 or event.onset_s >= draft.duration_s:
            lost += 1
        elif event.onset_s < 0 or end_s > draft.duration_s + 1e-6:
            onset_s = max(event.onset_s, 0.0)
            duration_s = min(end_s, draft.duration_s) - onset_s
            kept.append(replace(event, onset_s=onset_s, duration_s=duration_s))
        else:
            kept.append(event)
    if lost:
        draft.warnings.append(
            f"left out {counted(lost, 'event')} outside the {draft.duration_s:.6g} s of signal"
        )
    return kept
