"""A Unicorn Hybrid Black behind a pseudo-terminal, written from the maker's protocol alone."""

import os
import struct
import tty
from contextlib import suppress

from tests.support.emulator import Emulator

START, STOP, ACKNOWLEDGE = b"\x61\x7c\x87", b"\x63\x5c\xc5", bytes(3)


def frame(samples_uv, counter, battery=15, motion=bytes(12)):
    counts = (max(-(2**23), min(round(uv * 50331642 / 4500000), 2**23 - 1)) for uv in samples_uv)
    eeg = b"".join(count.to_bytes(3, "big", signed=True) for count in counts)
    return (
        b"\xc0\0" + bytes([battery]) + eeg + motion + struct.pack("<I", counter % 2**32) + b"\r\n"
    )


class UnicornEmulator(Emulator):
    def __init__(
        self, folder, signal, *, first_counter=1, battery=15, streaming=False, piece_bytes=8 * 45
    ):
        """Writes are whole multiples of `piece_bytes`, which makes bursts and may split frames."""
        super().__init__(signal, 250.0)
        self.speed, self.delay_s = 249.9 / 250, 0.015  # with the wait for a burst, about 40 ms
        self.port = folder / "unicorn"
        self.device = f"unicorn:{self.port}"
        self.battery = battery
        self.commands = []
        self._first_counter = first_counter
        self._piece_bytes = piece_bytes
        self._ends = ()
        self.plug()
        self.streaming = streaming

    def __exit__(self, *_):
        super().__exit__()
        self.unplug()

    def plug(self):
        with self._lock:
            self._ends = ours, theirs = os.openpty()
            tty.setraw(theirs)
            os.set_blocking(ours, False)
            self.port.symlink_to(os.ttyname(theirs))
            self._heard = self._unsent = b""

    def unplug(self):
        with self._lock:
            self.port.unlink(missing_ok=True)
            for end in self._ends:
                os.close(end)
            self._ends, self.streaming = (), False

    def inject(self, data):
        with self._lock:
            self._unsent += data
            self._write(piece_bytes=1)

    def _listen(self):
        if not self._ends:
            return
        with suppress(BlockingIOError):
            self._heard += os.read(self._ends[0], 1024)
        while len(self._heard) >= 3:
            command, self._heard = self._heard[:3], self._heard[3:]
            self.commands.append(command)
            if command in (START, STOP):
                self.streaming = command == START
                self._unsent += ACKNOWLEDGE
        self._write()

    def _send(self, batch):
        if self.streaming:
            for samples_uv, index in zip(batch.samples_uv.T, batch.indices.tolist(), strict=True):
                self._unsent += frame(samples_uv, self._first_counter + index, self.battery)
            self._write()

    def _write(self, piece_bytes=None):
        piece_bytes = piece_bytes or (self._piece_bytes if self.streaming else 1)
        whole = len(self._unsent) - len(self._unsent) % piece_bytes
        with suppress(BlockingIOError):
            self._unsent = self._unsent[os.write(self._ends[0], self._unsent[:whole]) :]
