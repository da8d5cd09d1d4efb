"""BrainVision and FIF, through MNE."""

import gzip
import re
import struct
import warnings
from collections.abc import Mapping
from dataclasses import replace
from itertools import count
from pathlib import Path
from typing import Any

import mne
import numpy as np

from bci_daemon.recordings import limits
from bci_daemon.recordings.channels import (
    FLAG_ROLES,
    TRIGGER_ROLES,
    Channel,
    lay_out,
    named_by_user,
)
from bci_daemon.recordings.draft import Draft, cut_short
from bci_daemon.recordings.options import ReadOptions
from bci_daemon.recordings.recording import Event
from bci_daemon.recordings.units import MICROVOLTS_IN
from bci_daemon.stream import Floats
from bci_daemon.text import counted
from bci_daemon.vocabulary import REST

_BLOCK_VALUES = 1_000_000
_SAMPLE_BYTES = {"short": 2, "int": 4, "single": 4}
_MOST_MARKER_BYTES = 40 * limits.MAX_EVENTS
_FIF_TAG = struct.Struct(">iiIi")  # kind, type, size, and where the next is
_MOST_FIF_TAGS = 500_000
_STATES = {REST, "wait", "warmup"}


def read(path: Path, options: ReadOptions, kinds: Mapping[str, str]) -> Draft:
    is_brainvision = _is_brainvision(path)
    # At this level MNE prints nothing but warnings, which are caught: some tell of losses.
    with warnings.catch_warnings(record=True) as caught, mne.use_log_level("warning"):
        warnings.simplefilter("always")
        raw = _open_brainvision(path) if is_brainvision else _open_fif(path)
        draft = _draft(path, raw, options, kinds)
    remarks = " ".join(str(warning.message) for warning in caught)
    if is_brainvision:
        draft.events = _as_states([_plain_marker(event, draft.rate_hz) for event in draft.events])
    if is_brainvision and "not found; no annotations" in remarks:
        draft.warnings.append("its marker file (.vmrk) is missing, so it has no events of its own")
    if lost := _loss(path, raw, draft, remarks, is_brainvision):
        draft.warnings.append(cut_short(draft.duration_s, lost))
    return draft


def _is_brainvision(path: Path) -> bool:
    return path.suffix.casefold() == ".vhdr"


def _open_brainvision(path: Path) -> Any:
    """A header still names the old files after all three were renamed, as they are for BIDS."""
    limits.check_file(path, limits.MAX_HEADER_BYTES)
    header = path.read_text("latin-1")
    if stated := re.search(r"(?im)^NumberOfChannels *= *(\d{1,30})", header):
        limits.check_channels(path, int(stated[1]))
    samples = path.with_suffix(".eeg").absolute()
    named = re.findall(r"(?im)^(Data|Marker)File *=(.*)", header)
    beside = [(kind.casefold(), path.parent / name.strip()) for kind, name in named]
    for kind, file in (("data", samples), ("marker", path.with_suffix(".vmrk")), *beside):
        if file.exists() and not file.is_dir():
            limits.check_file(file, limits.MAX_FILE_BYTES if kind == "data" else _MOST_MARKER_BYTES)
    overrides = {"data_fname": samples} if samples.exists() else None
    return mne.io.read_raw_brainvision(path, overrides=overrides)


def _open_fif(path: Path) -> Any:
    """MNE trusts each tag's size, and follows tags that point backwards for ever."""
    with (gzip.open if path.suffix.casefold() == ".gz" else open)(path, "rb") as file:
        start = 0
        for n_tags in count():
            if len(tag := file.read(_FIF_TAG.size)) < _FIF_TAG.size:
                break
            _, _, size_bytes, following = _FIF_TAG.unpack(tag)
            limits.check_part("a block", size_bytes, limits.MAX_BLOCK_BYTES)
            end = following or start + _FIF_TAG.size + size_bytes
            if following < 0:  # the last tag
                break
            if end <= start or n_tags > _MOST_FIF_TAGS:
                raise ValueError("its tags do not come to an end")
            limits.check_part("contents", end, limits.MAX_FILE_BYTES)
            start = file.seek(end)
    return mne.io.read_raw_fif(path)


