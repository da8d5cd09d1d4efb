"""Keeps an emergency stop across a restart."""

import os
from contextlib import suppress
from pathlib import Path

from bci_daemon.errors import ConfigError

LATCH_NAME = "stopped"
_CURE = "Make that folder writable."


class StopLatch:
    """An empty file, whose existence is all it says: a full disk still has room for that."""

    def __init__(self, folder: Path) -> None:
        self.trouble: str | None = None  # why the last change was not stored
        self._path = folder / LATCH_NAME
        try:
            folder.mkdir(parents=True, exist_ok=True)
            self.is_set = self._path.exists()
        except OSError as error:
            raise ConfigError(self._cause(error), _CURE) from error

    def store(self, stopped: bool) -> None:
        if stopped == self.is_set:
            return
        self.is_set, self.trouble = stopped, None
        try:
            if stopped:
                self._path.touch()
            else:
                self._path.unlink(missing_ok=True)
        except OSError as error:
            self.trouble = f"{self._cause(error)}. {_CURE}"
        # The next thing an operator does may be to pull the plug.
        with suppress(OSError):
            folder = os.open(self._path.parent, os.O_RDONLY)
            try:
                os.fsync(folder)
            finally:
                os.close(folder)

    def _cause(self, error: OSError) -> str:
        return f"Cannot keep the emergency stop's latch in {self._path.parent}: {error.strerror}"
