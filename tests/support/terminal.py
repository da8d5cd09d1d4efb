"""`bci` on a pseudo-terminal, as over SSH."""

import os
import pty
import subprocess
import sys
import threading
from contextlib import suppress

from tests.support.daemon import PATIENCE_S, wait_for


class Terminal:
    def __init__(self, *arguments):
        self._near, far = pty.openpty()
        self.process = subprocess.Popen(
            [sys.executable, "-m", "bci_daemon", *map(str, arguments)],
            stdin=far,
            stdout=far,
            stderr=far,
            env=os.environ | {"TERM": "xterm", "COLUMNS": "100", "LINES": "30"},
        )
        os.close(far)
        self._shown = bytearray()
        self._seen = 0
        self._reader = threading.Thread(target=self._read, daemon=True)
        self._reader.start()

    def _read(self):
        with suppress(OSError):
            while shown := os.read(self._near, 65536):
                self._shown += shown

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self.process.kill()
        self.process.wait()
        self._reader.join()
        os.close(self._near)

    def expect(self, text):
        """Waits for text that comes after all that was expected before."""
        self._seen = wait_for(
            lambda: self._shown.find(text.encode(), self._seen) + 1,
            lambda: self._shown[-3000:].decode(errors="replace"),
        )

    def type(self, keys):
        os.write(self._near, keys.encode())

    def status(self):
        return self.process.wait(PATIENCE_S)
