"""All that touches pylsl. Finding and opening block; pulling does not."""

from contextlib import suppress
from dataclasses import dataclass
from typing import Any

import numpy as np

from bci_daemon.errors import DeviceError
from bci_daemon.recordings.channels import Channel
from bci_daemon.stream import Floats

SEARCH_S = 1.0
_ANSWER_S = 5.0
_BUFFER_S = 10
_MOST_SAMPLES = 4096


@dataclass(frozen=True, slots=True)
class Announcement:
    """What an outlet tells anyone who looks for streams."""

    name: str
    kind: str
    n_columns: int
    rate_hz: float
    host: str
    is_text: bool
    is_float32: bool
    handle: Any


def _pylsl() -> Any:
    try:
        import pylsl
    except (RuntimeError, OSError, AttributeError):  # absent, foreign, or too old
        raise DeviceError(
            "LSL's native library, liblsl, cannot be loaded on this computer",
            "Build it from github.com/sccn/liblsl, and set PYLSL_LIB to the path of liblsl.so. "
            "The sources unicorn:PORT-or-MAC and cortex need no library.",
        ) from None
    return pylsl


def find_streams(search_s: float = SEARCH_S) -> list[Announcement]:
    pylsl = _pylsl()
    found = {info.uid(): info for info in pylsl.resolve_streams(search_s)}
    return [
        Announcement(
            info.name(),
            info.type(),
            info.channel_count(),
            info.nominal_srate(),
            info.hostname(),
            info.channel_format() == pylsl.cf_string,
            info.channel_format() == pylsl.cf_float32,
            info,
        )
        for info in found.values()
    ]


class Inlet:
    """Without liblsl's recovery, which would hide a lost outlet and can hang on one.

    Dropping the last reference disconnects, which may block for a moment.
    """

    def __init__(self, stream: Announcement) -> None:
        self._name = stream.name
        self._inlet = _pylsl().StreamInlet(stream.handle, max_buflen=_BUFFER_S, recover=False)
        self._offset_s = 0.0
        self._held: list[tuple[list[float], float]] = []
        try:
            info = self._inlet.info(_ANSWER_S)
        except RuntimeError:  # pylsl's own timeout and loss both derive from it
            raise self._lost() from None
        self.notes = []
        column = info.desc().child("channels").child("channel")
        while not column.empty():
            texts = (column.child_value(key).strip() for key in ("label", "unit", "type"))
            self.notes.append(Channel(*texts))
            column = column.next_sibling()

    def start(self, *, compare_clocks: bool) -> None:
        try:
            if compare_clocks:  # this takes a while, during which no samples should queue
                self._offset_s = self._inlet.time_correction(_ANSWER_S)
            self._inlet.open_stream(_ANSWER_S)
        except RuntimeError:
            raise self._lost() from None

    def wait(self, timeout_s: float) -> None:
        """Block until there is a sample. liblsl cannot peek, so it is held for `pull`."""
        with suppress(RuntimeError):  # `pull` reports a loss
            if not self._held and (sample := self._inlet.pull_sample(timeout_s))[0] is not None:
                self._held.append(sample)

    def pull(self) -> tuple[Floats, Floats]:
        """(samples, columns), and their timestamps on the sender's clock."""
        with suppress(RuntimeError):
            rows, timestamps_s = self._inlet.pull_chunk(0.0, _MOST_SAMPLES)
            if self._held:
                row, timestamp_s = self._held.pop()
                rows, timestamps_s = [row, *rows], [timestamp_s, *timestamps_s]
            return np.array(rows, np.float64), np.array(timestamps_s, np.float64)
        raise self._lost()

    def now_s(self) -> float:
        """The time on the sender's clock, which liblsl keeps comparing with ours."""
        with suppress(RuntimeError):
            self._offset_s = self._inlet.time_correction(0.0)
        return _pylsl().local_clock() - self._offset_s

    def close(self) -> None:
        self._inlet = None

    def _lost(self) -> DeviceError:
        return DeviceError(
            f"The LSL stream {self._name} was lost", "Start it again in the program that sends it."
        )
