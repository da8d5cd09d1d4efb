"""Talks to a running daemon. It imports little, because `bci stop` must be quick."""

import json
import os
import socket
import time
from pathlib import Path
from typing import Any

from bci_daemon.errors import UserError
from bci_daemon.folders import SYSTEM_SOCKET, own_socket

PROTOCOL_VERSION = 1
_TIMEOUT_S = 3.0


class NoDaemon(UserError):
    """Nothing listens."""


def ask(request: str, **arguments: Any) -> dict[str, Any]:
    """The answer of the user's own daemon, or else the service's. `stop` goes to both."""
    paths = [own_socket()] if os.environ.get("BCI_SOCKET") else [own_socket(), SYSTEM_SOCKET]
    answers, refusals = [], []
    for path in dict.fromkeys(paths):
        try:
            answers.append(_exchange(path, {"request": request, **arguments}))
        except (FileNotFoundError, NotADirectoryError, ConnectionRefusedError):
            continue
        except UserError as refusal:
            refusals.append(refusal)
        if request != "stop":
            break
    if refusals:
        raise refusals[0]
    if not answers:
        raise NoDaemon(
            f"No daemon is running (nothing listens at {' or '.join(map(str, paths))})",
            "Start one with `bci run`, or look at `systemctl status bci`.",
        )
    return answers[0]


def _exchange(path: Path, request: dict[str, Any]) -> dict[str, Any]:
    # A frozen daemon reads its requests when it thaws, long after we have reported failure.
    envelope = {"version": PROTOCOL_VERSION, "expires_s": time.monotonic() + _TIMEOUT_S}
    try:
        with socket.socket(socket.AF_UNIX) as link:
            link.settimeout(_TIMEOUT_S)
            link.connect(str(path))
            link.sendall(json.dumps(envelope | request).encode() + b"\n")
            with link.makefile("rb") as replies:
                reply = json.loads(replies.readline())
    except (FileNotFoundError, NotADirectoryError, ConnectionRefusedError):
        raise
    except PermissionError:
        raise UserError(
            f"You may not open {path}",
            "Use sudo, or join the service's group with `sudo usermod -aG bci $USER` "
            "and log in again.",
        ) from None
    except (OSError, ValueError) as error:
        raise UserError(
            f"The daemon at {path} does not answer ({error})",
            "A daemon that is frozen cannot drive the car. Restart it.",
        ) from None
    if "cause" in reply:
        raise UserError(reply["cause"], reply["cure"])
    return reply["answer"]
