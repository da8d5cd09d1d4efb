"""Tables without a heading, from programs that are known by the shape of what they write."""

import re
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from bci_daemon.electrodes import UNICORN_CHANNELS, UNICORN_RAIL_UV, UNICORN_RATE_HZ
from bci_daemon.recordings.channels import UNICORN_COLUMNS
from bci_daemon.recordings.timing import counts_up, is_unix_time, measured_rate
from bci_daemon.stream import Floats


class Device(NamedTuple):
    """A guess at what wrote a table."""

    columns: tuple[str, ...]  # a name for each
    rate_hz: float | None = None  # its usual one
    rail_uv: float | None = None
    simulated: bool = False
    doubt: str = ""  # what the user should know about the guess


class _Board(NamedTuple):
    name: str
    rate_hz: float
    electrodes: tuple[str, ...]


_CYTON = ("Fp1", "Fp2", "C3", "C4", "P7", "P8", "O1", "O2")
MUSE_RATE_HZ = 256.0
MUSE_CHANNELS = ("TP9", "AF7", "AF8", "TP10")
_NUMBERED = tuple(f"ch{number}" for number in range(1, 17))
_SYNTHETIC = _Board(
    "synthetic board", 250, (*UNICORN_CHANNELS, "F5", "F7", "F3", "F1", "F2", "F4", "F6", "F8")
)
# By number of columns, from BrainFlow's descriptions of its boards. Each has a counter, its
# electrodes and, last, a timestamp and a marker. BrainFlow's own library does not load on a Pi.
_BRAINFLOW_BOARDS = {
    7: (
        _Board("Muse 2016", MUSE_RATE_HZ, MUSE_CHANNELS),
        _Board("Enophone", 250, ("A2", "A1", "C4", "C3")),
    ),
    8: (
        _Board("Muse", MUSE_RATE_HZ, MUSE_CHANNELS),
        _Board("BrainBit or Explore", 250, _NUMBERED[:4]),
    ),
    15: (_Board("Ganglion", 200, _NUMBERED[:4]),),
    24: (_Board("Cyton", 250, _CYTON),),
    32: (
        _Board("Cyton Daisy", 125, (*_CYTON, "F7", "F8", "F3", "F4", "T7", "T8", "P3", "P4")),
        _SYNTHETIC,
    ),
}
_GANGLION_RATES_HZ = (200, 1600)


def has_unicorn_counter(columns: Floats) -> bool:
    """The Unicorn's programs disagree on whether the counter or the battery comes first."""
    return any(counts_up(column) for column in columns[14:16])


def recognise(columns: Floats, more_of: Callable[[int], Floats]) -> Device | None:
    """`columns` hold the first rows, and `more_of` gives some thousands of one column."""
    width = len(columns)
    has_clock = width > 2 and is_unix_time(columns[-2, 0])
    if width in (17, 19) and (has_unicorn_counter(columns) or (width == 19 and has_clock)):
        tail = ("timestamp" if has_clock else "-", "marker")[: width - 17]
        # With BrainFlow's two columns more, the validity flag is not relied on.
        names = (*UNICORN_CHANNELS, *UNICORN_COLUMNS[8:16], "-" if tail else "valid", *tail)
        return Device(names, UNICORN_RATE_HZ, UNICORN_RAIL_UV)
    if has_clock and width in _BRAINFLOW_BOARDS and not np.any(columns[0] % 1 > 0):
        return _brainflow(columns, measured_rate(more_of(width - 2)))
    return None


def _brainflow(columns: Floats, measured_hz: float | None) -> Device:
    """Its files name no board, so what is not certain is said."""
    width = len(columns)
    boards = _BRAINFLOW_BOARDS[width]
    if _SYNTHETIC in boards:
        board = _SYNTHETIC if _is_synthetic(columns) else boards[0]
    else:
        board = min(boards, key=lambda one: abs(one.rate_hz - (measured_hz or boards[0].rate_hz)))
    between = ("-",) * (width - 3 - len(board.electrodes))
    names = ("counter", *board.electrodes, *between, "timestamp", "marker")
    if board is _SYNTHETIC:
        return Device(names, board.rate_hz, simulated=True)
    rivals = "".join(f", as BrainFlow's {one.name} has too" for one in boards if one is not board)
    doubt = f"taken for a {board.name} with its usual electrodes, by its {width} columns{rivals}"
    return Device(names, board.rate_hz, doubt=f"{doubt} (--columns overrides)")


def _is_synthetic(columns: Floats) -> bool:
    """It makes up a body temperature and a battery level, where a Daisy has raw bytes."""
    temperature, battery = columns[26], columns[29]
    is_made_up = (np.abs(temperature - 36.6) < 1) & (temperature % 1 > 0) & (battery > 0)
    return bool(np.mean(is_made_up) > 0.9)


def openbci_gui(title: str, rate_hz: float | None, columns: Floats) -> Device | None:
    """Before version 5 it wrote a counter, the electrodes, some sensors and perhaps the time."""
    width = len(columns)
    stated = re.search(r"(?i)number of channels\W+(\d{1,2})\b", title)
    n_numbers = int(np.argmax([*(np.isnan(columns).mean(axis=1) > 0.5), True]))  # before the time
    fitting = (4,) if rate_hz in _GANGLION_RATES_HZ else (16, 8, 4)
    n_eeg = int(stated[1]) if stated else next((n for n in fitting if n < n_numbers), width)
    if not 0 < n_eeg < min(width, len(_NUMBERED) + 1):
        return None
    names = ["counter", *_NUMBERED[:n_eeg], *["-"] * (width - n_eeg - 1)]
    if width > n_eeg + 1 and (np.isnan(columns[-1, 0]) or is_unix_time(columns[-1, 0] / 1000)):
        names[-1] = "timestamp"
    return Device(tuple(names))
