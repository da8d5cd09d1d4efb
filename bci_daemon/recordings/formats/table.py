"""CSV and its kin: Unicorn Recorder, EmotivPRO, BrainFlow, and any table with named columns."""

import re
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path

import numpy as np

from bci_daemon.electrodes import INSIGHT_RATE_HZ, UNICORN_RAIL_UV, UNICORN_RATE_HZ
from bci_daemon.errors import UserError
from bci_daemon.recordings import timing
from bci_daemon.recordings.channels import (
    FLAG_ROLES,
    Channel,
    Layout,
    NotEegError,
    Role,
    lay_out,
    no_eeg_error,
)
from bci_daemon.recordings.draft import Draft, cut_short, marked_runs
from bci_daemon.recordings.formats.table_body import Body, read_body
from bci_daemon.recordings.formats.table_head import Head, read_head
from bci_daemon.recordings.formats.text import TextTable
from bci_daemon.recordings.options import ReadOptions
from bci_daemon.stream import Floats
from bci_daemon.text import counted

_SECONDS_IN = {"s": 1.0, "ms": 1e-3, "us": 1e-6, "ns": 1e-9}
_USUAL_RATES_HZ = (20, 20_000)  # a thousand apart, so that one unit of time fits
_NO_LABEL = ("n/a", "na", "nan", "none", "null", "[]", "-")


def read(path: Path, options: ReadOptions, kinds: Mapping[str, str]) -> Draft:
    table = TextTable(path)
    head = read_head(table, options)
    stated = replace(options, rate_hz=head.stated_rate_hz or options.rate_hz)
    layout = lay_out(path, head.channels, stated, kinds)
    if not layout.n_eeg:
        raise no_eeg_error(path, [channel.name for channel in head.channels])
    is_unicorn = layout.is_unicorn and Role.VALID in layout.roles
    if is_unicorn or head.is_emotiv:
        layout = replace(layout, units=tuple(unit or "uV" for unit in layout.units))
    elif layout.is_unicorn:
        layout = replace(layout, units=tuple(unit or "?" for unit in layout.units))
    clock = layout.having(Role.TIME)[:1]
    flags = layout.having(*FLAG_ROLES)
    body = read_body(table, head, layout.rows, clock + flags, layout.having(Role.MARKER))

    times_s = (
        _in_seconds(body.numbers[clock[0]], head.channels[clock[0]], stated) if clock else None
    )
    rate_hz, warnings = _rate(path, head, layout, body, times_s, options)
    draft = Draft(rate_hz, layout, body.signals, times_s=times_s, warnings=warnings)
    draft.rail = UNICORN_RAIL_UV if is_unicorn else head.rail
    if clock and timing.is_unix_time(body.numbers[clock[0]][0]):
        draft.started_s = float(body.numbers[clock[0]][0])
    draft.simulated = head.board is not None and head.board.name == "synthetic"
    for row in flags:
        draft.breaks |= timing.flagged_gaps({layout.roles[row]: body.numbers[row]})
    if times_s is not None:
        draft.breaks |= timing.timestamp_gaps(times_s, timing.measured_rate(times_s) or rate_hz)
    _note_losses(draft, head, body)
    for row, codes in body.texts.items():
        labels = [_label(table, head.channels[row], cell) for cell in body.vocabulary]
        # Spellings of one label share a code, so that its run is not broken.
        first_use = {label.casefold(): code for code, label in reversed(list(enumerate(labels)))}
        merged = np.array([first_use[label.casefold()] for label in labels], np.int32)[codes]
        draft.events += marked_runs(merged, rate_hz, options, labels)
    if table.is_legacy_encoded and not all(event.label.isascii() for event in draft.events):
        draft.warnings.append("not UTF-8, so read as Windows-1252; if labels look wrong, resave it")
    return draft


def _in_seconds(times: Floats, column: Channel, options: ReadOptions) -> Floats | None:
    """From the first sample. None if the column is no clock, or its unit cannot be told."""
    known = np.flatnonzero(np.isfinite(times))
    if len(known) <= len(times) / 2:
        return None
    times = np.interp(np.arange(len(times)), known, times[known] - times[known[0]])
    times = timing.between_ticks(times)
    per_unit = timing.measured_rate(times)
    if per_unit is None:
        return None
    suffix = re.search(r"(?i)[\W_]([mun]?s)$", f"{column.name} {column.unit}".strip())
    if suffix:
        return times * _SECONDS_IN[suffix[1].lower()]
    if timing.counts_up(times):  # samples, or milliseconds at 1000 Hz
        return times / options.rate_hz if options.rate_hz else None
    for seconds in _SECONDS_IN.values():
        if _USUAL_RATES_HZ[0] <= per_unit / seconds < _USUAL_RATES_HZ[1]:
            return times * seconds
    return None


def _rate(
    path: Path, head: Head, layout: Layout, body: Body, times_s: Floats | None, options: ReadOptions
) -> tuple[float, list[str]]:
    measured_hz = None if times_s is None else timing.measured_rate(times_s)
    stated_hz = head.stated_rate_hz or options.rate_hz or (head.board and head.board.rate_hz)
    if stated_hz:
        if (
            measured_hz
            and len(body.signals[0]) > 2 * stated_hz
            and abs(measured_hz / stated_hz - 1) > 0.05
        ):
            return stated_hz, [
                f"read at {stated_hz:g} Hz, but its timestamps give {measured_hz:.4g} Hz"
            ]
        return stated_hz, []
    if layout.is_unicorn and Role.VALID in layout.roles:
        return UNICORN_RATE_HZ, []
    if measured_hz:
        return timing.nominal_rate(measured_hz), []
    if layout.is_unicorn:
        return UNICORN_RATE_HZ, [
            "taken for a Unicorn's eight positions at 250 Hz (--rate overrides)"
        ]
    if head.is_emotiv:
        top = np.nanmax(body.numbers[layout.having(Role.COUNTER)[0]], initial=0)
        if top + 1 in (INSIGHT_RATE_HZ, 2 * INSIGHT_RATE_HZ):
            said = f"taken as {top + 1:g} Hz: an Emotiv's counter restarts every second"
            return float(top + 1), [f"{said} (--rate overrides)"]
    raise (UserError if Role.EEG in layout.roles else NotEegError)(
        f"{path} states no sampling rate, and has no column of times to tell it by",
        "Give it with --rate, as in --rate 250.",
    )


def _note_losses(draft: Draft, head: Head, body: Body) -> None:
    length = draft.values.shape[1]
    if body.damaged:
        draft.breaks.update(body.damaged)
        line = next(iter(body.damaged.values())).line
        draft.warnings.append(
            f"left out {counted(body.n_damaged, 'row')} without whole samples, from line {line}"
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
    listed = re.search(r"\[(.*,.*)\]", column.name)
    names = [name.strip("'\" ") for name in listed[1].split(",")] if listed else []
    return names[int(number)] if number in range(len(names)) else f"{number + 0.0:.10g}"
