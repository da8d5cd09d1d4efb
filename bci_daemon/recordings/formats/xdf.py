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
from types import UnionType
from typing import Any, BinaryIO
from xml.etree.ElementTree import Element, fromstring

import numpy as np
import pyxdf

from bci_daemon.electrodes import UNICORN_RATE_HZ
from bci_daemon.errors import UserError
from bci_daemon.recordings import limits, timing
from bci_daemon.recordings.channels import (
    FLAG_ROLES,
    TRIGGER_ROLES,
    UNICORN_COLUMNS,
    Channel,
    NotEegError,
    Role,
    are_placeholders,
    lay_out,
    named_by_user,
    role_by_name,
)
from bci_daemon.recordings.draft import Draft, cut_short
from bci_daemon.recordings.formats.programs import has_unicorn_counter
from bci_daemon.recordings.options import ReadOptions
from bci_daemon.recordings.recording import Event
from bci_daemon.recordings.xdf_writing import FORMAT_VERSION, MAGIC, Stream, Tag
from bci_daemon.stream import Floats

_VALUE_BYTES = {"int8": 1, "int16": 2, "int32": 4, "int64": 8, "float32": 4, "double64": 8}
_ABOUT: dict[str, type | UnionType] = {
    "person": str,
    "simulated": bool,
    "rail_uv": float | int | None,
    "metadata": dict,
}
_FIRST_SAMPLES = 200  # enough to know a device by

# It remarks on harmless things, and the damage that matters is reported here.
logging.getLogger("pyxdf.pyxdf").disabled = True


@dataclass
class Survey:
    """What a file holds, and how much of it is whole. Streams go by their numbers."""

    header: Element = field(default_factory=lambda: Element("info"))
    streams: dict[int, Element] = field(default_factory=dict)
    samples: Counter[int] = field(default_factory=Counter)
    sample_bytes: Counter[int] = field(default_factory=Counter)
    sample_ends: dict[int, int] = field(default_factory=dict)  # where the first few have ended
    header_bytes: int = 0
    closed: set[int] = field(default_factory=set)  # the streams that have a footer
    has_clock_offsets: bool = False
    whole_bytes: int = len(MAGIC)

    @property
    def is_unfinished(self) -> bool:
        """LabRecorder, known by its clock offsets, ends every stream with a footer."""
        return self.has_clock_offsets and not self.closed


def _survey(path: Path) -> Survey:
    """A quick pass that checks every size which pyxdf would trust, and stops at damage."""
    found, size = Survey(), path.stat().st_size
    with path.open("rb") as file:
        if file.read(len(MAGIC)) != MAGIC:
            raise ValueError("it does not start as XDF does")
        while (length := _length(file)) >= 2 and (end := file.tell() + length) <= size:
            tag = int.from_bytes(file.read(2), "little")
            if tag == Tag.SAMPLES:
                limits.check_part("a chunk of samples", length, limits.MAX_BLOCK_BYTES)
            else:
                limits.check_part("a header", length, limits.MAX_HEADER_BYTES)
            if not _note_chunk(path, found, file, tag, end):
                break
            found.whole_bytes = file.seek(end)
    return found


def _note_chunk(path: Path, found: Survey, file: BinaryIO, tag: int, end: int) -> bool:
    """False if the chunk is damaged."""
    if tag == Tag.FILE_HEADER:
        found.header = _xml(found, file.read(end - file.tell()))
    if tag not in (Tag.STREAM_HEADER, Tag.SAMPLES, Tag.CLOCK_OFFSET, Tag.STREAM_FOOTER):
        return True
    stream = int.from_bytes(file.read(4), "little")
    if file.tell() > end or (stream in found.streams) == (tag == Tag.STREAM_HEADER):
        return False
    if tag == Tag.STREAM_HEADER:
        found.streams[stream] = _xml(found, file.read(end - file.tell()))
        _check_stream(path, found.streams[stream])
    elif tag == Tag.SAMPLES:
        n_samples = _length(file)
        if not _samples_fit(file, found.streams[stream], n_samples, end):
            return False
        if found.samples[stream] < _FIRST_SAMPLES:
            found.sample_ends[stream] = end
        found.samples[stream] += n_samples
        found.sample_bytes[stream] += end - found.whole_bytes
    elif tag == Tag.STREAM_FOOTER:
        found.closed.add(stream)
    found.has_clock_offsets |= tag == Tag.CLOCK_OFFSET
    return tag != Tag.CLOCK_OFFSET or end - file.tell() == 16


def _xml(found: Survey, content: bytes) -> Element:
    found.header_bytes += len(content)
    limits.check_part("headers", found.header_bytes, limits.MAX_HEADER_BYTES)
    if b"<!ENTITY" in content:  # a few of them can unfold into gigabytes
        raise ValueError("a header defines XML entities")
    return fromstring(content.decode(errors="replace"))


def _check_stream(path: Path, info: Element) -> None:
    for name in ("channel_count", "nominal_srate"):
        if not info.findtext(name):
            raise ValueError(f"a stream's header has no {name}")
    if (kind := info.findtext("channel_format")) not in ("string", *_VALUE_BYTES):
        raise ValueError(f"a stream has samples of the unknown kind {kind!r}")
    limits.check_channels(path, _width(info))


