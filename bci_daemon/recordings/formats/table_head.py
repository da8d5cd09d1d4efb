"""What the top of a table says: its title lines, its columns and the program that wrote it."""

import re
from collections import Counter
from dataclasses import dataclass, replace
from itertools import islice
from statistics import median

import numpy as np

from bci_daemon.electrodes import INSIGHT_CHANNELS, tidy_name
from bci_daemon.errors import UserError
from bci_daemon.recordings.channels import (
    Channel,
    NotEegError,
    Role,
    are_placeholders,
    column_channel,
    named_by_user,
    role_by_name,
)
from bci_daemon.recordings.formats.programs import Device, openbci_gui, recognise
from bci_daemon.recordings.formats.text import Row, TextTable
from bci_daemon.recordings.options import ReadOptions
from bci_daemon.recordings.timing import counts_up
from bci_daemon.recordings.units import known_unit
from bci_daemon.stream import Floats
from bci_daemon.vocabulary import command_for

_RATE = re.compile(
    r"(?i)\b(?:sampl\w*[ _]?(?:rate|freq\w*)|sampling(?=:)|s?rate|fs)"
    r"\W+(?:eeg_)?(\d+(?:\.\d+)?)"
)
_RATE_IN_HEADING = re.compile(r"(?i)time\W+(\d+(?:\.\d+)?) ?hz")  # OpenViBE's
_MATRIX_HEADING = re.compile(r"Time:[\dx:]+")  # its size, where a signal has its rate
_LABELS = re.compile(r"(?i)\blabels\s*:([^,]+)")  # Emotiv's older exports have no heading row
_LENGTH = re.compile(r"(?i)\bsamples\s*:\s*(\d{1,12})")
_OPENBCI = re.compile(r"(?i)%(openbci|obci |first column = sampleindex)")
_LONGEST_TITLE = 10_000
_FEW_WORDS = 10
_CLOCK_ROWS = 5000


@dataclass(frozen=True, slots=True)
class Head:
    channels: list[Channel]
    first_line: int  # of samples
    fewest_cells: int  # that a whole row has: up to its last column of numbers
    title: str  # all that stands above the samples
    stated_length: int | None = None
    stated_rate_hz: float | None = None
    device: Device | None = None  # if the columns were named by a guess

    @property
    def is_emotiv(self) -> bool:
        names = {tidy_name(channel.name) for channel in self.channels}
        has_counter = Role.COUNTER in map(role_by_name, names)
        return "EEG.Counter" in names or (has_counter and names >= set(INSIGHT_CHANNELS) - {"Pz"})

    @property
    def is_openbci(self) -> bool:
        return bool(_OPENBCI.search(self.title))

    def column(self, name: str) -> int | None:
        """Where the column of that name is, in lower case and without punctuation."""
        keys = [re.sub(r"[\W_]", "", channel.name).casefold() for channel in self.channels]
        return keys.index(name) if name in keys else None


def read_head(table: TextTable, options: ReadOptions) -> Head:
    above, samples = _split(table)
    # Slower sensors may add cells to some rows only. A lone long row is a damaged one.
    lengths = [len(row.cells) for row in samples]
    width = max(*lengths[:20], *(length for length, n in Counter(lengths).items() if n > 3), 0)
    numbers = np.array(
        [[table.number(cell) for cell in (row.cells + [""] * width)[:width]] for row in samples],
        float,
    )
    title = " , ".join(cell for row in above for cell in row.cells)[:_LONGEST_TITLE]
    length = _LENGTH.search(title)
    labels = listed[1].split() if (listed := _LABELS.search(title)) else []
    named = list(map(Channel, labels)) if len(labels) > width / 2 else _headings(above, width)
    n_numbers = int(np.flatnonzero(np.isnan(numbers).mean(axis=0) < 0.1).max(initial=-1)) + 1
    if _has_row_names(named, numbers):
        named = [Channel(""), *named]
    head = Head(named, samples[0].line, n_numbers, title, int(length[1]) if length else None)
    if named and _MATRIX_HEADING.fullmatch(named[0].name) and not options.column_names:
        raise NotEegError(
            f"{table.path} holds OpenViBE's spectra or features, not its signal",
            "Connect the CSV File Writer to the raw signal.",
        )
    head = replace(head, stated_rate_hz=_stated_rate(head, numbers))
    if options.column_names:
        # One more column than the heading has may begin far down.
        most = max(width, len(named) + (len(options.column_names) == len(named) + 1))
        columns = (named + [Channel("")] * most)[:most]
        head = replace(head, channels=named_by_user(table.path, columns, options))
    elif known := _known(table, head, samples, numbers):
        head = known
    elif not all(one.name.isdecimal() for one in named if one.name):
        head = replace(head, channels=_by_content(named, samples, numbers))
    else:
        raise UserError(
            f"{table.path} does not name its {width} columns",
            "Name them with --columns, as in --columns time,C3,Cz,C4,-,label (- skips one).",
        )
    return replace(head, fewest_cells=min(n_numbers, len(named) or width))


def _stated_rate(head: Head, numbers: Floats) -> float | None:
    """From a title line, the heading of the time, or a column that holds it in its first row."""
    if found := _RATE_IN_HEADING.search(head.title) or _RATE.search(head.title):
        return float(found[1])
    for name in ("samplingrate", "samplerate"):
        if (at := head.column(name)) is not None and at < len(numbers[0]) and numbers[0, at] > 0:
            return float(numbers[0, at])
    return None


