"""Files beside a recording: the events, channels and notes of BIDS, and EmotivPRO's markers."""

import json
import math
import re
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from bci_daemon.errors import UserError
from bci_daemon.recordings.draft import Draft
from bci_daemon.recordings.formats.text import TextTable
from bci_daemon.recordings.limits import MAX_HEADER_BYTES, check_events, check_file
from bci_daemon.recordings.options import CONDITIONS
from bci_daemon.recordings.recording import Event
from bci_daemon.text import counted
from bci_daemon.vocabulary import command_for

_EVENTS_FILE = re.compile(r"(?i)(.*)[_-](intervalmarkers?|markers?|events)\.(csv|tsv)")
_FORMULA_STARTS = ("=", "+", "-", "@")  # a spreadsheet would run such a cell
_ONSETS = ("onset", "latency", "time")
_LABELS = ("trialtype", "type", "label", "event", "marker", "value", "markervalue")
_ABSENT = ("", "n/a", "nan", "-")
_ALIGNED_WITHIN_S = 0.1
_MOST_PAIRINGS = 50_000_000


def as_cell(text: str) -> str:
    """So that a spreadsheet shows it, and does not run it. Reading events undoes this."""
    return f"'{text}" if text.startswith(_FORMULA_STARTS) else text


def channel_kinds(path: Path) -> dict[str, str]:
    """The type that BIDS gives each channel."""
    sidecar = path.with_name(f"{path.name.rpartition('_eeg.')[0]}_channels.tsv")
    if not sidecar.is_file():
        return {}
    return {
        row["name"]: row["type"]
        for _, row in _records(TextTable(sidecar), ("name",))
        if row.get("type", "n/a") != "n/a"
    }


def noted_by_export(path: Path) -> dict[str, Any]:
    """What `bci export` kept of a sitting's metadata, such as its paradigm and manner."""
    sidecar = path.with_suffix(".json")
    if "_eeg." not in path.name or not sidecar.exists():
        return {}
    check_file(sidecar, MAX_HEADER_BYTES)
    content = sidecar.read_bytes()
    if b'"bci"' not in content:  # other programs' sidecars need not even be sound
        return {}
    try:
        noted = json.loads(content).get("bci")
    except (ValueError, AttributeError):
        raise UserError(f"{sidecar} is damaged", "Export the recording again.") from None
    return noted if isinstance(noted, dict) else {}


def events_beside(path: Path, draft: Draft) -> list[Event]:
    """The events in the recording's sidecar, on the samples' clock; none if it has none."""
    sidecar = _events_file(path)
    if sidecar is None:
        return []
    table = TextTable(sidecar)
    parsed = [_event(table, line, row) for line, row in _records(table, _ONSETS)]
    events = [event for event in parsed if event]
    if draft.metadata.get("manner"):  # it is picked as a whole sitting, not event by event
        events = [replace(event, condition="") for event in events]
    if skipped := len(parsed) - len(events):
        draft.warnings.append(
            f"left out {counted(skipped, 'row')} of {sidecar.name} without a time or a label"
        )
    if table.is_legacy_encoded and not all(event.label.isascii() for event in events):
        draft.warnings.append(f"{sidecar.name} is not UTF-8, so it is read as Windows-1252")
    if _in_milliseconds(events, draft):
        draft.warnings.append(
            f"the times in {sidecar.name} fit only as milliseconds, and are so read"
        )
        events = [
            replace(one, onset_s=one.onset_s / 1000, duration_s=one.duration_s / 1000)
            for one in events
        ]
        if aligned := _on_triggers(events, draft.events):
            if abs(shift_s := aligned[0].onset_s - events[0].onset_s) > _ALIGNED_WITHIN_S:
                draft.warnings.append(
                    f"its events are moved by {shift_s:+.3f} s, onto their triggers"
                )
            return aligned
    return draft.placed(events)


def without_sidecars(paths: list[Path]) -> list[Path]:
    """Leave out the files that belong to another of them."""

    def has_owner(path: Path) -> bool:
        if path.suffix in (".eeg", ".vmrk"):
            return path.with_suffix(".vhdr") in given
        return bool(_EVENTS_FILE.fullmatch(path.name)) and any(
            _owns(owner.name, path.name) for owner in paths if owner.parts[:-1] == path.parts[:-1]
        )

    given = set(paths)
    return [path for path in paths if not has_owner(path)]


