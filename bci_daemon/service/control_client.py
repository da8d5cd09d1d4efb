"""Talks to a running daemon. It imports little, because `bci stop` must be quick."""

import json
import os
import select
import socket
import time
from collections.abc import Callable, Generator, Iterator
from contextlib import closing, suppress
from functools import partial
from pathlib import Path
from typing import Any

from bci_daemon.errors import UserError
from bci_daemon.folders import SYSTEM_SOCKET, SYSTEM_STATE_FOLDER, own_socket, state_folder
from bci_daemon.service.markers import Marker, stop_is_stored, write_marker

PROTOCOL_VERSION = 1
LOAD_LIMIT_S = 20.0  # for a daemon to read a new config and model
_TIMEOUT_S = 3.0
_PROMPT_S = 0.25  # a stop that is not answered by then is also left on disk
_JOIN_GROUP = (
    "Use sudo, or join the service's group with `sudo usermod -aG bci $USER` and log in again."
)


class NoDaemon(UserError):
    """Nothing listens."""

    def __init__(
        self, advice: str = "Start one with `bci run`, or look at `systemctl status bci`."
    ) -> None:
        sockets = " or ".join(map(str, _daemons()))
        super().__init__(f"No daemon is running (nothing listens at {sockets})", advice)


class Unreachable(UserError):
    """Something listens, but no answer came."""


def ask(request: str, *, timeout_s: float = _TIMEOUT_S, **arguments: Any) -> dict[str, Any]:
    """The answer of the user's own daemon, or else the service's."""
    for path in _daemons():
        with suppress(NoDaemon), closing(_exchange(path, request, arguments, timeout_s)) as lines:
            return next(lines)
    raise NoDaemon


def follow_events() -> Iterator[dict[str, Any]]:
    """The daemon's status, and then each of its events until it ends."""
    for path in _daemons():
        with suppress(NoDaemon):
            yield from _exchange(path, "events", {}, _TIMEOUT_S)
            return
    raise NoDaemon


def stop() -> str:
    """Stop every daemon, or leave the stop where it will find it. Returns what to tell the user."""
    daemons, stopped, failures = _daemons(), [], []
    absent: list[Path] = []
    for path, folder in daemons.items():
        store = partial(_store_stop, folder)
        try:
            with closing(_exchange(path, "stop", {}, _TIMEOUT_S, if_slow=store)) as lines:
                answer = next(lines)
            stopped.append(f"{answer['gate']}: {answer['reason']}")
        except NoDaemon:
            absent.append(folder)
        except Unreachable as error:
            outcome = store() or f"The stop is stored in {folder}, where that daemon will find it"
            failures.append(UserError(f"{error.cause}. {outcome}", error.cure))
        except UserError as error:
            failures.append(error)
    # A service that is down will be back. The user's own next daemon is meant only if none runs.
    for folder in absent:
        meant = folder.is_dir() if folder == SYSTEM_STATE_FOLDER else len(absent) == len(daemons)
        if meant and (failure := _store_stop(folder)):
            cure = _JOIN_GROUP if folder == SYSTEM_STATE_FOLDER else "Make that folder writable."
            failures.append(UserError(f"No daemon is running there. {failure}", cure))
    if failures:
        raise UserError(". ".join([*stopped[:1], failures[0].cause]), failures[0].cure)
    if not stopped:
        raise NoDaemon("The stop is stored, so the next one starts stopped until `bci reset`.")
    return stopped[0]


def reset() -> dict[str, Any]:
    """Release the daemon's stop, or the one that is stored for the next daemon."""
    with suppress(NoDaemon):
        return ask("reset")
    folders = [folder for folder in _daemons().values() if stop_is_stored(folder)]
    for folder in folders:
        write_marker(folder, Marker.STOPPED, present=False)
    raise NoDaemon("The stored stop is released.") if folders else NoDaemon()


def _daemons() -> dict[Path, Path]:
    """Each socket where a daemon may listen, with the folder that keeps its emergency stop."""
    own = {own_socket(): state_folder()}
    service = {SYSTEM_SOCKET: SYSTEM_STATE_FOLDER}
    return own if os.environ.get("BCI_SOCKET") and SYSTEM_SOCKET not in own else own | service


def _store_stop(folder: Path) -> str | None:
    """What went wrong, if anything."""
    try:
        write_marker(folder, Marker.STOPPED, present=True)
    except OSError as error:
        return f"The stop will NOT last, as it cannot be stored in {folder}: {error.strerror}"
    return None


def _exchange(
    path: Path,
    request: str,
    arguments: dict[str, Any],
    timeout_s: float,
    if_slow: Callable[[], object] | None = None,
) -> Generator[dict[str, Any], None, None]:
    """The answer, and then any lines that follow it."""
    # A frozen daemon reads its requests when it thaws, long after we have reported failure.
    envelope = {"version": PROTOCOL_VERSION, "expires_s": time.monotonic() + _TIMEOUT_S}
    try:
        with socket.socket(socket.AF_UNIX) as link, link.makefile("rb") as lines:
            link.settimeout(timeout_s)
            link.connect(str(path))
            link.sendall(json.dumps(envelope | {"request": request} | arguments).encode() + b"\n")
            if if_slow and not _is_readable(link, _PROMPT_S):
                if_slow()
            reply = json.loads(lines.readline())
            if "cause" in reply:
                raise UserError(reply["cause"], reply["cure"])
            yield reply["answer"]
            link.settimeout(None)
            yield from map(json.loads, lines)
    except (FileNotFoundError, NotADirectoryError, ConnectionRefusedError):
        raise NoDaemon from None
    except PermissionError:
        raise Unreachable(f"You may not open {path}", _JOIN_GROUP) from None
    except (OSError, ValueError) as error:
        raise Unreachable(
            f"The daemon at {path} does not answer ({error})",
            "A daemon that is frozen cannot drive the car. Restart it.",
        ) from None


def _is_readable(link: socket.socket, within_s: float) -> bool:
    poller = select.poll()
    poller.register(link, select.POLLIN)
    return bool(poller.poll(1000 * within_s))
