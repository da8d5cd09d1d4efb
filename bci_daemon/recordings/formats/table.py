"""CSV and its kin: Unicorn Recorder, EmotivPRO, BrainFlow, OpenViBE, and any named table."""

import math
import re
from collections.abc import Mapping
from dataclasses import replace
from itertools import zip_longest
from pathlib import Path

import numpy as np

from bci_daemon.electrodes import INSIGHT_RATE_HZ, UNICORN_RAIL_UV, UNICORN_RATE_HZ
from bci_daemon.errors import UserError
from bci_daemon.recordings import timing
from bci_daemon.recordings.channels import (
    FLAG_ROLES,
    TRIGGER_ROLES,
    Channel,
    Layout,
    NotEegError,
    Role,
    lay_out,
    no_eeg_error,
)
from bci_daemon.recordings.draft import Draft, cut_short
from bci_daemon.recordings.formats.programs import MUSE_CHANNELS, MUSE_RATE_HZ, Device
from bci_daemon.recordings.formats.table_body import Body, read_body
from bci_daemon.recordings.formats.table_head import Head, read_head
from bci_daemon.recordings.formats.text import TextTable
from bci_daemon.recordings.limits import check_events, check_rate
from bci_daemon.recordings.options import ReadOptions
from bci_daemon.recordings.recording import Event
from bci_daemon.recordings.triggers import marked_runs
from bci_daemon.stream import Floats
from bci_daemon.text import counted
from bci_daemon.vocabulary import command_for

_SECONDS_IN = {"s": 1.0, "ms": 1e-3, "us": 1e-6, "ns": 1e-9}
_USUAL_RATES_HZ = (20, 20_000)  # a thousand apart, so that one unit of time fits
_NO_LABEL = ("n/a", "na", "nan", "none", "null", "[]", "-", "?")
_NEAR_ROW_S = 60.0  # a listed time farther from its row is on another clock
_SLACK_SAMPLES = 0.9  # for times that were rounded
_HOUR_S = 3600
_DAY_S = 86_400


def read(path: Path, options: ReadOptions, kinds: Mapping[str, str]) -> Draft:
    table = TextTable(path)
    head = read_head(table, options)
    stated = replace(options, rate_hz=head.stated_rate_hz or options.rate_hz)
    layout = lay_out(path, head.channels, stated, kinds)
    if not layout.n_eeg:
        raise no_eeg_error(path, [channel.name for channel in head.channels])
    device = _device(head, layout)
    if device or head.is_emotiv or head.is_openbci:
        layout = replace(layout, units=tuple(unit or "uV" for unit in layout.units))
    elif layout.is_unicorn:
        layout = replace(layout, units=tuple(unit or "?" for unit in layout.units))
    clock, flags = layout.having(Role.TIME)[:1], layout.having(*FLAG_ROLES)
    epoch = [at for at in [head.column("epoch")] if at is not None and clock]
    listed = _listing_columns(head)
    texts = sorted({*layout.having(*TRIGGER_ROLES), *listed})
    body = read_body(table, head, layout.rows, clock + flags + epoch, texts)

    stamps = body.numbers[clock[0]] if clock else None
    times_s = None if stamps is None else _in_seconds(stamps, head.channels[clock[0]], stated)
    rate_hz, warnings = _rate(path, head, layout, body, times_s, options)
    check_rate(rate_hz)
    draft = Draft(rate_hz, layout, body.signals, times_s=times_s, warnings=warnings)
    draft.simulated = head.is_openbci and "synthetic" in head.title.casefold()
    if device:
        draft.rail, draft.simulated = device.rail_uv, draft.simulated or device.simulated
        draft.warnings += filter(None, [device.doubt])
    if stamps is not None and timing.is_unix_time(stamps[0]):
        draft.started_s = float(stamps[0])
    draft.add_sides({row: body.numbers[row] for row in flags}, options)
    for row in epoch:
        _add_epoch_joins(draft, body.numbers[row])
    _note_losses(draft, head, body)
    if listed:
        _add_listed_events(draft, table, body, listed, 0.0 if stamps is None else stamps[0])
    for row in (row for row in texts if row not in listed):
        draft.add_triggers(row, _labelled(table, head.channels[row], body, row, rate_hz, options))
    if table.is_legacy_encoded and not all(event.label.isascii() for event in draft.events):
        draft.warnings.append("not UTF-8, so read as Windows-1252; if labels look wrong, resave it")
    return draft


def _device(head: Head, layout: Layout) -> Device | None:
    if layout.is_unicorn and Role.VALID in layout.roles:
        return Device((), UNICORN_RATE_HZ, UNICORN_RAIL_UV)
    return head.device


