"""The body of a table as arrays, a block at a time, keeping only the columns asked for."""

import re
from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field
from datetime import UTC, datetime
from itertools import islice

import numpy as np
from numpy.typing import NDArray

from bci_daemon.errors import UserError
from bci_daemon.recordings.formats.table_head import Head
from bci_daemon.recordings.formats.text import Row, TextTable
from bci_daemon.recordings.limits import check_events, check_values
from bci_daemon.stream import Floats, Ints

_BLOCK_ROWS = 4096
_BLOCK_CHARACTERS = 8_000_000
_LONGEST_LABEL = 1000
_LENGTH_CURE = "Name every column with --columns; with decimal commas, separate cells by ;."
_MANY_ROWS = 16
_MOST_UNNAMED = 2


@dataclass
class Body:
    signals: Floats  # (columns, rows)
    numbers: dict[int, Floats]  # by column; NaN where a cell is no number
    texts: dict[int, Ints]  # by column; each is an index into `vocabulary`
    vocabulary: list[str]
    notes: list[tuple[int, Row]] = field(default_factory=list)  # an event's own row, by sample
    damaged: dict[int, Row] = field(default_factory=dict)  # the first left out before each index
    n_damaged: int = 0
    unnamed_from_line: int | None = None  # where rows begin to be longer than the heading
    is_cut_short: bool = False


def read_body(
    table: TextTable,
    head: Head,
    signals: Sequence[int],
    numbers: Sequence[int],
    texts: Sequence[int],
) -> Body:
    """Rows are left out where a number is missing, or when they have the wrong length."""
    body = Body(np.empty(0), {}, {}, [])
    codes: dict[str, int] = {}
    blocks: list[list[Floats | Ints]] = []
    length = 0
    for block in _blocks(_whole_rows(table, head.first_line, body)):
        values = np.array([_floats(table, _column(block, index)) for index in signals])
        sides = [_floats(table, _column(block, index), _seconds) for index in numbers]
        filled = [side for side in sides if np.isfinite(side).mean() > 0.9]
        is_whole = _have_right_length(table, head, block, body)
        is_whole &= np.isfinite([*values, *filled]).all(axis=0)
        n_before = np.cumsum(is_whole)
        for index in np.flatnonzero(~is_whole).tolist():
            _set_aside(body, length + int(n_before[index]), block[index], signals, texts)
        block = [row for row, keep in zip(block, is_whole.tolist(), strict=True) if keep]
        length += len(block)
        check_values(table.path, length * len(signals))
        _check_damage(table, head, body, length, signals)
        parts: list[Floats | Ints] = [values[:, is_whole].astype(np.float32)]
        parts += [side[is_whole] for side in sides]
        for index in texts:
            cells = (cell[:_LONGEST_LABEL] for cell in _column(block, index))
            parts.append(np.array([codes.setdefault(cell, len(codes)) for cell in cells], np.int32))
        check_events(len(codes) + len(body.notes))
        blocks.append(parts)
    if not length:
        raise ValueError("it has no whole row of samples")
    body.signals, *others = (np.concatenate(parts, axis=-1) for parts in zip(*blocks, strict=True))
    body.numbers = dict(zip(numbers, others, strict=False))
    body.texts = dict(zip(texts, others[len(numbers) :], strict=True))
    body.vocabulary = list(codes)
    return body


