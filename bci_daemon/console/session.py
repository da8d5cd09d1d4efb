"""The conversation with one page."""

import asyncio
import secrets
import time
from collections import deque
from collections.abc import Callable
from contextlib import suppress
from typing import Any, Literal

from aiohttp import WSMsgType, web
from pydantic import BaseModel, ConfigDict, ValidationError

from bci_daemon.console.connections import PacedConnection
from bci_daemon.console.feed import Feed, Outbox
from bci_daemon.errors import LateOrder, UserError
from bci_daemon.pipeline.control.gate import State

_ORIGIN = "the console"
_MOST_PAGES = 16
_MOST_PER_S = 50  # a page that is used by hand sends a few
_FRESH_S = 3.0  # an order to arm that has waited longer in some buffer is refused
_DEAD_S = 10.0


class Message(BaseModel):
    model_config = ConfigDict(frozen=True, allow_inf_nan=False)

    do: Literal[
        "hello", "alive", "traces", "arm", "disarm", "stop", "reset",
        "think", "practice", "calibration",
    ]  # fmt: skip
    id: int | None = None  # of the reply, if one is wanted
    seen: float = 0.0  # the time of the newest state that the page had
    token: str = ""
    on: bool = False
    word: str = ""
    order: dict[str, Any] = {}


async def converse(
    socket: web.WebSocketResponse,
    connection: PacedConnection,
    allows_token: Callable[[str], bool],
    feed: Feed,
) -> None:
    with suppress(ConnectionError):
        hello = _parse(await _receive(socket))
        if hello is None or hello.do != "hello" or not allows_token(hello.token):
            await socket.send_json({"kind": "refused", "why": "token"})
        elif len(feed.outboxes) >= _MOST_PAGES:
            await socket.send_json({"kind": "refused", "why": "crowded"})
        else:
            connection.admit()
            await Session(socket, feed).run()
            return
        await socket.close()


async def _receive(socket: web.WebSocketResponse) -> str:
    frame = await socket.receive()
    if frame.type is not WSMsgType.TEXT:
        raise ConnectionError
    return frame.data


def _parse(text: str) -> Message | None:
    try:
        return Message.model_validate_json(text)
    except ValidationError:
        return None


class Session:
    """Reading never waits for writing or for slow work, so a stop is always heard."""

    def __init__(self, socket: web.WebSocketResponse, feed: Feed) -> None:
        self._socket = socket
        self._feed = feed
        self._name = secrets.token_hex(8)
        self._outbox = Outbox()
        self._orders: asyncio.Queue[Message] = asyncio.Queue(_MOST_PER_S)
        self._allowed_s: deque[float] = deque(maxlen=_MOST_PER_S)
        self._heard_s = time.monotonic()

    async def run(self) -> None:
        self._outbox.tell(self._feed.greeting() | {"client": self._name})
        self._feed.join(self._outbox)
        works = (self._read(), self._write(), self._calibrate(), self._outlive())
        tasks = [asyncio.create_task(work) for work in works]
        try:
            done, _ = await asyncio.wait(tasks, return_when=asyncio.FIRST_COMPLETED)
            await asyncio.gather(*done)
        finally:
            for task in tasks:
                task.cancel()
            self._feed.outboxes.remove(self._outbox)
            self._feed.calibrator.left(self._name)

    async def _write(self) -> None:
        while True:
            frame = await self._outbox.take()
            if isinstance(frame, str):
                await self._socket.send_str(frame)
            else:
                await self._socket.send_bytes(frame)

    async def _outlive(self) -> None:
        while (left_s := self._heard_s + _DEAD_S - time.monotonic()) > 0:
            await asyncio.sleep(left_s)

    async def _read(self) -> None:
        while True:
            text = await _receive(self._socket)
            self._heard_s, allowed = time.monotonic(), self._within_limit()
            message = _parse(text) if allowed or "stop" in text else None
            if message and (allowed or message.do == "stop"):
                try:
                    self._obey(message)
                except UserError as error:
                    self._reply(message, error)

    def _within_limit(self) -> bool:
        now_s = time.monotonic()
        if len(self._allowed_s) == _MOST_PER_S and now_s - self._allowed_s[0] < 1:
            return False
        self._allowed_s.append(now_s)
        return True

    def _obey(self, message: Message) -> None:
        feed, now_s = self._feed, time.monotonic()
        match message.do:
            case "stop" if feed.daemon.pipeline.gate.state is State.STOPPED:
                pass
            case "arm" | "reset" if not 0 <= now_s - message.seen < _FRESH_S:
                raise LateOrder
            case "arm" | "disarm" | "stop" | "reset":
                feed.daemon.operate(message.do, _ORIGIN)
            case "traces":
                self._outbox.wants_samples = message.on
            case "think":
                feed.think(message.word)
            case "practice":
                feed.practise(on=message.on)
            case "calibration" if not self._orders.full():
                self._orders.put_nowait(message)
                return
        self._reply(message, {})

    async def _calibrate(self) -> None:
        while True:
            message = await self._orders.get()
            # A page does not choose where files are written.
            order = message.order | {"client": self._name, "out": None}
            try:
                self._reply(message, await self._feed.calibrator.handle(order))
            except UserError as error:
                self._reply(message, error)

    def _reply(self, message: Message, outcome: dict[str, Any] | UserError) -> None:
        if message.id is not None:
            body = (
                {"error": str(outcome)} if isinstance(outcome, UserError) else {"answer": outcome}
            )
            self._outbox.tell({"kind": "reply", "id": message.id, **body})