def _listing_columns(head: Head) -> list[int]:
    """Where OpenViBE lists events: their codes, their times and perhaps their lengths."""
    code, date, length = map(head.column, ("eventid", "eventdate", "eventduration"))
    return [] if None in (code, date) else [at for at in (code, date, length) if at is not None]


def _in_seconds(stamps: Floats, column: Channel, options: ReadOptions) -> Floats | None:
    """From the first sample. None if the column is no clock, or its unit cannot be told."""
    known = np.flatnonzero(np.isfinite(stamps))
    if len(known) <= len(stamps) / 2:
        return None
    first, times = stamps[known[0]], _unwrapped(stamps[known])
    times = timing.between_ticks(np.interp(np.arange(len(stamps)), known, times - first))
    per_unit = timing.measured_rate(times)
    if per_unit is None:
        return None
    if suffix := re.search(r"(?i)[\W_]([mun]?s)$", f"{column.name} {column.unit}".strip()):
        return times * _SECONDS_IN[suffix[1].lower()]
    for seconds in _SECONDS_IN.values():  # these two leave no doubt, however slow the rate
        rate_hz = per_unit / seconds
        is_date = timing.is_unix_time(first * seconds) and 0.1 < rate_hz < _USUAL_RATES_HZ[1]
        if is_date or math.isclose(rate_hz, options.rate_hz or 0, rel_tol=0.05):
            return times * seconds
    if timing.counts_up(times):  # samples, or milliseconds at 1000 Hz
        return times / options.rate_hz if options.rate_hz else None
    for seconds in _SECONDS_IN.values():
        if _USUAL_RATES_HZ[0] <= per_unit / seconds < _USUAL_RATES_HZ[1]:
            return times * seconds
    return None


def _unwrapped(times: Floats) -> Floats:
    """A time of day starts again at midnight, and one in minutes on the hour."""
    if _DAY_S - _HOUR_S < times.max() < _DAY_S and times[-1] < times[0]:
        return np.unwrap(times, period=_DAY_S)
    if times.max() < _HOUR_S and np.any(np.diff(times) < 10 - _HOUR_S):
        return np.unwrap(times, period=_HOUR_S)
    return times


def _rate(
    path: Path, head: Head, layout: Layout, body: Body, times_s: Floats | None, options: ReadOptions
) -> tuple[float, list[str]]:
    """What is stated comes first, then what a known device usually has. Timestamps check both."""
    measured_hz = None if times_s is None else timing.measured_rate(times_s)
    device = _device(head, layout)
    stated_hz = head.stated_rate_hz or options.rate_hz
    if rate_hz := stated_hz or (device and device.rate_hz):
        is_long = len(body.signals[0]) > 2 * min(rate_hz, measured_hz or rate_hz)
        if not (measured_hz and is_long and abs(measured_hz / rate_hz - 1) > 0.05):
            return rate_hz, []
        # A board can be set to other rates, but a Unicorn cannot.
        is_settable = not stated_hz and not (device and device.rail_uv)
        if is_settable and (set_hz := timing.common_rate(measured_hz, 0.02)):
            return set_hz, [f"read at its timestamps' {set_hz:g} Hz, not the usual {rate_hz:g} Hz"]
        return rate_hz, [f"read at {rate_hz:g} Hz, but its timestamps give {measured_hz:.4g} Hz"]
    if measured_hz:
        return _rate_by_clock(head, layout, measured_hz)
    if layout.is_unicorn:
        return UNICORN_RATE_HZ, [
            "taken for a Unicorn's eight positions at 250 Hz (--rate overrides)"
        ]
    for row in layout.having(Role.COUNTER) if head.is_emotiv else ():
        turn = float(np.nanmax(body.numbers[row], initial=0)) + 1
        if turn in (INSIGHT_RATE_HZ, 2 * INSIGHT_RATE_HZ):
            said = f"taken as {turn:g} Hz: an Emotiv's counter restarts every second"
            return turn, [f"{said} (--rate overrides)"]
    lack = "has no column of times to tell it by"
    if clocks := layout.having(Role.TIME):
        lack = f"its column {head.channels[clocks[0]].name} does not show one"
    raise (UserError if Role.EEG in layout.roles else NotEegError)(
        f"{path} states no sampling rate, and {lack}",
        "Give it with --rate, as in --rate 250.",
    )


def _rate_by_clock(head: Head, layout: Layout, measured_hz: float) -> tuple[float, list[str]]:
    """A Muse's stamps come in bursts that hide a lost packet, so losses look like a slower rate."""
    electrodes = {head.channels[row].name.removeprefix("RAW_") for row in layout.having(Role.EEG)}
    if electrodes == set(MUSE_CHANNELS) and 0.9 < measured_hz / MUSE_RATE_HZ < 0.995:
        return MUSE_RATE_HZ, [
            f"read at a Muse's {MUSE_RATE_HZ:g} Hz, but its timestamps give {measured_hz:.4g} Hz, "
            "so samples may be missing (--rate overrides)"
        ]
    return timing.rate_from_timestamps(measured_hz)


