"""Says offers and cues aloud on the daemon's own machine, for eyes that are closed."""

import asyncio
import subprocess
from typing import NoReturn

from bci_daemon.pipeline.decoding.decoders import Reading
from bci_daemon.pipeline.pipeline import Decision
from bci_daemon.service.daemon import Daemon
from bci_daemon.service.listener import Listener

_LONGEST_S = 5.0


class Speaker(Listener):
    """Only the newest text waits its turn: a late offer would mislead."""

    def __init__(self, daemon: Daemon) -> None:
        self._daemon = daemon
        self._offer: str | None = None
        self._text = ""
        self._due = asyncio.Event()

    def say(self, text: str) -> None:
        self._text = text
        self._due.set()

    def decided(self, decision: Decision, reading: Reading) -> None:
        if decision.offer != self._offer:
            self._offer = decision.offer
            self.say(decision.offer or "")

    async def run(self) -> NoReturn:
        self._daemon.add_listener(self)
        while True:
            await self._due.wait()
            self._due.clear()
            program, trouble = self._daemon.settings.console.speak_with, None
            if self._text:
                if program:
                    trouble = await asyncio.to_thread(_speak, program, self._text)
                self._daemon.warn("speaker", trouble)


def _speak(program: str, text: str) -> str | None:
    nowhere = subprocess.DEVNULL
    try:
        ended = subprocess.run(
            [program, text], stdin=nowhere, stdout=nowhere, stderr=nowhere, timeout=_LONGEST_S
        )
    except OSError as error:
        cause = error.strerror
    except subprocess.TimeoutExpired:
        cause = "it hangs"
    else:
        cause = f"it ended with status {ended.returncode}" if ended.returncode else None
    return cause and f"console.speak_with cannot speak through {program}: {cause}"