def _draft(path: Path, raw: Any, options: ReadOptions, kinds: Mapping[str, str]) -> Draft:
    rate_hz, types = round(raw.info["sfreq"], 6), raw.get_channel_types()
    # MNE's scaling to volts is undone, so that units and --unit mean the numbers in the file.
    stored = np.array([one["range"] if _is_brainvision(path) else 1.0 for one in raw.info["chs"]])
    units = [
        _unit_of(volts) if one["unit"] == mne.io.constants.FIFF.FIFF_UNIT_V else "?"
        for one, volts in zip(raw.info["chs"], stored, strict=True)
    ]
    # Without any EEG the types tell nothing: MNE calls a channel with a garbled unit "misc".
    channels = [
        Channel(name, unit, kind if "eeg" in types or kind != "misc" else "")
        for name, kind, unit in zip(raw.ch_names, types, units, strict=True)
    ]
    channels = named_by_user(path, channels, options)
    layout = lay_out(path, channels, replace(options, rate_hz=rate_hz), kinds)
    sides = layout.having(*FLAG_ROLES, *TRIGGER_ROLES)
    rows = [*layout.rows, *sides]
    limits.check_values(path, len(rows) * raw.n_times)
    limits.check_rate(rate_hz)
    values = _whole_part(raw, rows, 1 / stored[rows])
    draft = Draft(rate_hz, layout, values[: len(layout.rows)])
    if started := raw.info["meas_date"]:
        draft.started_s = started.timestamp() + raw.first_time
    draft.events = [
        Event(float(note["onset"] - raw.first_time), float(note["duration"]), note["description"])
        for note in raw.annotations
    ]
    draft.add_sides(dict(zip(sides, values[len(layout.rows) :].round(), strict=True)), options)
    return draft


def _unit_of(volts: float) -> str:
    return next((unit for unit, uv in MICROVOLTS_IN.items() if np.isclose(uv, volts * 1e6)), "?")


def _whole_part(raw: Any, rows: list[int], factors: Floats) -> Floats:
    """MNE fails on a block that reaches into a half-written buffer, so the blocks then shrink."""
    values = np.empty((len(rows), raw.n_times), np.float32)
    start, step = 0, _BLOCK_VALUES // len(raw.ch_names)
    while rows and step and start < raw.n_times:
        stop = min(start + step, raw.n_times)
        try:
            values[:, start:stop] = raw.get_data(rows, start, stop) * factors[:, None]
            start = stop
        except (ValueError, TypeError, AttributeError, RuntimeError):
            step = (stop - start) // 2
    return values[:, :start] if rows else values


def _loss(path: Path, raw: Any, draft: Draft, remarks: str, is_brainvision: bool) -> str:
    length, stated = draft.values.shape[1], raw.n_times
    is_ragged = "Invalid tag" in remarks
    if is_brainvision:
        header = path.read_text("latin-1")
        if points := re.search(r"(?im)^DataPoints\s*=\s*(\d+)", header):
            stated = int(points[1])
        if not re.search(r"(?i)DataFormat\s*=\s*ASCII", header):
            sample_bytes = _SAMPLE_BYTES[raw.orig_format] * len(raw.ch_names)
            is_ragged = Path(raw.filenames[0]).stat().st_size % sample_bytes > 0
    losses = []
    if stated > length:
        losses.append(f"at least {(stated - length) / draft.rate_hz:.6g} s are lost")
    if omitted := re.search(r"Omitted (\d+) annotation", remarks):
        losses.append(f"what follows is lost with {counted(int(omitted[1]), 'marker')}")
    return "; ".join(losses) or ("whatever followed is lost" if is_ragged else "")


def _plain_marker(event: Event, rate_hz: float) -> Event:
    """MNE joins a marker's type and text, as in "Comment/Left" and "Stimulus/S  1"."""
    kind, _, text = event.label.partition("/")
    text = re.sub(r"^([SR]) +(\d)", r"\1\2", text.strip())
    label = kind if kind == "New Segment" or not text else text
    return Event(event.onset_s, event.duration_s * (event.duration_s > 1.5 / rate_hz), label)


def _as_states(events: list[Event]) -> list[Event]:
    """Where the pauses have markers too, each marker names a state that lasts until the next."""
    if not _STATES & {event.label.casefold() for event in events}:
        return events
    onsets_s = np.array([*(event.onset_s for event in events), np.inf])
    return [
        replace(event, duration_s=event.duration_s or float(end_s - event.onset_s))
        for event, end_s in zip(
            events, onsets_s[np.searchsorted(onsets_s, onsets_s[:-1], "right")], strict=True
        )
    ]
