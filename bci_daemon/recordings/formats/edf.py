"""EDF, EDF+ and BDF, a block at a time.

The libraries either load every channel of a BDF, or bring SciPy into the daemon.
"""

import math
import re
from collections import Counter
from collections.abc import Mapping
from dataclasses import dataclass, replace
from datetime import UTC, datetime
from itertools import accumulate
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np
from numpy.typing import NDArray

from bci_daemon.electrodes import UNICORN_RAIL_UV, UNICORN_RATE_HZ
from bci_daemon.errors import UserError
from bci_daemon.recordings import limits
from bci_daemon.recordings.channels import (
    FLAG_ROLES,
    TRIGGER_ROLES,
    Channel,
    Layout,
    lay_out,
    named_by_user,
    no_eeg_error,
)
from bci_daemon.recordings.draft import Draft, cut_short
from bci_daemon.recordings.options import ReadOptions
from bci_daemon.recordings.recording import Event
from bci_daemon.recordings.timing import find_gaps
from bci_daemon.recordings.triggers import marked_runs
from bci_daemon.stream import Floats

_FIELD_WIDTHS = (16, 80, 8, 8, 8, 8, 8, 80, 8, 32)
_HEADER_BYTES = 256  # for the file, and again for each signal
_BLOCK_BYTES = 4_000_000
_MOST_ANNOTATED_RECORDS = 2_000_000  # a day of them, at twenty a second
# An onset, perhaps a duration, and texts: EDF+ calls it a time-stamped annotations list.
_ANNOTATION = re.compile(rb"([+-]\d+(?:\.\d*)?)(?:\x15(\d+(?:\.\d*)?))?\x14([^\0]*)")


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
    odd_version: str | None  # what stands where the format's name belongs

    @property
    def size_bytes(self) -> int:
        return _HEADER_BYTES * (len(self.signals) + 1)

    @property
    def record_bytes(self) -> int:
        return sum(signal.per_record for signal in self.signals) * self.sample_bytes


def _read_header(file: BinaryIO) -> Header:
    """Raises ValueError for a damaged one."""
    fixed = _exactly(file, _HEADER_BYTES)
    has_version = fixed.startswith(b"\xffBIOSEMI") or _decoded(fixed[:8]) == "0"
    if not (has_version or _states_its_size(fixed)):
        raise ValueError("it does not start as EDF or BDF does")
    is_bdf = fixed[0] == 0xFF or (not has_version and fixed[192:].startswith((b"24BIT", b"BDF")))
    sample_bytes = 3 if is_bdf else 2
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
            _decoded(labels[row]),
            _decoded(units[row]),
            (low[row], high[row]),
            (digital_low[row], digital_high[row]),
            per_record[row],
            starts[row] * sample_bytes,
        )
        for row in range(count)
    )
    n_records = int(_number(fixed[236:244]))
    started_s = _start(_decoded(fixed[168:184]))
    odd_version = None if has_version else _decoded(fixed[:8])
    about = _decoded(fixed[88:168])
    return Header(about, started_s, sample_bytes, n_records, record_s, signals, odd_version)


def _states_its_size(fixed: bytes) -> bool:
    """Older Emotiv exports start with a date, but the rest of their header adds up."""
    try:
        return _number(fixed[184:192]) == _HEADER_BYTES * (_number(fixed[252:]) + 1)
    except ValueError:
        return False


def _decoded(text: bytes) -> str:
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
        if math.isfinite(number := float(_decoded(field).replace(",", "."))):
            return number
    except ValueError:
        pass
    raise ValueError(f"its header has {_decoded(field)!r} where a number belongs")