def _add_epoch_joins(draft: Draft, epochs: Floats) -> None:
    """An epoch follows on from the one before only if the time does."""
    if draft.times_s is None:
        return
    starts = np.flatnonzero(np.diff(epochs) > 0) + 1
    steps = (draft.times_s[starts] - draft.times_s[starts - 1]) * draft.rate_hz
    draft.breaks.update(starts[np.abs(steps - 1) > _SLACK_SAMPLES].tolist())
    if np.any(steps < 0):
        draft.warnings.append("its time runs back between epochs, so samples may be there twice")


def _labelled(
    table: TextTable, column: Channel, body: Body, at: int, rate_hz: float, options: ReadOptions
) -> list[Event]:
    """The events of one column of labels."""
    used, codes = np.unique(body.texts[at], return_inverse=True)
    labels = [_label(table, column, body.vocabulary[code]) for code in used.tolist()]
    is_word = any(command_for(label) or options.renamed(label) for label in labels)
    if column.kind and len(labels) == 1 and not is_word:
        return []  # taken for labels by its looks alone, but it is a remark on the whole file
    # Spellings of one label share a code, so that its run is not broken.
    first_use = {label.casefold(): code for code, label in reversed(list(enumerate(labels)))}
    merged = np.array([first_use[label.casefold()] for label in labels], np.int32)[codes]
    last = len(codes) - 1
    return marked_runs(merged, rate_hz, options, labels) + [
        Event(min(index, last) / rate_hz, 0.0, label)
        for index, row in body.notes
        for cell in row.cells[at : at + 1]
        if (label := _label(table, column, cell))
    ]


def _add_listed_events(
    draft: Draft, table: TextTable, body: Body, columns: list[int], first_stamp_s: float
) -> None:
    """OpenViBE lists a row's events in three cells, as in 768:786, each with its time and length.

    Programs that borrow these headings put other things under the date; the row then gives it.
    """
    is_filled = np.array([bool(cell.strip()) for cell in body.vocabulary])
    timed = []
    for index in np.flatnonzero(is_filled[body.texts[columns[0]]]).tolist():
        lists = (body.vocabulary[body.texts[at][index]].split(":") for at in columns)
        for label, date, *rest in zip_longest(*lists, fillvalue=""):
            label = _label(table, Channel(""), label)
            if label in ("", "0"):
                continue
            date_s, length_s = table.number(date), table.number("".join(rest)) or 0.0
            length_s = length_s if 0 < length_s < math.inf else 0.0
            onset_s = math.inf if date_s is None else date_s - first_stamp_s
            if draft.times_s is not None and abs(onset_s - draft.times_s[index]) < _NEAR_ROW_S:
                timed.append(Event(onset_s, length_s, label))
            else:
                draft.events.append(Event(index / draft.rate_hz, length_s, label))
        check_events(len(timed) + len(draft.events))
    draft.events += draft.placed(timed)


def _note_losses(draft: Draft, head: Head, body: Body) -> None:
    length = draft.values.shape[1]
    if body.damaged:
        draft.breaks.update(body.damaged)
        line = next(iter(body.damaged.values())).line
        draft.warnings.append(
            f"left out {counted(body.n_damaged, 'row')} without whole samples, from line {line}"
        )
    if body.unnamed_from_line:
        draft.warnings.append(
            f"left out a column without a heading, from line {body.unnamed_from_line}; "
            "if it holds markers, name all columns with --columns and call it marker"
        )
    missing = (head.stated_length or 0) - length - body.n_damaged
    if missing > 0:
        lost = f"{counted(missing, 'sample')} ({missing / draft.rate_hz:.3g} s) of"
        draft.warnings.append(
            cut_short(draft.duration_s, f"{lost} {head.stated_length:,} are lost")
        )
    elif body.is_cut_short:
        draft.warnings.append(cut_short(draft.duration_s, "its unfinished last row is lost"))


def _label(table: TextTable, column: Channel, cell: str) -> str:
    """A heading such as MARKERS['Blank','Image'] gives the names of the codes 0 and 1."""
    number = table.number(cell)
    if number is None:
        return "" if cell.strip().casefold() in _NO_LABEL else cell.strip()
    listed = re.search(r"\[([^,]*,.*)\]", column.name)
    names = [name.strip("'\" ") for name in listed[1].split(",")] if listed else []
    return names[int(number)] if number in range(len(names)) else f"{number + 0.0:.10g}"
