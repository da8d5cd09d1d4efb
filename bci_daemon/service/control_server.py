"""The Unix socket behind `bci status`, `bci stop` and the other commands for a running daemon.

A client sends one line of JSON and gets one back. After `events`, more lines follow.
"""

import asyncio
import fcntl
import json
import os
import socket
import time
from collections.abc import Awaitable, Callable, Iterator, Mapping
from contextlib import ExitStack, closing, contextmanager, suppress
from pathlib import Path
from typing import Any

from bci_daemon.errors import ConfigError, LateOrder, UserError
from bci_daemon.pipeline.control.gate import State
from bci_daemon.service.control_client import PROTOCOL_VERSION
from bci_daemon.service.daemon import OPERATIONS, Daemon
from bci_daemon.service.listener import Listener

Handler = Callable[[dict[str, Any]], Awaitable[dict[str, Any]]]

_CLIENT_TIMEOUT_S = 5.0
_RESTING_S = 2.0
_MOST_IDLE_CLIENTS = 200
_MOST_FOLLOWERS = 16
_MOST_UNREAD_BYTES = 256 * 1024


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

    clients = _Clients(daemon, handlers or {})
    server = await asyncio.start_unix_server(clients.serve, sock=listening)
    try:
        await asyncio.Event().wait()
    finally:
        server.close()


class _Clients:
    def __init__(self, daemon: Daemon, handlers: Mapping[str, Handler]) -> None:
        self._daemon = daemon
        self._handlers = handlers
        self._idle: dict[asyncio.StreamWriter, None] = {}  # yet to ask anything; the oldest first
        self._followers = _Followers()
        daemon.add_listener(self._followers)

    async def serve(self, reader: asyncio.StreamReader, writer: asyncio.StreamWriter) -> None:
        # A client may be gone, silent, or past the line limit. Python 3.11 would log a traceback
        # for one that is still there when the daemon ends.
        with closing(writer), suppress(OSError, ValueError, asyncio.CancelledError):
            if not (line := await self._first_line(reader, writer)):
                return
            try:
                request = _parse(line)
                _send(writer, {"answer": await self._answer(request)})
            except UserError as error:
                _send(writer, {"cause": error.cause, "cure": error.cure})
                return
            if request["request"] == "events":
                await self._followers.serve(reader, writer)

    async def _first_line(
        self, reader: asyncio.StreamReader, writer: asyncio.StreamWriter
    ) -> bytes:
        # Clients that say nothing must not use up the file descriptors that a stop needs.
        if len(self._idle) >= _MOST_IDLE_CLIENTS:
            oldest = next(iter(self._idle))
            del self._idle[oldest]
            oldest.transport.abort()
        self._idle[writer] = None
        try:
            return await asyncio.wait_for(reader.readline(), _CLIENT_TIMEOUT_S)
        finally:
            self._idle.pop(writer, None)

    async def _answer(self, request: dict[str, Any]) -> dict[str, Any]:
        name = request["request"]
        if name in ("arm", "reset") and _has_expired(request):
            raise LateOrder
        if name in self._handlers:
            return await self._handlers[name](request)
        if name in OPERATIONS:
            self._daemon.operate(name, "the command line")
            if name == "arm":
                await self._until_rested()
        elif name == "answer":
            self._daemon.answer_call()
        elif name == "events":
            self._followers.check_room()
        elif name != "status":
            raise UserError(f"The daemon knows no request {name!r}", "Restart it after upgrading.")
        return self._daemon.status()

    async def _until_rested(self) -> None:
        """The gate holds until rest wins a vote, which for a resting person is a moment away."""
        with suppress(TimeoutError):
            async with asyncio.timeout(_RESTING_S):
                while self._daemon.snapshot.decision.gate is State.HOLDING:
                    await asyncio.sleep(0.05)


class _Followers(Listener):
    """The clients that run `bci events`."""

    def __init__(self) -> None:
        self._writers: set[asyncio.StreamWriter] = set()

    def check_room(self) -> None:
        if len(self._writers) >= _MOST_FOLLOWERS:
            raise UserError(f"{_MOST_FOLLOWERS} programs follow the events already", "End one.")

    async def serve(self, reader: asyncio.StreamReader, writer: asyncio.StreamWriter) -> None:
        self._writers.add(writer)
        try:
            await reader.read(1)
        finally:
            self._writers.discard(writer)

    def happened(self, event: dict[str, Any]) -> None:
        for writer in self._writers:
            if writer.transport.get_write_buffer_size() > _MOST_UNREAD_BYTES:
                writer.transport.abort()
            elif not writer.is_closing():
                _send(writer, event)


def _send(writer: asyncio.StreamWriter, message: dict[str, Any]) -> None:
    writer.write(json.dumps(message).encode() + b"\n")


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
