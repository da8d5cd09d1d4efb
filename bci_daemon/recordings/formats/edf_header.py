"""The header of an EDF or BDF file."""

import math
from dataclasses import dataclass
from datetime import UTC, datetime
from itertools import accumulate
from typing import BinaryIO

_FIELD_WIDTHS = (16, 80, 8, 8, 8, 8, 8, 80, 8, 32)
_BLOCK_BYTES = 256


@dataclass(frozen=True, slots=True)
class Signal:
    label: str
    unit: str
    physical: tuple[float, float]
    digital: tuple[float, float]
    per_record: int  # samples
    first_byte: int  # within a record

    @property
    def is_annotations(self) -> bool:
        return self.label.casefold() in ("edf annotations", "bdf annotations")

    @property
    def gain(self) -> float:
        span = self.digital[1] - self.digital[0]
        return (self.physical[1] - self.physical[0]) / span if span else 0.0


@dataclass(frozen=True, slots=True)
class Header:
    recording: str  # free text
    started_s: float | None
    sample_bytes: int
    n_records: int  # -1 if the program never finished the file
    record_s: float
    signals: tuple[Signal, ...]

    @property
    def size_bytes(self) -> int:
        return _BLOCK_BYTES * (len(self.signals) + 1)

    @property
    def record_bytes(self) -> int:
        return sum(signal.per_record for signal in self.signals) * self.sample_bytes


def read_header(file: BinaryIO) -> Header:
    """Raises ValueError for a damaged one."""
    fixed = _exactly(file, _BLOCK_BYTES)
    if not fixed.startswith((b"0", b"\xffBIOSEMI")):
        raise ValueError("it does not start as EDF or BDF does")
    sample_bytes = 3 if fixed[0] == 0xFF else 2
    count = int(_number(fixed[252:]))
    record_s = _number(fixed[244:252])
    if count < 1 or record_s <= 0:
        raise ValueError("its header lists no signal")
    labels, _, units, *ranges, _, lengths, _ = (
        [_exactly(file, width) for _ in range(count)] for width in _FIELD_WIDTHS
    )
    per_record = [int(_number(length)) for length in lengths]
    if min(per_record) < 1:
        raise ValueError("its header lists a signal without samples")
    starts = [0, *accumulate(per_record)]
    low, high, digital_low, digital_high = ([_number(cell) for cell in cells] for cells in ranges)
    signals = tuple(
        Signal(
            decoded(labels[row]),
            decoded(units[row]),
            (low[row], high[row]),
            (digital_low[row], digital_high[row]),
            per_record[row],
            starts[row] * sample_bytes,
        )
        for row in range(count)
    )
    n_records = int(_number(fixed[236:244]))
    started_s = _start(decoded(fixed[168:184]))
    return Header(decoded(fixed[88:168]), started_s, sample_bytes, n_records, record_s, signals)


def decoded(text: bytes) -> str:
    """The standard asks for ASCII; programs also write UTF-8 and Latin-1."""
    try:
        return text.decode().strip(" \0")
    except UnicodeDecodeError:
        return text.decode("latin-1").strip(" \0")


def _start(text: str) -> float | None:
    """The file names no time zone. The first day of 1985 stands for a date that was removed."""
    try:
        start = datetime.strptime(text, "%d.%m.%y%H.%M.%S").replace(tzinfo=UTC)
    except ValueError:
        return None
    return None if text.startswith("01.01.85") else start.timestamp()


def _exactly(file: BinaryIO, size: int) -> bytes:
    if len(content := file.read(size)) < size:
        raise ValueError("it ends within its header")
    return content


def _number(field: bytes) -> float:
    try:
        if math.isfinite(number := float(decoded(field).replace(",", "."))):
            return number
    except ValueError:
        pass
    raise ValueError(f"its header has {decoded(field)!r} where a number belongs")
