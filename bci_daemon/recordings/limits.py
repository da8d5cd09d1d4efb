"""How much we are willing to read. Each limit is checked before the memory is spent."""

from pathlib import Path

from bci_daemon.errors import UserError

MAX_FILE_BYTES = 4_000_000_000
MAX_TEXT_BYTES = 1_000_000_000
MAX_LINE_CHARACTERS = 100_000
MAX_CHANNELS = 1024
MAX_VALUES = 750_000_000  # channels × samples, of all files together: 3 GB in memory
MAX_FILES = 20_000
MAX_RATE_HZ = 100_000


def check_bytes(path: Path, limit: int = MAX_FILE_BYTES) -> None:
    if (size := path.stat().st_size) > limit:
        raise UserError(
            f"{path} has {size / 1e9:.1f} GB, and the limit for such a file is {limit / 1e9:g} GB",
            "Split it into shorter recordings.",
        )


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
