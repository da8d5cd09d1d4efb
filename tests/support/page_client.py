"""The page's side of the WebSocket, on a plain socket that can also stall or flood."""

import http.client
import json
import socket
import struct
from contextlib import closing
from urllib.parse import urlsplit

from tests.support.daemon import PATIENCE_S

_TEXT, _CLOSE = 1, 8


def get(url, path="/", **headers):
    with closing(http.client.HTTPConnection(urlsplit(url).netloc, timeout=PATIENCE_S)) as link:
        link.request("GET", path, headers=headers)
        reply = link.getresponse()
        return reply.status, reply.headers, reply.read()


def connect(url):
    return socket.create_connection((urlsplit(url).hostname, urlsplit(url).port), PATIENCE_S)


def frame(message):
    """Masked with zeros, which leaves it as it is."""
    body = message if isinstance(message, bytes) else json.dumps(message).encode()
    if len(body) < 126:
        return struct.pack("!BB4x", 0x80 | _TEXT, 0x80 | len(body)) + body
    return struct.pack("!BBH4x", 0x80 | _TEXT, 0x80 | 126, len(body)) + body


class PageClient:
    """`status` is that of the handshake. A header given as None is left out."""

    def __init__(self, url, token="", **headers):
        host = urlsplit(url).netloc
        headers = {
            "Host": host,
            "Origin": f"http://{host}",
            "Connection": "Upgrade",
            "Upgrade": "websocket",
            "Sec-WebSocket-Version": "13",
            "Sec-WebSocket-Key": "A" * 22 + "==",
            **headers,
        }
        lines = "".join(f"{name}: {value}\r\n" for name, value in headers.items() if value)
        self.socket = connect(url)
        self.socket.sendall(f"GET /live HTTP/1.1\r\n{lines}\r\n".encode())
        self._incoming = self.socket.makefile("rb")
        self.status = int(self._incoming.readline().split()[1])
        while self._incoming.readline().strip():
            pass
        self.seen = 0.0
        if self.status == 101 and token is not None:
            self.send("hello", token=token)

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self._incoming.close()
        self.socket.close()

    def send(self, what, **fields):
        self.socket.sendall(frame({"do": what, "seen": self.seen, **fields}))

    def receive(self):
        """A message, bytes of samples, or None once the daemon has hung up."""
        try:
            first, length = struct.unpack("BB", self._incoming.read(2))
        except (struct.error, ConnectionError):
            return None
        if length >= 126:
            length = int.from_bytes(self._incoming.read(2 if length == 126 else 8))
        body, kind = self._incoming.read(length), first & 0xF
        if kind != _TEXT:
            return None if kind == _CLOSE else body
        message = json.loads(body)
        self.seen = message.get("now", self.seen)
        return message

    def until(self, kind="state", **expected):
        while (message := self.receive()) is not None:
            if isinstance(message, dict) and {"kind": kind, **expected}.items() <= message.items():
                return message
            if isinstance(message, dict) and message["kind"] == "state":
                self.send("alive")
        raise AssertionError("the daemon hung up")

    def ask(self, what, **fields):
        self.send(what, id=1, **fields)
        return self.until("reply")
