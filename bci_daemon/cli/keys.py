"""Single key presses from a terminal."""

import asyncio
import os
import re
import sys
import termios
import tty
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress

ENTER = "enter"
ARROWS = {"forward": "↑", "backward": "↓", "left": "←", "right": "→"}

_KEY = re.compile(r"\x1b[\[O][A-D]|\x1b\[[0-9;]*.|.", re.DOTALL)
_COMMANDS = {"A": "forward", "B": "backward", "C": "right", "D": "left"}


def _name(sequence: str) -> str:
    if len(sequence) == 3:
        return _COMMANDS.get(sequence[-1], sequence)
    return ENTER if sequence in ("\r", "\n") else sequence.lower()


@contextmanager
def keys_to(pressed: Callable[[str], None]) -> Iterator[None]:
    """An arrow comes as its command. Without a terminal no key ever comes."""
    if not sys.stdin.isatty():
        yield
        return
    loop, terminal = asyncio.get_running_loop(), sys.stdin.fileno()

    def read() -> None:
        typed = b""
        with suppress(OSError):
            typed = os.read(terminal, 64)
        if not typed:  # it has hung up
            loop.remove_reader(terminal)
        for sequence in _KEY.findall(typed.decode(errors="replace")):
            pressed(_name(sequence))

    before = termios.tcgetattr(terminal)
    tty.setcbreak(terminal)
    loop.add_reader(terminal, read)
    try:
        yield
    finally:
        loop.remove_reader(terminal)
        with suppress(termios.error):
            termios.tcsetattr(terminal, termios.TCSAFLUSH, before)
