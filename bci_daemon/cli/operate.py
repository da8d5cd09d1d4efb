"""The commands that talk to a running daemon."""

import json
import time

from bci_daemon.cli.options import JsonFlag
from bci_daemon.service import control_client
from bci_daemon.service.control_client import LOAD_LIMIT_S, ask
from bci_daemon.service.status_text import gate_line, status_lines
from bci_daemon.text import printable


def status(as_json: JsonFlag = False) -> None:
    """Show what the daemon is doing, and why the car does not move."""
    answer = ask("status")
    print(json.dumps(answer) if as_json else "\n".join(status_lines(answer)))


def arm() -> None:
    """Let votes drive the car."""
    print(gate_line(ask("arm", timeout_s=5)))


def disarm() -> None:
    """Stop the car, and keep it still, also across a restart, until a helper arms it."""
    print(gate_line(ask("disarm")))


def stop() -> None:
    """Emergency stop. It stays latched, also across a restart, until bci reset."""
    print(printable(control_client.stop()))


def reset() -> None:
    """Release an emergency stop. The car is then disarmed, unless it arms by itself."""
    print(gate_line(control_client.reset()))


def answer() -> None:
    """End a call for help, once you are on your way."""
    ask("answer")
    print("no call for help is waiting now")


def reload() -> None:
    """Apply the config and the model afresh. If either is wrong, the old ones stay."""
    ask("reload", timeout_s=2 * LOAD_LIMIT_S)
    print("reloaded")


def events() -> None:
    """Print the daemon's choices, moves, gate changes and calls as JSON lines, until it ends."""
    lines = control_client.follow_events()
    print(json.dumps({"time": round(time.time(), 3), "event": "status", **next(lines)}), flush=True)
    for event in lines:
        print(json.dumps(event), flush=True)