def read(path: Path, options: ReadOptions, kinds: Mapping[str, str]) -> Draft:
    with path.open("rb") as file:
        header = _read_header(file)
        layout, per_record = _lay_out(path, header, options, kinds)
        n_records, warnings = _whole_records(header, path.stat().st_size)
        rate_hz = round(per_record / header.record_s, 6)
        _check_limits(path, header, layout, n_records, rate_hz)
        values = np.empty((len(layout.rows), n_records * per_record), np.float32)
        sides, notes = _read_records(file, header, layout, n_records, values)
    draft = Draft(rate_hz, layout, values, warnings=warnings)
    if header.odd_version is not None:
        warnings.append(
            f"it starts with {header.odd_version!r}, but the rest of its header is EDF's"
        )
    draft.started_s = header.started_s
    draft.simulated = "bci-simulated" in header.recording
    if layout.is_unicorn and header.signals[layout.rows[0]].physical[1] == UNICORN_RAIL_UV:
        draft.rail = UNICORN_RAIL_UV
    draft.breaks = find_gaps(
        (layout.roles[row], _whole_numbers(header.signals[row], digital))
        for row, digital in sides.items()
        if layout.roles[row] in FLAG_ROLES and header.signals[row].per_record == per_record
    )
    _add_annotations(draft, notes, header.record_s)
    for row in layout.having(*TRIGGER_ROLES):
        _add_triggers(draft, header, row, sides[row], options)
    return draft


def _check_limits(
    path: Path, header: Header, layout: Layout, n_records: int, rate_hz: float
) -> None:
    limits.check_rate(rate_hz)
    if n_records:
        limits.check_part("a record", header.record_bytes, limits.MAX_BLOCK_BYTES)
    rows = (*layout.rows, *layout.having(*FLAG_ROLES, *TRIGGER_ROLES))
    limits.check_values(path, n_records * sum(header.signals[row].per_record for row in rows))
    if n_records > _MOST_ANNOTATED_RECORDS and any(one.is_annotations for one in header.signals):
        raise limits.OverLimit(f"more records than the limit of {_MOST_ANNOTATED_RECORDS:,}")


def _lay_out(
    path: Path, header: Header, options: ReadOptions, kinds: Mapping[str, str]
) -> tuple[Layout, int]:
    """The channels to load, which share one rate, and their samples in a record."""
    signals = header.signals
    channels = named_by_user(path, [Channel(one.label, one.unit) for one in signals], options)
    channels = [
        Channel("") if signal.is_annotations else channel
        for signal, channel in zip(signals, channels, strict=True)
    ]
    fastest_hz = max((one.per_record for one in signals if not one.is_annotations), default=0)
    fastest_hz = round(fastest_hz / header.record_s)
    # Channels numbered like a Unicorn's are not a Unicorn's at another rate.
    stated = replace(options, rate_hz=None if fastest_hz == UNICORN_RATE_HZ else fastest_hz)
    layout = lay_out(path, channels, stated, kinds)
    if not layout.n_eeg:
        raise no_eeg_error(path, [signal.label for signal in signals])
    lengths = Counter(signals[row].per_record for row in layout.rows[: layout.n_eeg])
    per_record = lengths.most_common(1)[0][0]
    if odd := [row for row in layout.rows if signals[row].per_record != per_record]:
        listed = ", ".join(signals[row].label for row in odd)
        if options.channels and len(lengths) > 1:
            raise UserError(f"{path} has {listed} at another rate", "Leave it out of --channels.")
        channels = [Channel("") if row in odd else one for row, one in enumerate(channels)]
        layout = lay_out(path, channels, stated, kinds)
        layout = replace(
            layout, warnings=(*layout.warnings, f"at another rate, left out: {listed}")
        )
    if flat := [signals[row].label for row in layout.rows if not signals[row].gain]:
        raise ValueError(f"its header gives {flat[0]} an empty range")
    return layout, per_record


def _whole_records(header: Header, file_bytes: int) -> tuple[int, list[str]]:
    whole, left_over = divmod(file_bytes - header.size_bytes, header.record_bytes)
    if 0 < header.n_records <= whole:
        extra_s = (whole - header.n_records) * header.record_s
        if not extra_s:
            return whole, []
        return whole, [f"the file has {extra_s:.6g} s more than its header says; all of it is read"]
    kept_s = whole * header.record_s
    if header.n_records > whole:
        lost_s = (header.n_records - whole) * header.record_s
        return whole, [cut_short(kept_s, f"the last {lost_s:.6g} s are lost")]
    lost = f"an unfinished record of up to {header.record_s:g} s is lost"
    return whole, [cut_short(kept_s, lost)] if left_over else []