def _owns(recording: str, sidecar: str) -> bool:
    """EmotivPRO puts the names of other streams before .csv, but not in the marker file's name."""
    match = _EVENTS_FILE.fullmatch(sidecar)
    if not match or not recording.casefold().startswith(match[1].casefold()):
        return False
    return bool(re.fullmatch(r"(?i)(_eeg)?(\.[a-z]+)+", recording[len(match[1]) :]))


def _events_file(path: Path) -> Path | None:
    owned = [other for other in path.parent.glob("*.?[sS][vV]") if _owns(path.name, other.name)]
    return max(owned, key=lambda other: len(other.name), default=None)


def _records(table: TextTable, required: tuple[str, ...]) -> Iterator[tuple[int, dict[str, str]]]:
    """Each row under the heading, by column name in lower case without punctuation or unit."""
    names: list[str] = []
    for line, cells in table.rows():
        if names:
            check_events(line)
            yield line, dict(zip(names, map(str.strip, cells), strict=False))
            continue
        keys = [re.sub(r"\(.*\)|[\W_]", "", cell[:80]).casefold() for cell in cells]
        if set(keys) & set(required):
            names = keys
    if table.first_rows and not names:
        raise UserError(
            f"{table.path} has no column called {' or '.join(required)}",
            "Put the names of its columns in its first row.",
        )


def _event(table: TextTable, line: int, row: dict[str, str]) -> Event | None:
    cell = next((row[name] for name in _ONSETS if name in row), "")
    labels = [row[name] for name in _LABELS if row.get(name, "").casefold() not in _ABSENT]
    if cell.casefold() in _ABSENT or not labels:
        return None
    onset_s, duration_s = table.number(cell), table.number(row.get("duration", "")) or 0.0
    if onset_s is None or not math.isfinite(onset_s):
        raise UserError(
            f"{table.path}, line {line}, has {cell[:40]!r} where a time belongs",
            "Give it in seconds from the start of the recording.",
        )
    labels = [re.sub(r"^(Comment|Stimulus)/", "", label) for label in labels]  # as MNE joins them
    label = next((label for label in labels if command_for(label)), labels[0])
    if label.startswith("'") and label[1:].startswith(_FORMULA_STARTS):
        label = label[1:]
    condition = row.get("condition", "").casefold()
    duration_s = duration_s if 0 < duration_s < math.inf else 0.0
    return Event(onset_s, duration_s, label, condition if condition in CONDITIONS else "")


def _in_milliseconds(events: list[Event], draft: Draft) -> bool:
    """As seconds most would lie far beyond the end; the signal of a cut file ends nearer."""
    if not events:
        return False
    length_s = draft.duration_s if draft.times_s is None else draft.times_s[-1]
    onsets = np.sort([event.onset_s for event in events])
    steps = np.diff(np.unique(onsets))
    is_spaced = not len(steps) or np.median(steps) >= 200
    return bool(is_spaced and np.median(onsets) > 5 * length_s and onsets[0] / 1000 < length_s + 60)


def _on_triggers(events: list[Event], triggers: list[Event]) -> list[Event]:
    """Times in milliseconds may be on the stimulus computer's clock, which starts elsewhere.

    They are moved if exactly one shift puts each word on triggers of a code of its own.
    """
    is_too_many = len(triggers) * len(events) > _MOST_PAIRINGS
    if is_too_many or len(triggers) < 2 or len({event.label for event in events}) < 2:
        return []
    triggers = sorted(triggers, key=lambda trigger: trigger.onset_s)
    trigger_s = np.array([trigger.onset_s for trigger in triggers])
    event_s = np.array([event.onset_s for event in events])
    fits = []
    for shift_s in trigger_s - event_s[0]:
        nearest = np.searchsorted((trigger_s[1:] + trigger_s[:-1]) / 2, event_s + shift_s)
        hits = np.flatnonzero(np.abs(trigger_s[nearest] - event_s - shift_s) < _ALIGNED_WITHIN_S)
        if len(hits) < 0.9 * len(events):
            continue
        pairs = {(events[hit].label, triggers[nearest[hit]].label) for hit in hits}
        if len(pairs) == len(dict(pairs)) == len({code for _, code in pairs}):
            onsets_s = event_s + shift_s
            onsets_s[hits] = trigger_s[nearest[hits]]
            fits.append(onsets_s.tolist())
    if len(fits) != 1:
        return []
    return [replace(event, onset_s=at_s) for event, at_s in zip(events, fits[0], strict=True)]
