"""XDF, from LabRecorder or from our own recorder."""

import io
import json
import logging
import re
from collections import Counter
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any, BinaryIO
from xml.etree.ElementTree import Element, fromstring

import numpy as np
import pyxdf

from bci_daemon.electrodes import UNICORN_RATE_HZ
from bci_daemon.errors import UserError
from bci_daemon.recordings import timing
from bci_daemon.recordings.channels import (
    FLAG_ROLES,
    UNICORN_COLUMNS,
    Channel,
    Layout,
    NotEegError,
    Role,
    lay_out,
    named_by_user,
    role_by_name,
)
from bci_daemon.recordings.draft import Draft, cut_short, marked_runs
from bci_daemon.recordings.limits import check_channels, check_values
from bci_daemon.recordings.options import ReadOptions
from bci_daemon.recordings.recording import Event
from bci_daemon.recordings.xdf_writing import FORMAT_VERSION, MAGIC, Stream, Tag


@dataclass
class Survey:
    header: Element = field(default_factory=lambda: Element("info"))
    streams: dict[int, Element] = field(default_factory=dict)
    samples: Counter[int] = field(default_factory=Counter)
    closed: set[int] = field(default_factory=set)  # the streams that have a footer
    has_clock_offsets: bool = False
    whole_bytes: int = len(MAGIC)

    @property
    def is_unfinished(self) -> bool:
        """LabRecorder, known by its clock offsets, ends every stream with a footer."""
        return self.has_clock_offsets and not self.closed


def survey(path: Path) -> Survey:
    found, size = Survey(), path.stat().st_size
    with path.open("rb") as file:
        if file.read(len(MAGIC)) != MAGIC:
            raise ValueError("it does not start as XDF does")
        while (length := _length(file)) >= 2 and (end := file.tell() + length) <= size:
            tag = int.from_bytes(file.read(2), "little")
            stream = int.from_bytes(file.read(4), "little") if tag != Tag.FILE_HEADER else 0
            if tag == Tag.FILE_HEADER:
                found.header = fromstring(file.read(end - file.tell()))
            elif tag == Tag.STREAM_HEADER:
                text = file.read(end - file.tell()).decode(errors="replace")
                found.streams[stream] = fromstring(text)
            elif tag == Tag.SAMPLES:
                found.samples[stream] += _length(file)
            elif tag == Tag.STREAM_FOOTER:
                found.closed.add(stream)
            found.has_clock_offsets |= tag == Tag.CLOCK_OFFSET
            found.whole_bytes = file.seek(end)
    return found


def _length(file: BinaryIO) -> int:
    """Zero at the end of the file, or where it is damaged."""
    width = int.from_bytes(file.read(1))
    return int.from_bytes(file.read(width), "little") if width in (1, 4, 8) else 0


class _Beginning(io.FileIO):
    """A file that seems to end early."""

    size = 0

    def readinto(self, buffer: Any) -> int:
        return super().readinto(memoryview(buffer)[: max(self.size - self.tell(), 0)]) or 0


@contextmanager
def open_whole_part(path: Path, contents: Survey) -> Iterator[BinaryIO]:
    """pyxdf fails on some half-written chunks, so it is shown none."""
    with _Beginning(path) as file:
        file.size = contents.whole_bytes
        yield io.BufferedReader(file)


# It remarks on harmless things, and the damage that matters is reported here.
logging.getLogger("pyxdf.pyxdf").disabled = True


def read(path: Path, options: ReadOptions, kinds: Mapping[str, str]) -> Draft:
    contents = survey(path)
    about = json.loads(contents.header.findtext("bci") or "{}")
    if about.get("version", 0) > FORMAT_VERSION:
        raise UserError(f"{path} was written by a newer bci", "Upgrade bci.")
    chosen, warnings = _choose_stream(path, contents)
    info = contents.streams[chosen]
    channels = named_by_user(path, _channels(path, info), options)
    stated_hz = float(info.findtext("nominal_srate") or 0)
    layout = lay_out(path, channels, replace(options, rate_hz=stated_hz), kinds)
    check_values(path, len(layout.rows) * contents.samples[chosen])
    sides = layout.having(*FLAG_ROLES, Role.MARKER)
    streams = _load(path, contents, chosen, [*layout.rows, *sides], is_ours=bool(about))

    signal = streams.pop(chosen)
    columns, times_s = signal["time_series"].T, signal["time_stamps"]
    rate_hz = (
        stated_hz or options.rate_hz or timing.nominal_rate(timing.measured_rate(times_s) or 0)
    )
    values = np.ascontiguousarray(columns[: len(layout.rows)], np.float32)
    draft = Draft(rate_hz, layout, values, warnings=warnings)
    if lost_bytes := path.stat().st_size - contents.whole_bytes:
        draft.warnings.append(
            cut_short(draft.duration_s, f"the last {lost_bytes:,} bytes are lost")
        )
    elif contents.is_unfinished and not about:
        draft.warnings.append(cut_short(draft.duration_s, "whatever followed is lost"))
    if about:
        _add_our_streams(draft, about, streams)
    else:
        draft.times_s = times_s - times_s[0]
        _add_sides(
            draft, layout, dict(zip(sides, columns[len(layout.rows) :], strict=True)), options
        )
        draft.events += draft.placed(_markers(streams, times_s[0]))
    return draft


