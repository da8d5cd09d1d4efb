"""Tables as people save them: any usual encoding, separator and way of writing numbers."""

import codecs
import csv
import re
import unicodedata
from collections import Counter
from collections.abc import Iterable, Iterator
from itertools import islice
from pathlib import Path
from typing import NamedTuple

from bci_daemon.errors import UserError
from bci_daemon.recordings import limits
from bci_daemon.recordings.channels import NotEegError

_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
# Zip, which workbooks are; gzip; and formats that open with a line of text.
_SIGNATURES = (b"PK\x03\x04", b"\x1f\x8b", b"MATLAB ", b"\x89HDF", b"\x93NUMPY", b"%PDF-", b"GDF ")
_BINARY = re.compile(rb"[\x00-\x08\x0e-\x19]")
_SEPARATORS = "\t;|, "  # in order of trust: a comma may be decimal, and a space padding
_SPACED_COMMA = ", "
_EMPTY = f"\0\n{_SEPARATORS}"
_SAMPLED_ROWS = 200
_LONGEST_NUMBER = 64
_GROUPING = re.compile(r"[\s'’]")
_INVISIBLE = dict.fromkeys(map(ord, "\ufeff\u200b\u200e\u200f\x1a\0"))
_FULL_WIDTH = {sign + 0xFEE0: sign for sign in range(0x21, 0x7F) if chr(sign) not in _SEPARATORS}


class Row(NamedTuple):
    line: int
    cells: list[str]


