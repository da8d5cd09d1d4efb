"""The page's files, and its one WebSocket."""

import asyncio
import hmac
import ipaddress
import logging
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import NoReturn, cast
from urllib.parse import urlsplit

import structlog
from aiohttp import web

from bci_daemon.config.schema import OWN_HOSTS, ConsoleSettings
from bci_daemon.console.connections import PacedConnection, accept_connections, listen
from bci_daemon.console.feed import Feed
from bci_daemon.console.session import converse
from bci_daemon.errors import ConfigError

_TOKEN_LENGTHS = range(16, 257)
_CURE = "Make one with `openssl rand -hex 16`, in a file that only the daemon's user can read."


def read_token(settings: ConsoleSettings) -> str | None:
    if (path := settings.token_file) is None:
        return None
    try:
        with path.open("rb") as file:
            saved = file.read(4 * _TOKEN_LENGTHS.stop)
    except OSError as error:
        raise ConfigError(f"Cannot read the token {path}: {error.strerror}", _CURE) from error
    encoding = "utf-16" if saved.startswith((b"\xff\xfe", b"\xfe\xff")) else "utf-8-sig"
    token = saved.decode(encoding, errors="replace").strip()
    if len(token) not in _TOKEN_LENGTHS or not (token.isascii() and token.isprintable()):
        raise ConfigError(f"{path} must hold one line of 16 to 256 ASCII characters", _CURE)
    return token


@dataclass(frozen=True)
class Access:
    names: tuple[str, ...]
    token: str | None

    def allows_host(self, host: str) -> bool:
        """Another site can point its own name at this machine, but cannot pass for a number."""
        try:
            name = urlsplit(f"//{host}").hostname or ""
            if name in (*OWN_HOSTS, *(known.lower() for known in self.names)):
                return "@" not in host
            ipaddress.ip_address(name)
        except ValueError:
            return False
        return self.token is not None

    def allows_origin(self, origin: str | None, host: str) -> bool:
        """Only our own page; with https, through a proxy."""
        return (origin or "").lower() in (f"http://{host.lower()}", f"https://{host.lower()}")

    def allows_token(self, offered: str) -> bool:
        given = offered.strip().encode(errors="replace")
        return self.token is None or hmac.compare_digest(given, self.token.encode())


log = structlog.get_logger()

_PAGE = Path(__file__).with_name("page")
_TYPES = {
    ".html": "text/html",
    ".css": "text/css",
    ".js": "text/javascript",
    ".json": "application/json",
    ".svg": "image/svg+xml",
}
_HEADERS = {
    "Content-Security-Policy": (
        "default-src 'none'; script-src 'self'; style-src 'self'; img-src 'self'; "
        "connect-src 'self'; base-uri 'none'; form-action 'none'; frame-ancestors 'none'"
    ),
    "Cross-Origin-Resource-Policy": "same-origin",
    "Cross-Origin-Opener-Policy": "same-origin",
    "X-Content-Type-Options": "nosniff",
    "Referrer-Policy": "no-referrer",
    "Cache-Control": "no-store",
}
_LONGEST_MESSAGE_BYTES = 4096
_SOCKET_PATH = "/live"


async def serve_page(
    settings: ConsoleSettings, feed: Feed, listening_at: Callable[[str], None]
) -> NoReturn:
    """Raises UserError if the token or the port cannot be had."""
    access = Access(settings.names, await asyncio.to_thread(read_token, settings))
    files = await asyncio.to_thread(_read_files)

    async def handle(request: web.BaseRequest) -> web.StreamResponse:
        host = request.headers.get("Host", "")
        if not access.allows_host(host):
            return _reply(403, b"Unknown host name. Use the address, or add it to console.names.")
        if request.method not in ("GET", "HEAD"):
            return _reply(405, b"The console takes only GET.")
        if request.path in files:
            return _reply(200, *files[request.path])
        if request.path != _SOCKET_PATH:
            return _reply(404, b"The console is at /.")
        if not access.allows_origin(request.headers.get("Origin"), host):
            return _reply(403, b"Only the console's own page may connect.")
        return await _upgrade(request, access, feed)

    # aiohttp logs a traceback for each malformed request, which anyone could fill the log with.
    silent = logging.Logger(__name__, logging.CRITICAL)
    server = web.Server(handle, access_log=None, logger=silent, handler_cancellation=True)
    with listen(settings.host, settings.port) as listening:
        host = {"0.0.0.0": "127.0.0.1", "::": "::1"}.get(settings.host, settings.host)
        listening_at(f"http://{f'[{host}]' if ':' in host else host}:{listening.getsockname()[1]}/")
        await accept_connections(listening, server)


def _read_files() -> dict[str, tuple[bytes, str]]:
    files = {
        f"/{path.name}": (path.read_bytes(), _TYPES[path.suffix])
        for path in _PAGE.iterdir()
        if path.suffix in _TYPES
    }
    return files | {"/": files["/index.html"], "/driver": files["/driver.html"]}


def _reply(status: int, body: bytes, kind: str = "text/plain") -> web.Response:
    reply = web.Response(status=status, body=body, content_type=kind, charset="utf-8")
    reply.headers.update(_HEADERS)
    reply.force_close()
    return reply


async def _upgrade(request: web.BaseRequest, access: Access, feed: Feed) -> web.StreamResponse:
    socket = web.WebSocketResponse(compress=False, max_msg_size=_LONGEST_MESSAGE_BYTES)
    if request.transport is None or not socket.can_prepare(request):
        return _reply(400, b"This is a WebSocket.")
    connection = cast(PacedConnection, request.transport.get_protocol())
    await socket.prepare(request)
    try:
        await converse(socket, connection, access.allows_token, feed)
    except Exception as error:  # one page's trouble, which must not be the daemon's
        log.error("console page dropped", reason=repr(error))
    finally:
        connection.abort()
    return socket