def _blocks(rows: Iterator[Row]) -> Iterator[list[Row]]:
    while first := next(rows, None):
        characters = sum(map(len, first.cells)) + len(first.cells)
        yield [first, *islice(rows, min(_BLOCK_ROWS, _BLOCK_CHARACTERS // characters))]


def _set_aside(
    body: Body, index: int, row: Row, signals: Sequence[int], texts: Sequence[int]
) -> None:
    """Some programs give each event a row of its own, between two samples."""
    signal_cells, text_cells = (
        "".join(_column([row], at)[0].strip() for at in places) for places in (signals, texts)
    )
    if text_cells and not signal_cells:
        body.notes.append((index, row))
    else:
        body.damaged.setdefault(index, row)
        body.n_damaged += 1


def _have_right_length(
    table: TextTable, head: Head, block: list[Row], body: Body
) -> NDArray[np.bool_]:
    """One row with a cell too many is damaged. Many alike have a column without a heading."""
    width = len(head.channels)
    lengths = np.array([len(row.cells) for row in block])
    is_right: NDArray[np.bool_] = lengths >= head.fewest_cells
    longer = [
        at for at in np.flatnonzero(lengths > width) if "".join(block[at].cells[width:]).strip()
    ]
    for length, n_rows in Counter(lengths[longer].tolist()).items():
        alike = [at for at in longer if lengths[at] == length]
        # Among whole numbers, the cells too many may be the decimals of the others.
        is_sure = table.separator != "," or "." in "".join(block[alike[0]].cells)
        is_many = n_rows >= _MANY_ROWS or body.unnamed_from_line
        if is_sure and is_many and length <= width + _MOST_UNNAMED:
            body.unnamed_from_line = body.unnamed_from_line or block[alike[0]].line
        else:
            is_right[alike] = False
    return is_right


def _whole_rows(table: TextTable, first_line: int, body: Body) -> Iterator[Row]:
    """All rows, but for a last one that breaks off."""
    recent: list[Row] = []
    for row in table.rows():
        if row.line >= first_line:
            if recent:
                yield recent[-1]
            recent = [*recent[-8:], row]
    *before, last = recent
    body.is_cut_short = not table.ends_with_newline and _breaks_off(last, before)
    if not body.is_cut_short:
        yield last


def _breaks_off(last: Row, before: list[Row]) -> bool:
    """It has fewer cells than the rows before, or fewer of the decimals that they all have."""

    def decimals(row: Row) -> int:
        return len(row.cells[-1].replace(",", ".").partition(".")[2].strip())

    if not before:
        return False
    if len(last.cells) < min(len(row.cells) for row in before):
        return True
    usual = {decimals(row) for row in before}
    if len(usual) == 1 and decimals(last) < min(usual):
        return True
    ending, previous = last.cells[-1].strip(), before[-1].cells[-1].strip()
    return previous[:1].isalpha() and ending != previous and previous.startswith(ending)


def _column(block: list[Row], index: int) -> list[str]:
    return [cells[index] if index < len(cells) else "" for _, cells in block]


def _floats(
    table: TextTable, cells: list[str], otherwise: Callable[[str], float | None] | None = None
) -> Floats:
    try:
        if table.decimal_marks == {"."}:
            return np.array(cells, float)
        if not any("." in cell for cell in cells):
            return np.array([cell.replace(",", ".") for cell in cells], float)
    except ValueError:
        pass
    found = [table.number(cell) for cell in cells]
    if otherwise:
        found = [otherwise(cell) if n is None else n for cell, n in zip(cells, found, strict=True)]
    return np.array(found, float)


def _seconds(cell: str) -> float | None:
    """A moment in ISO 8601. Other dates can be ambiguous, so only their time of day is used."""
    cell = cell.strip()[:64]
    try:
        moment = datetime.fromisoformat(cell)
    except ValueError:
        if re.fullmatch(r"\d\d:\d\d[.,]\d+", cell):  # Excel saves only 59:59.9 of a timestamp
            cell = f"0:{cell}"
        clock = re.search(r"(\d+):(\d\d):(\d\d(?:\.\d+)?)", cell.replace(",", "."))
        return int(clock[1]) * 3600 + int(clock[2]) * 60 + float(clock[3]) if clock else None
    return moment.replace(tzinfo=moment.tzinfo or UTC).timestamp()


def _check_damage(
    table: TextTable, head: Head, body: Body, n_whole: int, signals: Sequence[int]
) -> None:
    """When most rows do not read, the file is misunderstood rather than damaged."""
    if body.n_damaged > n_whole:
        row = next(iter(body.damaged.values()))
        faults = [
            f"{cell.strip()[:40]!r} where a number for {head.channels[index].name} belongs"
            for index in signals
            for cell in _column([row], index)
            if not np.isfinite(_floats(table, [cell])[0])
        ]
        fault, cure = "another number of cells than the heading", _LENGTH_CURE
        if faults:
            fault, cure = faults[0], "Choose the columns that hold EEG with --channels."
        raise UserError(
            f"{table.path}, line {row.line}, has {fault}, and most rows are like it", cure
        )
