"""Keeps a few facts across a restart, an emergency stop above all.

Each is an empty file, whose existence is all it says: a full disk still has room for that.
`bci stop` imports this, so it imports little itself.
"""

import os
from contextlib import suppress
from enum import StrEnum
from pathlib import Path

from bci_daemon.errors import ConfigError

_RETRY_S = 1.0
_CURE = "Make that folder writable."


class Marker(StrEnum):
    STOPPED = "stopped"
    DISARMED = "disarmed"  # by a helper
    PARKED = "parked"
    CALLING = "calling"
    IN_USE = "in-use"  # after a crash, someone may still be in the chair


def write_marker(folder: Path, name: str, *, present: bool) -> None:
    """Raises OSError."""
    if present:
        folder.mkdir(parents=True, exist_ok=True)
        # A service's helpers may write in the folder, so what is there could be a link or a pipe.
        os.close(
            os.open(folder / name, os.O_RDONLY | os.O_CREAT | os.O_NOFOLLOW | os.O_NONBLOCK, 0o666)
        )
    else:
        (folder / name).unlink(missing_ok=True)
    # The next thing a helper does may be to pull the plug.
    with suppress(OSError):
        descriptor = os.open(folder, os.O_RDONLY)
        try:
            os.fsync(descriptor)
        finally:
            os.close(descriptor)


def stop_is_stored(folder: Path) -> bool:
    return os.path.lexists(folder / Marker.STOPPED)


class Markers:
    """Keeps the files in step with the daemon, and goes on trying where it cannot."""

    def __init__(self, folder: Path) -> None:
        self.trouble: str | None = None  # why a stop would not be stored
        self._folder = folder
        # These are looked for at every decision, and joining a path costs more than looking.
        self._paths = {marker: str(folder / marker) for marker in Marker}
        self._tried_s = 0.0
        try:
            folder.mkdir(parents=True, exist_ok=True)
            self.on_disk = {marker for marker in Marker if (folder / marker).exists()}
        except OSError as error:
            raise ConfigError(self._cause(error), _CURE) from error
        self._wanted = set(self.on_disk)
        self._write(probe=True)

    def store(self, wanted: set[Marker], now_s: float) -> None:
        # A `bci reset` that cannot find this daemon removes the file, but releases nothing here.
        gone = {each for each in wanted & self.on_disk if not os.path.lexists(self._paths[each])}
        self.on_disk -= gone
        if gone or wanted != self._wanted or (self.trouble and now_s - self._tried_s >= _RETRY_S):
            self._wanted, self._tried_s = wanted, now_s
            self._write(probe=bool(self.trouble))

    def stopped_from_outside(self) -> bool:
        """Whether `bci stop` has stored a stop itself, as it does when it gets no answer."""
        if Marker.STOPPED in self.on_disk or not os.path.lexists(self._paths[Marker.STOPPED]):
            return False
        self.on_disk.add(Marker.STOPPED)
        return True

    def _write(self, *, probe: bool) -> None:
        try:
            for marker in Marker:
                if (marker in self._wanted) != (marker in self.on_disk):
                    write_marker(self._folder, marker, present=marker in self._wanted)
                    self.on_disk ^= {marker}
            if probe:  # only writing shows that a folder can be written to
                for present in (True, False):
                    write_marker(self._folder, "probe", present=present)
        except OSError as error:
            self.trouble = f"{self._cause(error)}. {_CURE}"
        else:
            self.trouble = None

    def _cause(self, error: OSError) -> str:
        return f"Cannot keep the emergency stop's latch in {self._folder}: {error.strerror}"