def _choose_stream(path: Path, contents: Survey) -> tuple[int, list[str]]:
    def likeness(number: int) -> tuple[bool, int, int]:
        info = contents.streams[number]
        named = [role_by_name(label.text or "") for label in info.iterfind(".//channel/label")]
        return _kind(info) == "eeg" or _is_unicorn(info), Role.EEG in named, _width(info)

    signals = [
        number
        for number, info in contents.streams.items()
        if contents.samples[number] and not _is_markers(info)
    ]
    if not signals:
        raise NotEegError(f"{path} has no stream with samples of EEG", "Give another recording.")
    best, *others = sorted(signals, key=likeness, reverse=True)
    if rivals := [number for number in others if likeness(number)[0]]:
        names = [contents.streams[number].findtext("name") for number in (best, *rivals)]
        return best, [f"of the EEG streams {names}, only the first is read"]
    return best, []


def _kind(info: Element) -> str:
    return (info.findtext("type") or "").casefold()


def _width(info: Element) -> int:
    return int(info.findtext("channel_count") or 0)


def _is_markers(info: Element) -> bool:
    return info.findtext("channel_format") == "string" or bool(
        re.search("marker|event|trigger", _kind(info))
    )


def _is_unicorn(info: Element) -> bool:
    """Its own program labels nothing, and calls the stream by the headset's serial number."""
    is_named = re.match(r"(?i)un-|unicorn", info.findtext("name") or "") and _width(info) >= 8
    is_shaped = _width(info) == 17 and _kind(info) == "data"
    has_rate = float(info.findtext("nominal_srate") or 0) == UNICORN_RATE_HZ
    return has_rate and bool(is_named or is_shaped)


def _channels(path: Path, info: Element) -> list[Channel]:
    """A unit of "?" leans to microvolts, which is the convention of LSL."""
    width = _width(info)
    check_channels(path, width)
    described = info.findall("desc/channels/channel")
    if len(described) == width and all(one.findtext("label") for one in described):
        return [
            Channel(
                one.findtext("label", ""), one.findtext("unit") or "?", one.findtext("type", "")
            )
            for one in described
        ]
    if _is_unicorn(info):
        names = UNICORN_COLUMNS if width >= len(UNICORN_COLUMNS) else UNICORN_COLUMNS[:8]
        return [Channel(name, "uV") for name in (names + ("-",) * width)[:width]]
    kind = "" if _kind(info) in ("", "eeg", "exg", "data") else "misc"
    units = [one.findtext("unit") or "?" for one in described] + ["?"] * width
    return [Channel(f"ch{index + 1}", units[index], kind) for index in range(width)]


def _load(
    path: Path, contents: Survey, chosen: int, columns: list[int], is_ours: bool
) -> dict[int, Any]:
    def narrow(values: Any, stamps: Any, header: Any, number: int) -> tuple[Any, Any, Any]:
        return values[:, columns] if number == chosen else values, stamps, header

    markers = [number for number, info in contents.streams.items() if _is_markers(info)]
    with open_whole_part(path, contents) as file:
        streams, _ = pyxdf.load_xdf(
            file,
            [chosen, *markers],
            on_chunk=narrow,
            synchronize_clocks=not is_ours,
            dejitter_timestamps=False,  # it would smooth over every gap under two seconds
        )
    return {stream["info"]["stream_id"]: stream for stream in streams}


def _add_sides(draft: Draft, layout: Layout, sides: dict[int, Any], options: ReadOptions) -> None:
    assert draft.times_s is not None
    measured_hz = timing.measured_rate(draft.times_s) or draft.rate_hz
    if abs(measured_hz / draft.rate_hz - 1) > 0.02:
        draft.warnings.append(
            f"the stream states {draft.rate_hz:g} Hz, but its samples came at {measured_hz:.4g} Hz"
        )
    draft.breaks = timing.timestamp_gaps(draft.times_s, measured_hz)
    for row, column in sides.items():
        if layout.roles[row] is Role.MARKER:
            draft.events += marked_runs(column, draft.rate_hz, options)
        else:
            draft.breaks |= timing.flagged_gaps({layout.roles[row]: column.astype(float)})


def _markers(streams: dict[int, Any], start_s: float) -> list[Event]:
    events = []
    for stream in streams.values():
        for time_s, (first, *_) in zip(stream["time_stamps"], stream["time_series"], strict=True):
            label = first if isinstance(first, str) else f"{first:.10g}"
            if label not in ("", "0"):
                events.append(Event(time_s - start_s, 0.0, label))
    return events


def _add_our_streams(draft: Draft, about: dict[str, Any], streams: dict[int, Any]) -> None:
    """All of our streams are on the samples' clock already."""
    draft.person, draft.simulated = about["person"], about["simulated"]
    draft.rail, draft.metadata = about["rail_uv"], about["metadata"]
    log, cues = streams[Stream.LOG], streams[Stream.CUES]
    withdrawn = set()
    for time_s, (text,) in zip(log["time_stamps"], log["time_series"], strict=True):
        note = json.loads(text)
        if note["kind"] == "gap":
            draft.breaks.add(round(time_s * draft.rate_hz))
        elif note["kind"] == "withdrawn":
            withdrawn.add(note["onset_s"])
    for onset_s, (label, duration) in zip(cues["time_stamps"], cues["time_series"], strict=True):
        if onset_s not in withdrawn:
            draft.events.append(Event(float(onset_s), float(duration), label))
