"""The page's files, and its one WebSocket."""

import asyncio
import logging
from collections.abc import Callable
from pathlib import Path
from typing import NoReturn, cast

import structlog
from aiohttp import web

from bci_daemon.config.schema import ConsoleSettings
from bci_daemon.console.access import Access, read_token
from bci_daemon.console.door import Visitor, keep_door, listen
from bci_daemon.console.feed import Feed
from bci_daemon.console.link import converse

log = structlog.get_logger()

_PAGE = Path(__file__).with_name("page")
_TYPES = {
    ".html": "text/html",
    ".css": "text/css",
    ".js": "text/javascript",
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
        await keep_door(listening, server)


def _read_files() -> dict[str, tuple[bytes, str]]:
    files = {
        f"/{path.name}": (path.read_bytes(), _TYPES[path.suffix])
        for path in _PAGE.iterdir()
        if path.suffix in _TYPES
    }
    return files | {"/": files["/index.html"]}


def _reply(status: int, body: bytes, kind: str = "text/plain") -> web.Response:
    reply = web.Response(status=status, body=body, content_type=kind, charset="utf-8")
    reply.headers.update(_HEADERS)
    reply.force_close()
    return reply


async def _upgrade(request: web.BaseRequest, access: Access, feed: Feed) -> web.StreamResponse:
    socket = web.WebSocketResponse(compress=False, max_msg_size=_LONGEST_MESSAGE_BYTES)
    if request.transport is None or not socket.can_prepare(request):
        return _reply(400, b"This is a WebSocket.")
    visitor = cast(Visitor, request.transport.get_protocol())
    await socket.prepare(request)
    try:
        await converse(socket, visitor, access, feed)
    except Exception as error:  # one page's trouble, which must not be the daemon's
        log.error("console page dropped", reason=repr(error))
    finally:
        visitor.throw_out()
    return socket
