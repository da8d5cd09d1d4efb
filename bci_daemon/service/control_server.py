"""The Unix socket behind `bci status`, `arm`, `disarm`, `stop` and `reset`.

A client sends one line of JSON and gets one back.
"""

import asyncio
import fcntl
import json
import os
import socket
import time
from collections.abc import Awaitable, Callable, Iterator, Mapping
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from typing import Any

from bci_daemon.errors import ConfigError, LateOrder, UserError
from bci_daemon.service.control_client import PROTOCOL_VERSION
from bci_daemon.service.daemon import OPERATIONS, Daemon

Handler = Callable[[dict[str, Any]], Awaitable[dict[str, Any]]]

_CLIENT_TIMEOUT_S = 5.0


@contextmanager
def claimed_socket(path: Path) -> Iterator[socket.socket]:
    """Listening, for this user and group alone. Refuses a second daemon before it does anything."""
    with ExitStack() as stack:
        try:
            path.parent.mkdir(mode=0o750, parents=True, exist_ok=True)
            lock = os.open(f"{path}.lock", os.O_RDONLY | os.O_CREAT, 0o660)
            stack.callback(os.close, lock)
            fcntl.flock(lock, fcntl.LOCK_EX | fcntl.LOCK_NB)
            if path.is_socket():  # left by a daemon that was killed
                path.unlink()
            listening = stack.enter_context(socket.socket(socket.AF_UNIX))
            listening.bind(str(path))
            stack.callback(path.unlink, missing_ok=True)
            path.chmod(0o660)  # nobody can connect before `listen`
            listening.listen()
        except BlockingIOError:
            raise UserError(
                f"Another daemon is already running, at {path}",
                "Ask it with `bci status`, or end it first.",
            ) from None
        except OSError as error:
            raise ConfigError(
                f"Cannot listen at {path}: {error.strerror or error}",
                "Set BCI_SOCKET to a short path in a folder that you may write to.",
            ) from error
        yield listening


async def serve_control(
    daemon: Daemon, listening: socket.socket, handlers: Mapping[str, Handler] | None = None
) -> None:
    """`handlers` answer further requests, by name."""

    async def answer(line: bytes) -> dict[str, Any]:
        request = _parse(line)
        name = request["request"]
        if name in ("arm", "reset") and _has_expired(request):
            raise LateOrder
        if handlers and name in handlers:
            return await handlers[name](request)
        if name in OPERATIONS:
            daemon.operate(name, "the command line")
        elif name != "status":
            raise UserError(f"The daemon knows no request {name!r}", "Restart it after upgrading.")
        return daemon.status()

    async def serve(reader: asyncio.StreamReader, writer: asyncio.StreamWriter) -> None:
        try:
            with suppress(OSError, ValueError):  # gone, silent, or past the line limit
                line = await asyncio.wait_for(reader.readline(), _CLIENT_TIMEOUT_S)
                try:
                    reply: dict[str, Any] = {"answer": await answer(line)}
                except UserError as error:
                    reply = {"cause": error.cause, "cure": error.cure}
                writer.write(json.dumps(reply).encode() + b"\n")
        finally:
            writer.close()

    server = await asyncio.start_unix_server(serve, sock=listening)
    try:
        await asyncio.Event().wait()
    finally:
        server.close()


def _has_expired(request: dict[str, Any]) -> bool:
    expires_s = request.get("expires_s")
    return isinstance(expires_s, float) and time.monotonic() > expires_s


def _parse(line: bytes) -> dict[str, Any]:
    with suppress(ValueError, RecursionError):
        request = json.loads(line)
        name = request.get("request") if isinstance(request, dict) else None
        if name == "stop" or (isinstance(name, str) and request.get("version") == PROTOCOL_VERSION):
            return request
    raise UserError("The daemon does not understand this request", "Restart it after upgrading.")
