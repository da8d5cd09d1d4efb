"""How much we are willing to read. Each limit is checked before the memory is spent."""

import stat
from pathlib import Path

from bci_daemon.errors import UserError

MAX_FILE_BYTES = 4_000_000_000
MAX_TEXT_BYTES = 1_000_000_000
MAX_HEADER_BYTES = 8_000_000  # a thousand channels, described at length, take one
MAX_BLOCK_BYTES = 128_000_000  # of samples that must be read in one piece
MAX_LINE_CHARACTERS = 100_000
MAX_EMPTY_LINES = 2_000_000  # a spreadsheet may save all its million rows
MAX_CHANNELS = 1024
MAX_VALUES = 750_000_000  # channels × samples, of all files together: 3 GB in memory
MAX_EVENTS = 500_000
MAX_FILES = 20_000
MAX_RATE_HZ = 100_000


class OverLimit(Exception):
    """A part of a file is too large. Whoever knows the file's name makes the message."""


def check_file(path: Path, limit_bytes: int = MAX_FILE_BYTES) -> None:
    """A pipe would never open, and a device never end."""
    found = path.stat()
    if not stat.S_ISREG(found.st_mode):
        raise UserError(
            f"{path} is not an ordinary file", "Save the recording, then give the file."
        )
    if found.st_size > limit_bytes:
        raise UserError(
            f"{path} has {_size(found.st_size)}, "
            f"and the limit for such a file is {_size(limit_bytes)}",
            "Split it into shorter recordings.",
        )


def check_part(what: str, size_bytes: int, limit_bytes: int) -> None:
    if size_bytes > limit_bytes:
        raise OverLimit(f"{what} of {_size(size_bytes)}, and the limit is {_size(limit_bytes)}")


def check_events(count: int) -> None:
    if count > MAX_EVENTS:
        raise OverLimit(f"more events than the limit of {MAX_EVENTS:,}")


def check_channels(path: Path, count: int) -> None:
    if count > MAX_CHANNELS:
        raise UserError(
            f"{path} has {count} channels or columns, and the limit is {MAX_CHANNELS}",
            "Save fewer channels; a table needs one row for each sample.",
        )


def check_values(what: Path | str, count: float) -> None:
    if count > MAX_VALUES:
        raise UserError(
            f"{what} would take {count / 1e6:,.0f} million values (channels × samples), "
            f"and the limit is {MAX_VALUES / 1e6:,.0f} million",
            "Choose fewer channels with --channels, or give fewer or shorter files.",
        )


def check_rate(rate_hz: float) -> None:
    if not 0.01 <= rate_hz <= MAX_RATE_HZ:
        raise ValueError(f"its sampling rate reads {rate_hz:g} Hz")


def _size(size_bytes: int) -> str:
    return f"{size_bytes / 1e9:.3g} GB" if size_bytes >= 1e9 else f"{size_bytes / 1e6:.3g} MB"
