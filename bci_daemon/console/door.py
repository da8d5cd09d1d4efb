"""Lets connections in at a pace that the control loop does not feel.

The console shares the daemon's event loop. Left alone, asyncio would read 256 KiB from a client
at once and have it all parsed before the next decision.
"""

import asyncio
import socket
from collections.abc import Callable
from contextlib import suppress
from typing import NoReturn, cast

from bci_daemon.errors import UserError

_STRANGER_READ_BYTES = 512
_PAGE_READ_BYTES = 2048  # more, since a stop may wait behind the rest
_PAUSE_S = 0.002  # after each new connection, and after a full read for each that is open
_MOST_STRANGERS = 32
_STRANGER_S = 10.0
_STRANGER_BYTES = 32 * 1024


class Visitor(asyncio.BufferedProtocol):
    """One connection: a stranger, with little time and few bytes, until `admit` is called."""

    def __init__(self, inner: asyncio.Protocol, visitors: list["Visitor"]) -> None:
        self.admitted = False
        self._inner = inner
        self._visitors = visitors
        self._buffer = bytearray(_STRANGER_READ_BYTES)
        self._received = 0

    def admit(self) -> None:
        self.admitted = True
        self._buffer = bytearray(_PAGE_READ_BYTES)
        self._deadline.cancel()

    def throw_out(self) -> None:
        self._transport.abort()

    def connection_made(self, transport: asyncio.BaseTransport) -> None:
        self._transport = cast(asyncio.Transport, transport)
        self._deadline = asyncio.get_running_loop().call_later(_STRANGER_S, self.throw_out)
        self._visitors.append(self)
        self._inner.connection_made(transport)

    def connection_lost(self, exc: Exception | None) -> None:
        self._deadline.cancel()
        self._visitors.remove(self)
        self._inner.connection_lost(exc)

    def get_buffer(self, sizehint: int) -> bytearray:
        return self._buffer

    def buffer_updated(self, nbytes: int) -> None:
        self._received += nbytes
        if not self.admitted and self._received > _STRANGER_BYTES:
            self.throw_out()
            return
        self._inner.data_received(bytes(self._buffer[:nbytes]))
        self._transport.pause_reading()
        pause_s = _PAUSE_S * max(1.0, len(self._visitors) * nbytes / len(self._buffer))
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


async def keep_door(listening: socket.socket, serve: Callable[[], asyncio.Protocol]) -> NoReturn:
    loop = asyncio.get_running_loop()
    visitors: list[Visitor] = []
    try:
        while True:
            with suppress(OSError):  # gone again already, or no file to spare
                link, _ = await loop.sock_accept(listening)
                link.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
                # The oldest goes, so that idle connections cannot lock the operator out.
                strangers = [visitor for visitor in visitors if not visitor.admitted]
                if len(strangers) >= _MOST_STRANGERS:
                    strangers[0].throw_out()
                await loop.connect_accepted_socket(lambda: Visitor(serve(), visitors), link)
            await asyncio.sleep(_PAUSE_S)
    finally:
        for visitor in visitors:
            visitor.throw_out()
