"""How `bci doctor` talks with the helper: a line for each finding, and questions."""

import asyncio
import os
import select
import sys
import termios
from dataclasses import dataclass
from enum import StrEnum

from bci_daemon.errors import UserError
from bci_daemon.text import printable

AS_ROOT = 'Run `sudo "$(which bci)" doctor`.'  # sudo does not look in a virtual environment


class Grade(StrEnum):
    OK = "ok"
    SKIPPED = "skip"
    WARNING = "warn"
    FAILED = "FAIL"


@dataclass(frozen=True, slots=True)
class Finding:
    grade: Grade
    link: str
    text: str
    cure: str = ""

    def __str__(self) -> str:
        head = f"{self.grade:<4}  {self.link:<11}  "
        cures = (f"{'':{len(head)}}→ {line}" for line in self.cure.splitlines())
        return "\n".join(map(printable, [head + self.text, *cures]))


def failure(link: str, error: UserError) -> Finding:
    return Finding(Grade.FAILED, link, error.cause, error.cure)


_POLL_S = 0.05
_ATTEMPTS = 5


def at_terminal() -> bool:
    return sys.stdin.isatty()


async def ask(question: str, answers: tuple[str, ...]) -> str | None:
    """The start of an answer will do. None when the input ends or makes no sense."""
    if at_terminal():
        termios.tcflush(sys.stdin, termios.TCIFLUSH)  # what was typed ahead confirms nothing
    for _ in range(_ATTEMPTS):
        print(f"{question} [{'/'.join(answers)}] ", end="", file=sys.stderr, flush=True)
        line = await _read_line(sys.stdin.fileno())
        if line is None or not at_terminal():
            print(file=sys.stderr)
        if line is None:
            break
        meant = [answer for answer in answers if answer.startswith(line.strip().casefold())]
        if len(meant) == 1:
            return meant[0]
    return None


async def _read_line(descriptor: int) -> str | None:
    """Byte by byte, so that the next answer stays in the pipe. A thread would outlive Ctrl-C."""
    line = b""
    while not line.endswith(b"\n") and len(line) < 80:
        if not select.select([descriptor], [], [], 0)[0]:
            await asyncio.sleep(_POLL_S)
        elif byte := os.read(descriptor, 1):
            line += byte
        else:
            break
    return line.decode(errors="replace") or None
