"""Accepts and reads connections at a pace that the control loop does not feel.

The console shares the daemon's event loop. Left alone, asyncio would read 256 KiB from a client
at once and have it all parsed before the next decision.
"""

import asyncio
import socket
from collections.abc import Callable
from contextlib import suppress
from typing import NoReturn, cast

from bci_daemon.errors import UserError

_UNADMITTED_READ_BYTES = 512
_PAGE_READ_BYTES = 2048  # more, since a stop may wait behind the rest
_PAUSE_S = 0.002  # after each new connection, and after a full read for each that is open
_MOST_UNADMITTED = 32
_UNADMITTED_S = 10.0
_UNADMITTED_BYTES = 32 * 1024


class PacedConnection(asyncio.BufferedProtocol):
    """It gets little time and few bytes until `admit` says that it is a page with the token."""

    def __init__(self, inner: asyncio.Protocol, connections: list["PacedConnection"]) -> None:
        self.admitted = False
        self._inner = inner
        self._connections = connections
        self._buffer = bytearray(_UNADMITTED_READ_BYTES)
        self._received = 0

    def admit(self) -> None:
        self.admitted = True
        self._buffer = bytearray(_PAGE_READ_BYTES)
        self._deadline.cancel()

    def abort(self) -> None:
        self._transport.abort()

    def connection_made(self, transport: asyncio.BaseTransport) -> None:
        self._transport = cast(asyncio.Transport, transport)
        self._deadline = asyncio.get_running_loop().call_later(_UNADMITTED_S, self.abort)
        self._connections.append(self)
        self._inner.connection_made(transport)

    def connection_lost(self, exc: Exception | None) -> None:
        self._deadline.cancel()
        self._connections.remove(self)
        self._inner.connection_lost(exc)

    def get_buffer(self, sizehint: int) -> bytearray:
        return self._buffer

    def buffer_updated(self, nbytes: int) -> None:
        self._received += nbytes
        if not self.admitted and self._received > _UNADMITTED_BYTES:
            self.abort()
            return
        self._inner.data_received(bytes(self._buffer[:nbytes]))
        self._transport.pause_reading()
        pause_s = _PAUSE_S * max(1.0, len(self._connections) * nbytes / len(self._buffer))
        asyncio.get_running_loop().call_later(pause_s, self._transport.resume_reading)

    def pause_writing(self) -> None:
        self._inner.pause_writing()

    def resume_writing(self) -> None:
        self._inner.resume_writing()


def listen(host: str, port: int) -> socket.socket:
    family = socket.AF_INET6 if ":" in host else socket.AF_INET
    try:
        listening = socket.create_server((host, port), family=family)
    except OSError as error:
        raise UserError(
            f"Cannot listen on {host}, port {port}: {(error.strerror or '').partition(' (')[0]}",
            "Set console.host to an address of this machine, and console.port to a free port.",
        ) from error
    listening.setblocking(False)
    return listening


async def accept_connections(
    listening: socket.socket, serve: Callable[[], asyncio.Protocol]
) -> NoReturn:
    loop = asyncio.get_running_loop()
    connections: list[PacedConnection] = []
    try:
        while True:
            with suppress(OSError):  # gone again already, or no file to spare
                accepted, _ = await loop.sock_accept(listening)
                accepted.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
                # The oldest goes, so that idle connections cannot lock the helper out.
                unadmitted = [connection for connection in connections if not connection.admitted]
                if len(unadmitted) >= _MOST_UNADMITTED:
                    unadmitted[0].abort()
                await loop.connect_accepted_socket(
                    lambda: PacedConnection(serve(), connections), accepted
                )
            await asyncio.sleep(_PAUSE_S)
    finally:
        for connection in connections:
            connection.abort()