def _samples_fit(file: BinaryIO, info: Element, n_samples: int, end: int) -> bool:
    """Whether so many samples fill the chunk. Each has one byte, and perhaps a stamp of eight."""
    width, kind = _width(info), info.findtext("channel_format", "")
    if kind != "string":
        body, at = file.read(max(end - file.tell(), 0)), 0
        sample_bytes = 1 + width * _VALUE_BYTES[kind]
        if width < 1 or n_samples * sample_bytes > len(body):
            return False
        for _ in range(n_samples):
            at += sample_bytes + (8 if at >= len(body) or body[at] else 0)
        return at == len(body)
    limits.check_events(n_samples * max(width, 1))
    for _ in range(n_samples):
        file.seek(8 if file.read(1) != b"\0" else 0, io.SEEK_CUR)
        for _ in range(width):
            if file.seek(min(_length(file), end), io.SEEK_CUR) > end:
                return False
    return file.tell() == end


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
def _open_beginning(path: Path, size_bytes: int) -> Iterator[BinaryIO]:
    """pyxdf fails on some half-written chunks, so it is shown none."""
    with _Beginning(path) as file:
        file.size = size_bytes
        yield io.BufferedReader(file)


def read(path: Path, options: ReadOptions, kinds: Mapping[str, str]) -> Draft:
    contents = _survey(path)
    about = _about(path, contents)
    chosen, warnings = _choose_stream(path, contents)
    channels = named_by_user(path, _channels(path, contents, chosen), options)
    stated_hz = _stated_rate_hz(contents.streams[chosen])
    layout = lay_out(path, channels, replace(options, rate_hz=stated_hz), kinds)
    sides = layout.having(*FLAG_ROLES, *TRIGGER_ROLES)
    markers = _marker_streams(contents, is_ours=bool(about))
    streams = _load(path, contents, chosen, [*layout.rows, *sides], markers, is_ours=bool(about))

    signal = streams.pop(chosen)
    columns, times_s = signal["time_series"].T, signal["time_stamps"]
    rate_hz, doubts = (stated_hz, []) if about else _rate(stated_hz or options.rate_hz, times_s)
    limits.check_rate(rate_hz)
    values = np.ascontiguousarray(columns[: len(layout.rows)], np.float32)
    draft = Draft(rate_hz, layout, values, warnings=warnings + doubts)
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
        draft.add_sides(dict(zip(sides, columns[len(layout.rows) :], strict=True)), options)
        draft.events += draft.placed(_markers(contents, streams, times_s[0]))
    return draft


def _about(path: Path, contents: Survey) -> dict[str, Any]:
    """What our recorder put in the header; nothing for another program's file."""
    about = json.loads(contents.header.findtext("bci") or "{}")
    if about == {}:
        return {}
    version = about.get("version") if isinstance(about, dict) else None
    if isinstance(version, int) and version > FORMAT_VERSION:
        raise UserError(f"{path} was written by a newer bci", "Upgrade bci.")
    is_sound = version and all(
        isinstance(about.get(key, ...), kind) for key, kind in _ABOUT.items()
    )
    if not (is_sound and set(Stream) <= set(contents.streams)):
        raise ValueError("the recorder's header is incomplete")
    return about


def _rate(stated_hz: float | None, times_s: Floats) -> tuple[float, list[str]]:
    measured_hz = timing.measured_rate(times_s)
    if not stated_hz:
        return timing.rate_from_timestamps(measured_hz or 0.0)
    if measured_hz and abs(measured_hz / stated_hz - 1) > 0.02:
        return stated_hz, [
            f"read at {stated_hz:g} Hz, but its samples came at {measured_hz:.4g} Hz"
        ]
    return stated_hz, []


def _choose_stream(path: Path, contents: Survey) -> tuple[int, list[str]]:
    def likeness(number: int) -> tuple[bool, int, int]:
        info = contents.streams[number]
        named = [role_by_name(label.text or "") for label in info.iterfind(".//channel/label")]
        return _kind(info) == "eeg" or _announces_unicorn(info), Role.EEG in named, _width(info)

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


def _stated_rate_hz(info: Element) -> float:
    return float(info.findtext("nominal_srate") or 0)


def _announces_unicorn(info: Element) -> bool:
    """Its own program labels nothing, and calls the stream by the headset's serial number."""
    is_named = re.match(r"(?i)un-|unicorn", info.findtext("name") or "") and _width(info) >= 8
    is_shaped = _width(info) == len(UNICORN_COLUMNS) and _kind(info) == "data"
    return _stated_rate_hz(info) == UNICORN_RATE_HZ and bool(is_named or is_shaped)


def _is_unicorn(path: Path, contents: Survey, number: int) -> bool:
    """A stream that does not say so may still have the Unicorn's shape, and its counter."""
    info, width = contents.streams[number], len(UNICORN_COLUMNS)
    if _announces_unicorn(info):
        return True
    if (_width(info), _stated_rate_hz(info)) != (width, UNICORN_RATE_HZ):
        return False
    with _open_beginning(path, contents.sample_ends[number]) as file:
        (stream,), _ = pyxdf.load_xdf(
            file, [number], synchronize_clocks=False, dejitter_timestamps=False
        )
    return has_unicorn_counter(stream["time_series"].T)


