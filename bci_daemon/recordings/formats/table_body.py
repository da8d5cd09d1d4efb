"""The body of a table as arrays, a block at a time, keeping only the columns asked for."""

import re
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field
from datetime import UTC, datetime
from itertools import islice

import numpy as np

from bci_daemon.errors import UserError
from bci_daemon.recordings.formats.table_head import Head
from bci_daemon.recordings.formats.text import Row, TextTable
from bci_daemon.recordings.limits import check_values
from bci_daemon.stream import Floats, Ints

_BLOCK_ROWS = 4096


@dataclass
class Body:
    signals: Floats  # (columns, rows)
    numbers: dict[int, Floats]  # by column; NaN where a cell is no number
    texts: dict[int, Ints]  # by column; each is an index into `vocabulary`
    vocabulary: list[str]
    damaged: dict[int, Row] = field(default_factory=dict)  # the first left out before each index
    n_damaged: int = 0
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
    rows = _whole_rows(table, head.first_line, body)
    while block := list(islice(rows, _BLOCK_ROWS)):
        values = np.array([_floats(table, _column(block, index)) for index in signals])
        sides = [_floats(table, _column(block, index), _seconds) for index in numbers]
        filled = [side for side in sides if np.isfinite(side).mean() > 0.9]
        is_whole = np.array([_fits(row, head) for row in block])
        is_whole &= np.isfinite([*values, *filled]).all(axis=0)
        for index in np.flatnonzero(~is_whole).tolist():
            body.damaged.setdefault(length + int(is_whole[:index].sum()), block[index])
            body.n_damaged += 1
        block = [row for row, keep in zip(block, is_whole.tolist(), strict=True) if keep]
        length += len(block)
        check_values(table.path, length * len(signals))
        _check_damage(table, head, body, length, signals)
        with np.errstate(over="ignore"):
            parts: list[Floats | Ints] = [values[:, is_whole].astype(np.float32)]
        parts += [side[is_whole] for side in sides]
        for index in texts:
            coded = [codes.setdefault(cell, len(codes)) for cell in _column(block, index)]
            parts.append(np.array(coded, np.int32))
        blocks.append(parts)
    if not blocks:
        raise ValueError("it has no whole row of samples")
    body.signals, *others = (np.concatenate(parts, axis=-1) for parts in zip(*blocks, strict=True))
    body.numbers = dict(zip(numbers, others, strict=False))
    body.texts = dict(zip(texts, others[len(numbers) :], strict=True))
    body.vocabulary = list(codes)
    return body


def _fits(row: Row, head: Head) -> bool:
    surplus = row.cells[len(head.channels) :]
    return len(row.cells) >= head.fewest_cells and not any(map(str.strip, surplus))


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
    try:
        moment = datetime.fromisoformat(cell.strip())
    except ValueError:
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
        fault = faults[0] if faults else "another number of cells than the heading"
        raise UserError(
            f"{table.path}, line {row.line}, has {fault}, and most rows are like it",
            "Choose the EEG columns with --channels; with decimal commas, separate cells by ;.",
        )
