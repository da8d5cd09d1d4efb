"""`bci status`, `arm`, `disarm`, `stop` and `reset`"""

import json

from bci_daemon.cli.options import JsonFlag
from bci_daemon.service.control_client import ask
from bci_daemon.service.status_text import gate_line, status_lines


def status(as_json: JsonFlag = False) -> None:
    """Show what the daemon is doing, and why the car does not move."""
    answer = ask("status")
    print(json.dumps(answer) if as_json else "\n".join(status_lines(answer)))


def arm() -> None:
    """Let votes drive the car."""
    print(gate_line(ask("arm")))


def disarm() -> None:
    """Stop the car, and keep it still until it is armed again."""
    print(gate_line(ask("disarm")))


def stop() -> None:
    """Emergency stop. It stays latched, also across a restart, until bci reset."""
    print(gate_line(ask("stop")))


def reset() -> None:
    """Release an emergency stop. The car is then disarmed."""
    print(gate_line(ask("reset")))