class TextTable:
    """Rows are read as they are asked for. Empty ones are passed over."""

    def __init__(self, path: Path) -> None:
        limits.check_file(path, limits.MAX_TEXT_BYTES)
        self.path = path
        self.is_legacy_encoded = False
        self.ends_with_newline = True
        self._encoding = _encoding(path)
        lines = [line for _, line in islice(self._lines(), _SAMPLED_ROWS)]
        self.separator = _separator(lines)
        self.first_rows = list(islice(self.rows(), _SAMPLED_ROWS))
        later_rows = self.first_rows[len(self.first_rows) // 4 :]  # a title's dates would mislead
        self.decimal_marks = _decimal_marks({cell for row in later_rows for cell in row.cells})

    def rows(self) -> Iterator[Row]:
        for number, line in self._lines():
            cells = _cells(line, self.separator)
            if any(map(str.strip, cells)):
                limits.check_channels(self.path, len(cells))
                self.ends_with_newline = line.endswith("\n")
                yield Row(number, cells)

    def number(self, cell: str) -> float | None:
        is_plain = len(cell) <= _LONGEST_NUMBER and cell.replace(".", "", 1).isdecimal()
        if is_plain and "." in self.decimal_marks:  # nearly every cell, and several times quicker
            return float(cell)
        text = _compact(cell)
        if len(text) > _LONGEST_NUMBER:
            return None
        for mark in {".", ","} - self.decimal_marks:
            if mark in text and _is_grouped(text, mark):
                text = text.replace(mark, "")
        try:
            return None if "_" in text else float(text.replace(",", "."))
        except ValueError:
            return None

    def _lines(self) -> Iterator[tuple[int, str]]:
        """Those that hold more than separators, each with its number."""
        errors = "surrogateescape" if self._encoding == "utf-8" else "replace"
        n_empty = 0
        with self.path.open(encoding=self._encoding, errors=errors) as file:
            for number, line in enumerate(
                iter(lambda: file.readline(limits.MAX_LINE_CHARACTERS), ""), 1
            ):
                if not line.strip(_EMPTY):  # a power cut can leave a file padded with zeros
                    n_empty += 1 + len(line) // 100
                    if n_empty > limits.MAX_EMPTY_LINES:
                        raise limits.OverLimit("more empty lines than any table has")
                    continue
                if len(line) == limits.MAX_LINE_CHARACTERS and not line.endswith("\0"):
                    raise UserError(
                        f"{self.path} has a line over the limit of {len(line):,} characters",
                        "Save it with one row for each sample and one column for each channel.",
                    )
                is_plain = line.isascii() and line.endswith("\n") and "\0" not in line
                yield number, line if is_plain else self._cleaned(line)

    def _cleaned(self, line: str) -> str:
        try:
            line.encode()
        except UnicodeEncodeError:
            self.is_legacy_encoded = True
            line = line.encode(errors="surrogateescape").decode("cp1252", errors="replace")
        return unicodedata.normalize("NFC", line.translate(_INVISIBLE).translate(_FULL_WIDTH))


def _encoding(path: Path) -> str:
    with path.open("rb") as file:
        start = file.read(512)
    for mark, encoding in _MARKS.items():
        if start.startswith(mark):
            return encoding
    even, odd = start[::2], start[1::2]
    for encoding, low_bytes, high_bytes in (("utf-16-le", even, odd), ("utf-16-be", odd, even)):
        if high_bytes.count(0) > len(high_bytes) * 0.7 and low_bytes.count(0) < len(low_bytes) / 20:
            return encoding
    if len(_BINARY.findall(start)) > 8 or start.count(0) > 2 or start.startswith(_SIGNATURES):
        raise NotEegError(
            f"{path} is neither text nor a kind of recording that bci reads",
            "Give EDF, BDF, BrainVision, FIF, XDF or CSV. Unpack an archive, save a workbook as "
            "CSV, and export EEGLAB's or MATLAB's data as EDF.",
        )
    return "utf-8"


def _cells(line: str, separator: str) -> list[str]:
    line = line.rstrip("\n")
    if separator == _SPACED_COMMA:
        return line.split(separator)
    if '"' in line:
        text = line.strip() if separator == " " else line
        cells = next(csv.reader([text], delimiter=separator, skipinitialspace=True))
    else:
        cells = line.split(None if separator == " " else separator)
    return _with_lists_whole(cells) if "[" in line and "]" in line else cells


def _with_lists_whole(cells: list[str]) -> list[str]:
    """Loggers print a list into one cell, commas and all."""
    groups: list[list[str]] = []
    depth = 0
    for cell in cells:
        if depth <= 0:
            groups.append([])
            depth = 0
        groups[-1].append(cell)
        depth += cell.count("[") - cell.count("]")
    return [",".join(group) for group in groups]


def _separator(lines: list[str]) -> str:
    """The first that splits most of the later lines alike. Earlier ones may be a title."""
    later = lines[len(lines) // 2 :][-20:]
    for separator in _SEPARATORS:
        widths = Counter(len(_cells(line, separator)) > 1 for line in later)
        if widths[True] > widths[False]:
            is_spaced = separator == "," and sum(map(_has_decimal_commas, later)) > len(later) / 2
            return _SPACED_COMMA if is_spaced else separator
    return ","


def _has_decimal_commas(line: str) -> bool:
    """As in 7, 12,50, -3,25, where only a comma with a space after it ends a cell."""
    cells = line.split(_SPACED_COMMA)
    n_decimals = sum(bool(re.fullmatch(r"-?\d+,\d+", cell.strip())) for cell in cells)
    return n_decimals > max(len(cells) / 2, 1)


def _is_grouped(text: str, mark: str) -> bool:
    """Whether `mark` could be what separates the thousands."""
    return bool(re.fullmatch(rf"[+-]?[1-9]\d{{0,2}}([{mark}]\d{{3}})+([^\d{mark}]\d*)?", text))


def _decimal_marks(cells: Iterable[str]) -> set[str]:
    """Numbers that can be read one way only decide. Failing those, a lone mark is decimal."""
    certain: set[str] = set()
    possible: set[str] = set()
    for text in map(_compact, cells):
        match = re.fullmatch(r"[+-]?[\d.,]*([.,])\d+([eE][+-]?\d+)?", text[:_LONGEST_NUMBER])
        if match and text.count(match[1]) == 1:
            (possible if _is_grouped(text, match[1]) else certain).add(match[1])
    return certain or possible or {"."}


def _compact(cell: str) -> str:
    return _GROUPING.sub("", cell).replace("−", "-")