def _channels(path: Path, contents: Survey, number: int) -> list[Channel]:
    """A unit of "?" leans to microvolts, which is the convention of LSL."""
    info = contents.streams[number]
    width, described = _width(info), info.findall("desc/channels/channel")
    labels = [one.findtext("label", "") for one in described]
    is_labelled = len(labels) == width and all(labels) and len(set(labels)) > (width > 1)
    if (not is_labelled or are_placeholders(labels)) and _is_unicorn(path, contents, number):
        names = UNICORN_COLUMNS if width >= len(UNICORN_COLUMNS) else UNICORN_COLUMNS[:8]
        return [Channel(name, "uV") for name in (names + ("-",) * width)[:width]]
    units = [one.findtext("unit") or "?" for one in described] + ["?"] * width
    if is_labelled:
        kinds = (one.findtext("type", "") for one in described)
        return list(map(Channel, labels, units, kinds))
    kind = "" if _kind(info) in ("", "eeg", "exg", "data") else "misc"
    return [Channel(f"ch{index + 1}", units[index], kind) for index in range(width)]


def _marker_streams(contents: Survey, is_ours: bool) -> list[int]:
    """Our own log has a line for every decision, so only its size is limited."""
    markers = [number for number, info in contents.streams.items() if _is_markers(info)]
    limit_bytes = limits.MAX_TEXT_BYTES if is_ours else limits.MAX_BLOCK_BYTES
    limits.check_part(
        "markers", sum(contents.sample_bytes[number] for number in markers), limit_bytes
    )
    irregular = [number for number in markers if not _stated_rate_hz(contents.streams[number])]
    limits.check_events(0 if is_ours else sum(contents.samples[number] for number in irregular))
    return markers


def _load(
    path: Path, contents: Survey, chosen: int, columns: list[int], markers: list[int], is_ours: bool
) -> dict[int, Any]:
    def narrow(values: Any, stamps: Any, header: Any, number: int) -> tuple[Any, Any, Any]:
        return values[:, columns] if number == chosen else values, stamps, header

    limits.check_values(
        path, max(len(columns), 2) * contents.samples[chosen]
    )  # a stamp is two values
    with _open_beginning(path, contents.whole_bytes) as file:
        streams, _ = pyxdf.load_xdf(
            file,
            [chosen, *markers],
            on_chunk=narrow,
            synchronize_clocks=not is_ours,
            dejitter_timestamps=False,  # it would smooth over every gap under two seconds
        )
    loaded = {stream["info"]["stream_id"]: stream for stream in streams}
    stamps_s = loaded[chosen]["time_stamps"]
    if not (len(stamps_s) and np.isfinite(stamps_s).all()):
        raise ValueError("its timestamps are no numbers")
    return loaded


def _label_column(info: Element) -> int:
    """The first, unless another is named as the label: EmotivPRO's markers start with a time."""
    labels = [one.findtext("label", "") for one in info.findall("desc/channels/channel")]
    roles = list(map(role_by_name, labels[: _width(info)]))
    return roles.index(Role.MARKER) if Role.MARKER in roles else 0


def _markers(contents: Survey, streams: dict[int, Any], start_s: float) -> list[Event]:
    """A stream with a rate is a trigger channel, which repeats its value until the next."""
    events: list[Event] = []
    for number, stream in streams.items():
        has_rate, before = _stated_rate_hz(contents.streams[number]) > 0, None
        at = _label_column(contents.streams[number])
        for time_s, sample in zip(stream["time_stamps"], stream["time_series"], strict=True):
            is_text = isinstance(sample[at], str)
            label = sample[at] if is_text else f"{sample[at]:.10g}"
            is_repeat = has_rate and label == before and not is_text
            if label not in ("", "0") and not is_repeat and np.isfinite(time_s):
                events.append(Event(time_s - start_s, 0.0, label))
                limits.check_events(len(events))
            before = label
    return events


def _add_our_streams(draft: Draft, about: dict[str, Any], streams: dict[int, Any]) -> None:
    """All of our streams are on the samples' clock already."""
    draft.person, draft.simulated = about["person"], about["simulated"]
    draft.rail, draft.metadata = about["rail_uv"], about["metadata"]
    log, cues = streams[Stream.LOG], streams[Stream.CUES]
    withdrawn = set()
    for time_s, (text,) in zip(log["time_stamps"], log["time_series"], strict=True):
        note = json.loads(text)
        kind = note.get("kind") if isinstance(note, dict) else None
        if kind == "gap" and 0 < time_s < draft.duration_s:
            draft.breaks.add(round(time_s * draft.rate_hz))
        elif kind == "withdrawn":
            withdrawn.add(note.get("onset_s"))
    for onset_s, (label, duration) in zip(cues["time_stamps"], cues["time_series"], strict=True):
        if onset_s not in withdrawn:
            draft.events.append(Event(float(onset_s), float(duration), label))