def _has_row_names(named: list[Channel], numbers: Floats) -> bool:
    """R numbers its rows in a first column, and leaves that out of the heading."""
    if not named or numbers.shape[1] != len(named) + 1 or np.isnan(numbers[:, -1]).all():
        return False
    if not counts_up(numbers[:, 0]):
        return False
    first = role_by_name(named[0].name)
    return first is Role.EEG or (first is Role.TIME and bool(np.all(np.diff(numbers[:, 1]) > 0)))


def _split(table: TextTable) -> tuple[list[Row], list[Row]]:
    """The rows above the samples, and the first of the samples."""
    rows = table.first_rows
    counts = [sum(table.number(cell) is not None for cell in row.cells) for row in rows]
    if not any(counts):
        raise NotEegError(
            f"{table.path} has no rows of numbers" if rows else f"{table.path} is empty",
            "Give a recording with one row for each sample.",
        )
    usual = median(count for count in counts if count)
    first = next(index for index, count in enumerate(counts) if count > usual / 3)
    if first == 0 and len(rows) > 1 and _numbers_columns(table, *rows[:2]):
        first = 1
    return rows[:first], rows[first:]


def _numbers_columns(table: TextTable, row: Row, below: Row) -> bool:
    """Whether it is a heading such as 0,1,2,3 or time,1,2,3, though mostly of numbers."""
    found = [cell.strip() for cell in row.cells if table.number(cell) is not None]
    has_name = any(
        cell.strip() and table.number(cell) is None and table.number(under) is not None
        for cell, under in zip(row.cells, below.cells, strict=False)
    )
    first = int(has_name and found[0] == "1")
    return len(found) > 2 and found == [str(first + at) for at in range(len(found))]


def _headings(above: list[Row], width: int) -> list[Channel]:
    """The row above the samples that names most columns, with a row of units if one follows."""

    def known(row: Row) -> int:
        names = [
            column_channel(cell.lstrip("#% ")).name for cell in row.cells if cell.strip("-/%() ")
        ]
        return sum(role_by_name(name) is not Role.UNKNOWN for name in names)

    def is_heading(row: Row) -> bool:
        return known(row) > 1 or sum(bool(cell.strip()) for cell in row.cells) > width / 2

    wide = list(filter(is_heading, above))
    if not wide:
        return []
    names = max(reversed(wide), key=known)
    channels = [column_channel(cell.lstrip("#% ")) for cell in names.cells]
    units = [cell.strip("()[] ") for cell in above[-1].cells] if above[-1] is not names else []
    if any(map(known_unit, units)):
        channels = [
            Channel(channel.name, unit or channel.unit)
            for channel, unit in zip(channels, units + [""] * len(channels), strict=False)
        ]
    return channels


def _by_content(channels: list[Channel], samples: list[Row], numbers: Floats) -> list[Channel]:
    """Where its name says nothing, a count is no EEG, and a column of a few words is labels.

    But beside words that are called labels, others are notes, such as which hand is the stronger.
    """
    roles = [role_by_name(channel.name) for channel in channels]
    words = {
        index: {cell.strip() for row in samples for cell in row.cells[index : index + 1]} - {""}
        for index, column in enumerate(numbers.T[: len(channels)])
        if np.isnan(column).mean() > 0.5
    }
    has_labels = any(roles[index] is Role.MARKER and found for index, found in words.items())
    judged = list(channels)
    for index, (role, column) in enumerate(zip(roles, numbers.T, strict=False)):
        if role is Role.UNKNOWN and index in words:
            kind = "stim" if len(words[index]) < _FEW_WORDS and not has_labels else "misc"
        elif role is Role.UNKNOWN and counts_up(column):
            kind = "misc"
        elif role is Role.OTHER and not has_labels and any(map(command_for, words.get(index, ()))):
            kind = "stim"
        else:
            continue
        judged[index] = replace(channels[index], kind=kind)
    return judged


def _known(table: TextTable, head: Head, samples: list[Row], numbers: Floats) -> Head | None:
    """The head with the columns of a known program, if those without real names fit one.

    Another program may have put its own around them, such as a time or the rows' numbers.
    """
    width = numbers.shape[1]
    named = (head.channels + [Channel("")] * width)[: max(width, len(head.channels))]
    run = [at for at, one in enumerate(named) if one.name and are_placeholders([one.name])]
    start, stop = (run[0], run[-1] + 1) if run else (0, width)
    if not are_placeholders([one.name for one in named[start:stop]]):
        return None

    def more_of(column: int) -> Floats:
        rows = (row for row in table.rows() if row.line >= head.first_line)
        cells = (
            cell for row in islice(rows, _CLOCK_ROWS) for cell in row.cells[start + column :][:1]
        )
        values = np.array([table.number(cell) for cell in cells], float)
        return values[np.isfinite(values)]

    if head.is_openbci:
        is_unnamed = are_placeholders([one.name for one in named])
        columns = numbers.T[start:stop]
        device = openbci_gui(head.title, head.stated_rate_hz, columns) if is_unnamed else None
    else:
        device = recognise(numbers.T[start : min(stop, head.fewest_cells)], more_of)
    if device is None:
        return None
    channels = [Channel(name, "" if name == "timestamp" else "uV") for name in device.columns]
    named = _by_content(named, samples, numbers)
    named[start:stop] = (channels + [Channel("")] * width)[: stop - start]
    return replace(head, channels=named, device=device)