def _read_records(
    file: BinaryIO, header: Header, layout: Layout, n_records: int, values: Floats
) -> tuple[dict[int, NDArray[np.int32]], list[bytes]]:
    """Fill `values`. Also give the digital values of flags and triggers, and annotations."""
    signals, width = header.signals, header.sample_bytes
    sides = {
        row: np.empty(n_records * signals[row].per_record, np.int32)
        for row in layout.having(*FLAG_ROLES, *TRIGGER_ROLES)
    }
    notes: list[bytes] = []
    note_bytes = 0
    step = max(_BLOCK_BYTES // header.record_bytes, 1)
    for first in range(0, n_records, step):
        last = min(first + step, n_records)
        block = np.frombuffer(file.read((last - first) * header.record_bytes), np.uint8)
        block = block.reshape(last - first, -1)
        parts = [
            block[:, one.first_byte : one.first_byte + one.per_record * width] for one in signals
        ]
        for row, target in (*zip(layout.rows, values, strict=True), *sides.items()):
            signal, digital = signals[row], _digital(parts[row], width)
            target[first * signal.per_record : last * signal.per_record] = (
                digital if row in sides else _physical(signal, digital)
            )
        if texts := [part for part, one in zip(parts, signals, strict=True) if one.is_annotations]:
            notes += [record.tobytes().rstrip(b"\0") for record in np.hstack(texts)]
            note_bytes += sum(map(len, notes[first:]))
            limits.check_part("annotations", note_bytes, limits.MAX_BLOCK_BYTES)
    return sides, notes


def _digital(part: NDArray[np.uint8], width: int) -> NDArray[np.int32]:
    padded = np.zeros((part.size // width, 4), np.uint8)
    padded[:, 4 - width :] = part.reshape(-1, width)
    return padded.view("<i4")[:, 0] >> 8 * (4 - width)  # the shift carries the sign down


def _physical(signal: Signal, digital: NDArray[np.int32]) -> Floats:
    return (digital - signal.digital[0]) * signal.gain + signal.physical[0]


def _whole_numbers(signal: Signal, digital: NDArray[np.int32]) -> Floats:
    """Counts and codes as they were before the writer scaled them, by rounding or by cutting."""
    physical = _physical(signal, digital)
    rounded, raised = physical.round(), np.ceil(physical - 0.02)
    return raised if np.sum(np.diff(raised) == 1) > np.sum(np.diff(rounded) == 1) else rounded


def _add_annotations(draft: Draft, notes: list[bytes], record_s: float) -> None:
    """Each record's first annotation says when it starts, which shows the gaps of EDF+D."""
    starts_s: list[float] = []
    timed: list[Event] = []
    for note in notes:
        limits.check_events(len(timed) + note.count(b"\x14") // 2)
        found = _ANNOTATION.findall(note)
        expected_s = starts_s[-1] + record_s if starts_s else 0.0
        is_stamped = found and found[0][2][:1] in (b"", b"\x14")
        starts_s.append(float(found[0][0]) if is_stamped else expected_s)
        timed += [
            Event(float(onset) - starts_s[0], float(duration or 0), _decoded(text))
            for onset, duration, texts in found
            for text in texts.split(b"\x14")
            if text
        ]
    jumps = np.flatnonzero(np.abs(np.diff(starts_s) - record_s) > 0.5 / draft.rate_hz) + 1
    if len(jumps) and len(set(starts_s)) > 1:  # some programs stamp every record with zero
        per_record = draft.values.shape[1] // len(notes)
        draft.breaks.update((jumps * per_record).tolist())
        within_s = np.arange(per_record) / draft.rate_hz
        draft.times_s = np.add.outer(np.array(starts_s) - starts_s[0], within_s).ravel()
    draft.events += draft.placed(timed)


def _add_triggers(
    draft: Draft, header: Header, row: int, digital: NDArray[np.int32], options: ReadOptions
) -> None:
    signal = header.signals[row]
    codes: NDArray[Any]
    if header.sample_bytes == 3 and abs(signal.gain - 1) < 1e-3:
        # BioSemi keeps the amplifier's state above the 16 trigger lines; unused lines stay high.
        alone = (digital & 0x1FFFF) == 0x10000
        draft.spurious_tags += int(np.sum(np.diff(alone.astype(np.int8), prepend=0) == 1))
        codes = digital & (0xFF if np.all(digital & 0xFF00 == 0xFF00) else 0xFFFF)
    else:
        codes = _physical(signal, digital).round() + 0.0  # adding zero turns -0 into 0
    if len(codes) and codes.min() < codes.max():
        draft.add_triggers(row, marked_runs(codes, signal.per_record / header.record_s, options))
