"""The Unicorn's Bluetooth protocol, without I/O. docs/unicorn.md has the layout."""

from dataclasses import dataclass

import numpy as np

from bci_daemon.stream import Floats, Ints

START = bytes.fromhex("617C87")
STOP = bytes.fromhex("635CC5")
HEADER = b"\xc0\x00"
FOOTER = b"\r\n"
FRAME_BYTES = 45
COUNTER_MODULUS = 2**32
UV_PER_COUNT = 4_500_000 / 50_331_642

_FRAME = np.dtype(
    [
        ("header", "V2"),
        ("battery", "u1"),
        ("eeg", "u1", (8, 3)),
        ("motion", "V12"),
        ("counter", "<u4"),
        ("footer", "V2"),
    ]
)


@dataclass(frozen=True, slots=True)
class Frames:
    samples_uv: Floats  # (8, frames)
    counters: Ints
    battery_percent: float


def decode(whole_frames: bytes) -> Frames:
    frames = np.frombuffer(whole_frames, _FRAME)
    unsigned = frames["eeg"].astype(np.int32) @ np.array([1 << 16, 1 << 8, 1], np.int32)
    counts = (unsigned ^ 0x800000) - 0x800000
    return Frames(
        counts.T * UV_PER_COUNT,
        frames["counter"].astype(np.int64),
        int(frames["battery"][-1] & 0x0F) * 100 / 15,
    )


class FrameFinder:
    """Cuts a byte stream into frames.

    There is no checksum or escaping, and data can look like a header or a footer. So a frame
    counts only if its counter follows that of the frame before, or leads to that of the next.
    """

    def __init__(self) -> None:
        self._pending = b""
        self._expected: int | None = None

    def feed(self, data: bytes) -> Frames | None:
        self._pending += data
        found = []
        at = 0
        while at + FRAME_BYTES <= len(self._pending):
            counter = self._counter_at(at)
            if counter is not None and counter != self._expected:
                if at + 2 * FRAME_BYTES > len(self._pending):
                    break
                if self._counter_at(at + FRAME_BYTES) != (counter + 1) % COUNTER_MODULUS:
                    counter = None
            if counter is None:
                header_at = self._pending.find(HEADER, at + 1)
                at = header_at if header_at >= 0 else len(self._pending) - 1
                continue
            found.append(self._pending[at : at + FRAME_BYTES])
            self._expected = (counter + 1) % COUNTER_MODULUS
            at += FRAME_BYTES
        self._pending = self._pending[at:]
        return decode(b"".join(found)) if found else None

    def _counter_at(self, at: int) -> int | None:
        end = at + FRAME_BYTES
        if self._pending.startswith(HEADER, at) and self._pending.endswith(FOOTER, at, end):
            return int.from_bytes(self._pending[end - 6 : end - 2], "little")
        return None
