"""Our own recordings as XDF bytes. No I/O; docs/recordings.md describes the streams."""

import json
import struct
from collections.abc import Mapping, Sequence
from enum import IntEnum
from typing import Any
from xml.etree.ElementTree import Element, SubElement, tostring

import numpy as np

from bci_daemon.stream import Floats, StreamInfo

FORMAT_VERSION = 1
MAGIC = b"XDF:"


class Tag(IntEnum):
    FILE_HEADER = 1
    STREAM_HEADER = 2
    SAMPLES = 3
    CLOCK_OFFSET = 4
    STREAM_FOOTER = 6


class Stream(IntEnum):
    EEG = 1
    CUES = 2
    LOG = 3


def header(info: StreamInfo, person: str, metadata: Mapping[str, Any]) -> bytes:
    about = {
        "version": FORMAT_VERSION,
        "person": person,
        "rail_uv": info.rail_uv,
        "simulated": info.simulated,
        "metadata": dict(metadata),
    }
    root = _element("info", version="1.0", bci=json.dumps(about))
    electrodes = [{"label": name, "unit": "microvolts", "type": "EEG"} for name in info.channels]
    cue_columns = [{"label": "label"}, {"label": "duration_s"}]
    return (
        MAGIC
        + _chunk(Tag.FILE_HEADER, tostring(root))
        + _stream_header(Stream.EEG, "EEG", info.rate_hz, electrodes)
        + _stream_header(Stream.CUES, "Markers", 0, cue_columns)
        + _stream_header(Stream.LOG, "Log", 0, [{"label": "json"}])
    )


def samples(start_s: float, samples_uv: Floats) -> bytes:
    """Only the first sample is stamped: readers count on from it at the nominal rate."""
    n_channels, n_samples = samples_uv.shape
    rows = np.zeros(n_samples, [("stamp_bytes", "u1"), ("values", "<f4", (n_channels,))])
    rows["values"] = samples_uv.T
    body = _length(n_samples) + _stamp(start_s) + rows.tobytes()[1:]
    return _chunk(Tag.SAMPLES, struct.pack("<I", Stream.EEG) + body)


def texts(stream: Stream, time_s: float, *columns: str) -> bytes:
    encoded = [column.encode(errors="replace") for column in columns]
    body = _length(1) + _stamp(time_s) + b"".join(_length(len(text)) + text for text in encoded)
    return _chunk(Tag.SAMPLES, struct.pack("<I", stream) + body)


def _stream_header(
    stream: Stream, kind: str, rate_hz: float, channels: Sequence[Mapping[str, str]]
) -> bytes:
    root = _element(
        "info",
        name=f"bci-{stream.name.lower()}",
        type=kind,
        channel_count=str(len(channels)),
        nominal_srate=repr(float(rate_hz)),
        channel_format="float32" if stream is Stream.EEG else "string",
    )
    listing = SubElement(SubElement(root, "desc"), "channels")
    listing.extend([_element("channel", **channel) for channel in channels])
    # All streams share one clock; saying so spares other readers a warning.
    return _chunk(Tag.STREAM_HEADER, struct.pack("<I", stream) + tostring(root)) + _chunk(
        Tag.CLOCK_OFFSET, struct.pack("<Idd", stream, 0, 0)
    )


def _element(tag: str, /, **children: str) -> Element:
    element = Element(tag)
    for name, text in children.items():
        SubElement(element, name).text = text
    return element


def _chunk(tag: Tag, content: bytes) -> bytes:
    return _length(len(content) + 2) + struct.pack("<H", tag) + content


def _length(number: int) -> bytes:
    return struct.pack("<BB", 1, number) if number < 256 else struct.pack("<BI", 4, number)


def _stamp(time_s: float) -> bytes:
    return struct.pack("<Bd", 8, time_s)
