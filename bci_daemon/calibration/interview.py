"""What a terminal asks before a sitting starts."""

import sys
import textwrap
from typing import Any

from bci_daemon.calibration.presenter import UNDER_WAY
from bci_daemon.calibration.screens import View, introduction
from bci_daemon.errors import UserError


def takes_up(view: View, person: str) -> bool:
    """Whether there is a sitting to resume, such as one that a lost SSH session left paused."""
    if view["stage"] not in UNDER_WAY:
        return False
    who = view["plan"]["person"]
    if view["stage"] != "paused" or person.lower() not in ("", who):
        raise UserError(
            f"A calibration of {who} is already under way",
            f"Finish it where it is shown. Once it is paused, `bci calibrate --person {who}` "
            "takes it up, and q ends it.",
        )
    print(f"Taking up the paused sitting of {who}.", file=sys.stderr)
    return True


def agreement(preview: View, *, agreed: bool) -> dict[str, Any]:
    """What an order to start needs. Raises UserError unless the person agrees."""
    attended = sys.stdin.isatty()
    if preview["needs_keys"] and not (attended or preview["simulated"]):
        raise UserError(
            f"The preset {preview['preset']} needs key presses",
            "Run it in a terminal, or in the console.",
        )
    print(introduction(preview), file=sys.stderr)
    if preview["consent_text"]:
        _agree(preview["consent_text"], f"Does {preview['person']} agree?", agreed=agreed)
    if preview["flicker_warning"]:
        _agree(preview["flicker_warning"], "Is it safe to go on?", agreed=agreed)
    if attended and not (agreed or preview["simulated"]):
        _ask("Press Enter when ready.")
    return {"action": "start", "consent": bool(preview["consent_text"]), "flicker_accepted": True}


def _agree(text: str, question: str, *, agreed: bool) -> None:
    print(f"\n{textwrap.fill(text, 78)}\n", file=sys.stderr)
    if not (agreed or (sys.stdin.isatty() and _ask(f"{question} [y/N]") in ("y", "yes"))):
        raise UserError(
            "Nothing is recorded without consent",
            "Answer yes, or give --consent once the person has agreed to the text above.",
        )


def _ask(prompt: str) -> str:
    print(prompt, end=" ", file=sys.stderr, flush=True)
    return sys.stdin.readline().strip().lower()
