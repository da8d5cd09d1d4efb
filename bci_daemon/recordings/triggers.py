"""Events from trigger channels and columns of labels."""

from collections.abc import Sequence
from dataclasses import replace
from itertools import pairwise
from typing import Any

import numpy as np
from numpy.typing import NDArray

from bci_daemon.recordings.limits import check_events
from bci_daemon.recordings.options import ReadOptions
from bci_daemon.recordings.recording import Event

_LONGEST_PULSE_S = 0.25  # a trigger held for less marks a moment, and says nothing of duration
_CLIPPED = ("32767", "-32768")  # what EDF makes of a value that needs more than 16 bits


def marked_runs(
    codes: NDArray[Any], rate_hz: float, options: ReadOptions, names: Sequence[str] = ()
) -> list[Event]:
    """An event for each run of one value in a trigger channel. `names` are indexed by value."""
    codes = np.nan_to_num(codes) if codes.dtype.kind == "f" else codes
    changes = codes[1:] != codes[:-1]
    check_events(int(changes.sum()))
    edges = [0, *(np.flatnonzero(changes) + 1).tolist(), len(codes)]
    idle = ("", "nan") if options.renamed("0") else ("", "nan", "0")
    events = []
    for start, stop in pairwise(edges) if len(codes) else ():
        label = names[codes[start]] if names else f"{codes[start]:.10g}"
        held_s = (stop - start) / rate_hz
        if label not in idle:
            events.append(Event(start / rate_hz, held_s * (held_s >= _LONGEST_PULSE_S), label))
    return events


def with_indexed_markers(events: list[Event], indices: list[Event]) -> tuple[list[Event], int]:
    """EmotivPRO's MarkerIndex starts marker n with n and ends it with -n; its value lies beside.

    Returns all the events, and how many markers had no value and are named by their index.
    """
    ends_s = {one.label[1:]: one.onset_s for one in indices if one.label.startswith("-")}
    marked_s = {one.onset_s for one in indices}
    values = {one.onset_s: one for one in events if one.label not in _CLIPPED}
    starts = [one for one in indices if one.label.isdecimal() and one.label != "0"]
    markers = []
    for start in starts:
        marker = values.get(start.onset_s, replace(start, label=f"marker {start.label}"))
        span_s = ends_s.get(start.label, start.onset_s) - start.onset_s
        markers.append(replace(marker, duration_s=max(span_s, marker.duration_s)))
    others = [one for one in events if one.onset_s not in marked_s]
    return markers + others, sum(start.onset_s not in values for start in starts)
