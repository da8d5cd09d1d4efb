"""BrainFlow's files name no columns and no board, so the board is known by its rows."""

from typing import NamedTuple

import numpy as np

from bci_daemon.electrodes import UNICORN_CHANNELS
from bci_daemon.recordings.timing import counts_up, is_unix_time
from bci_daemon.stream import Floats

_CYTON = ("Fp1", "Fp2", "C3", "C4", "P7", "P8", "O1", "O2")
_MUSE = ("TP9", "AF7", "AF8", "TP10")


class Board(NamedTuple):
    name: str
    rate_hz: float
    electrodes: tuple[str, ...]
    first_electrode: int = 1
    counter: int = 0


# By number of columns, from BrainFlow's descriptions of its boards. Every one of these ends with
# a timestamp and a marker. The table is here because BrainFlow's library does not load on a Pi.
_BOARDS = {
    7: [Board("Muse 2016", 256, _MUSE)],
    8: [Board("Muse", 256, _MUSE)],
    15: [Board("Ganglion", 200, ("ch1", "ch2", "ch3", "ch4"))],
    19: [Board("Unicorn", 250, UNICORN_CHANNELS, first_electrode=0, counter=15)],
    24: [Board("Cyton", 250, _CYTON)],
    32: [
        Board(
            "synthetic", 250, (*UNICORN_CHANNELS, "F5", "F7", "F3", "F1", "F2", "F4", "F6", "F8")
        ),
        Board("Cyton Daisy", 125, (*_CYTON, "F7", "F8", "F3", "F4", "T7", "T8", "P3", "P4")),
    ],
}


def recognise(rows: Floats) -> tuple[Board, list[str]] | None:
    """The board that wrote these first rows of a file, and a name for each column."""
    width = rows.shape[1]
    if width not in _BOARDS:
        return None
    # Without a clock, only the Unicorn's counter is telling. Its own recorder writes such rows.
    has_clock = is_unix_time(rows[0, -2])
    if not has_clock and not (width == 19 and (counts_up(rows[:, 14]) or counts_up(rows[:, 15]))):
        return None
    # A Daisy joins two packets in one sample, so its counter goes up in twos.
    is_daisy = width == 32 and len(rows) > 2 and np.median(np.diff(rows[:, 0])) == 2
    board = _BOARDS[width][1 if is_daisy else 0]
    names = ["-"] * (width - 2) + ["timestamp" if has_clock else "-", "marker"]
    names[board.first_electrode : board.first_electrode + len(board.electrodes)] = board.electrodes
    # The Unicorn's programs disagree on whether the counter or the battery comes first.
    is_swapped = board.name == "Unicorn" and counts_up(rows[:, board.counter - 1])
    names[board.counter - is_swapped] = "counter"
    return board, names
