"""What a reader hands over, and the rules for channels, units, events and gaps that finish it."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import numpy as np

from bci_daemon.electrodes import is_position
from bci_daemon.recordings.channels import (
    FLAG_ROLES,
    TRIGGER_ROLES,
    Layout,
    NotEegError,
    Role,
    no_eeg_error,
)
from bci_daemon.recordings.limits import check_events
from bci_daemon.recordings.options import ReadOptions
from bci_daemon.recordings.recording import Event, Recording
from bci_daemon.recordings.timing import counts_up, find_gaps
from bci_daemon.recordings.triggers import marked_runs
from bci_daemon.recordings.units import microvolts_per_unit
from bci_daemon.stream import Floats
from bci_daemon.text import counted

GAP_LABEL = "EDGE boundary"
# How MNE, EEGLAB and BrainVision mark a place where pieces were joined.
_GAP_LABELS = (GAP_LABEL.casefold(), "bad boundary", "bad_acq_skip", "boundary", "new segment")
_SLOWEST_EEG_HZ = 32
_JUDGED_SAMPLES = range(100, 100_000)  # fewer tell too little of what a channel is
_FEW_LEVELS = 8
_PACKET_SAMPLES = range(2, 33)
_STILL_UV = 0.5  # less than an amplifier's own noise and drift


@dataclass
class Draft:
    rate_hz: float
    layout: Layout
    values: Floats  # (layout.rows, samples), in the layout's units
    events: list[Event] = field(default_factory=list)  # on the samples' clock
    marker_indices: list[Event] = field(default_factory=list)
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

    def add_triggers(self, row: int, events: list[Event]) -> None:
        """The events of the file's channel or column `row`."""
        is_index = self.layout.roles[row] is Role.MARKER_INDEX
        (self.marker_indices if is_index else self.events).extend(events)
        check_events(len(self.events) + len(self.marker_indices))

    def add_sides(self, sides: Mapping[int, Floats], options: ReadOptions) -> None:
        """The gaps and events that the time, the flags and the triggers show, by their rows."""
        roles = self.layout.roles
        flags = [
            (roles[row], sides[row].astype(float)) for row in sides if roles[row] in FLAG_ROLES
        ]
        self.breaks |= find_gaps(flags, self.times_s, self.rate_hz)
        for role, column in flags:
            self.breaks |= _lost_packets(column) if role is Role.COUNTER else set()
        for row, column in sides.items():
            if roles[row] in TRIGGER_ROLES:
                self.add_triggers(row, marked_runs(column, self.rate_hz, options))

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
            duration_s = max(stop - start, 0) / self.rate_hz
            events.append(replace(event, onset_s=onset_s, duration_s=duration_s))
        if lost:
            self.warnings.append(f"left out {counted(lost, 'event')} at times without samples")
        return events


def _lost_packets(counter: Floats) -> set[int]:
    """The gaps shown by a counter that gives one number to all the samples of a radio packet."""
    starts = np.flatnonzero(np.diff(counter)) + 1
    starts = starts[counter[starts] != 0]  # a Ganglion goes from 200 to 0, and then on from 101
    if len(starts) < 3 or np.median(np.diff(starts)) not in _PACKET_SAMPLES:
        return set()
    packets = counter[starts] - counter[starts].min()
    if np.median(np.diff(packets)) != 1:
        return set()
    return {int(starts[at]) for at in find_gaps([(Role.COUNTER, packets)])}


def cut_short(kept_s: float, lost: str) -> str:
    return f"the file is cut short: {kept_s:.6g} s are whole, and {lost}"


def finish(path: Path, draft: Draft, options: ReadOptions) -> Recording:
    length = draft.values.shape[1]
    if not length:
        raise NotEegError(
            f"{path} holds no whole sample", "Copy or export it again, or give another recording."
        )
    draft.warnings[:0] = draft.layout.warnings
    if not options.channels:
        _leave_out_non_eeg(path, draft)
    layout = draft.layout
    if layout.n_eeg and draft.rate_hz < _SLOWEST_EEG_HZ:
        draft.warnings.append(
            f"{draft.rate_hz:g} Hz is too slow for raw EEG: it may hold summaries, or one sample "
            "in many"
        )
    factor = _scale_to_microvolts(path, draft, options) if layout.n_eeg else 1.0
    if not options.channels:
        _note_still_channels(draft)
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


def _leave_out_non_eeg(path: Path, draft: Draft) -> None:
    """A channel that is not named after a place on the head must at least look like EEG."""
    layout = draft.layout
    others = [
        at
        for at, name in enumerate(layout.names[: layout.n_eeg])
        if not is_position(name) and _is_unlike_eeg(draft.values[at], layout.is_guess)
    ]
    is_log = layout.is_guess and draft.rate_hz < _SLOWEST_EEG_HZ  # such as a list of cues
    if layout.n_eeg and (is_log or len(others) == layout.n_eeg):
        raise no_eeg_error(path, layout.names)
    if others:
        listed = ", ".join(layout.names[at] for at in others)
        draft.warnings.append(f"left out, as counts, clocks or flags: {listed}; --channels chooses")
        kept = [at for at in range(len(layout.rows)) if at not in others]
        draft.values = draft.values[kept]
        draft.layout = layout = replace(
            layout,
            rows=tuple(layout.rows[at] for at in kept),
            names=tuple(layout.names[at] for at in kept),
            units=tuple(layout.units[at] for at in kept),
            n_eeg=layout.n_eeg - len(others),
        )
    if layout.is_guess and layout.n_eeg:
        listed = ", ".join(layout.names[: layout.n_eeg])
        draft.warnings.append(
            f"not known as electrodes, and taken for EEG: {listed}; --channels chooses"
        )


def _is_unlike_eeg(row: Floats, is_guess: bool) -> bool:
    """A numbered channel that is flat may be a loose electrode, which the user must get to see."""
    if len(row) < _JUDGED_SAMPLES.start:
        return False
    row = row[: _JUDGED_SAMPLES.stop]
    with np.errstate(all="ignore"):
        steps = np.diff(row)
        only_rises = bool(steps.min() >= 0 and np.count_nonzero(steps) > _FEW_LEVELS)
        return only_rises or counts_up(row) or (is_guess and len(np.unique(row)) < _FEW_LEVELS)


def _note_still_channels(draft: Draft) -> None:
    """Programs that number their channels number the motion sensors and the battery too."""
    names = draft.layout.names[: draft.layout.n_eeg]
    with np.errstate(all="ignore"):
        still = [
            name
            for name, row in zip(names, draft.values, strict=False)
            if not is_position(name) and row[: _JUDGED_SAMPLES.stop].std(dtype=float) < _STILL_UV
        ]
    if 0 < len(still) < len(names):
        draft.warnings.append(
            f"nearly flat, so unconnected or no EEG: {', '.join(still)}; --channels chooses"
        )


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
        if not (end_s >= max(event.onset_s, 0) and event.onset_s < draft.duration_s):  # or NaN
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
