"""A quick pass over an XDF file: what it holds, and how much of it is whole."""

import io
from collections import Counter
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, BinaryIO
from xml.etree.ElementTree import Element, fromstring

from bci_daemon.recordings.xdf_writing import MAGIC, Tag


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
