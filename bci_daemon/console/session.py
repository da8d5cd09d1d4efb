"""The conversation with one page, and all that a page may ask for."""

import asyncio
import secrets
import time
from collections import deque
from collections.abc import Awaitable, Callable
from contextlib import suppress
from typing import Any

from aiohttp import WSMsgType, web
from pydantic import BaseModel, ConfigDict, Field, ValidationError

from bci_daemon.console.connections import PacedConnection
from bci_daemon.console.feed import Feed, Outbox
from bci_daemon.errors import LateOrder, UserError
from bci_daemon.people import in_daemon
from bci_daemon.recordings.people import Person

_ORIGIN = "the console"
_MOST_PAGES = 16
_MOST_PER_S = 50  # a page sends a few, or ten while it flashes keys
_FRESH_S = 3.0  # a request to arm or answer that has waited longer in some buffer is refused
_DEAD_S = 10.0

Answer = dict[str, Any]


class Message(BaseModel):
    """From a page. Each handler reads the fields that it needs."""

    model_config = ConfigDict(frozen=True, allow_inf_nan=False)

    do: str  # "hello", or a key of QUICK_HANDLERS or SLOW_HANDLERS
    id: int | None = None  # of the reply, if one is wanted
    seen: float = 0.0  # the time of the newest state that the page had
    token: str = ""
    stop: bool = False  # with hello: STOP was pressed, and the daemon has not yet confirmed it
    on: bool = False
    word: str = ""
    person: str = ""
    accept: bool = False
    key: str = ""  # that has flashed
    at_s: float = 0.0  # when, on the clock of `seen`
    rank: int = Field(default=0, ge=0, le=2**31)  # of a claim to flash the keys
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
            if hello.stop:
                with suppress(UserError):
                    feed.daemon.operate("stop", _ORIGIN)
            await socket.send_json({"kind": "refused", "why": "crowded", "stopped": hello.stop})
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
        self.feed = feed
        self.name = secrets.token_hex(8)
        self.outbox = Outbox()
        self._socket = socket
        self._slow: asyncio.Queue[Message] = asyncio.Queue(_MOST_PER_S)
        self._allowed_s: deque[float] = deque(maxlen=_MOST_PER_S)
        self._heard_s = time.monotonic()

    async def run(self) -> None:
        self.outbox.tell(self.feed.greeting() | {"client": self.name})
        self.feed.join(self.outbox)
        works = (self._read(), self._write(), self._handle_slow(), self._until_silent())
        tasks = [asyncio.create_task(work) for work in works]
        try:
            done, _ = await asyncio.wait(tasks, return_when=asyncio.FIRST_COMPLETED)
            await asyncio.gather(*done)
        finally:
            for task in tasks:
                task.cancel()
            self.feed.outboxes.remove(self.outbox)
            self.feed.calibrator.left(self.name)

    async def _write(self) -> None:
        while True:
            frame = await self.outbox.take()
            if isinstance(frame, str):
                await self._socket.send_str(frame)
            else:
                await self._socket.send_bytes(frame)

    async def _until_silent(self) -> None:
        while (left_s := self._heard_s + _DEAD_S - time.monotonic()) > 0:
            await asyncio.sleep(left_s)

    async def _read(self) -> None:
        while True:
            text = await _receive(self._socket)
            self._heard_s, allowed = time.monotonic(), self._within_limit()
            message = _parse(text) if allowed or "stop" in text else None
            if message and (allowed or message.do == "stop"):
                self._handle(message)

    def _within_limit(self) -> bool:
        now_s = time.monotonic()
        if len(self._allowed_s) == _MOST_PER_S and now_s - self._allowed_s[0] < 1:
            return False
        self._allowed_s.append(now_s)
        return True

    def _handle(self, message: Message) -> None:
        try:
            if message.do in QUICK_HANDLERS:
                QUICK_HANDLERS[message.do](self, message)
                self._reply(message, {})
            elif message.do in SLOW_HANDLERS:
                self._slow.put_nowait(message)
        except asyncio.QueueFull:
            self._reply(message, UserError("The daemon is busy with this page", "Try again."))
        except UserError as error:
            self._reply(message, error)

    async def _handle_slow(self) -> None:
        while True:
            message = await self._slow.get()
            try:
                self._reply(message, await SLOW_HANDLERS[message.do](self, message))
            except UserError as error:
                self._reply(message, error)

    def _reply(self, message: Message, outcome: Answer | UserError) -> None:
        if message.id is not None:
            body = (
                {"error": str(outcome)} if isinstance(outcome, UserError) else {"answer": outcome}
            )
            self.outbox.tell({"kind": "reply", "id": message.id, **body})


def _operate(session: Session, message: Message) -> None:
    session.feed.daemon.operate(message.do, _ORIGIN)


def _require_fresh(message: Message) -> None:
    if not 0 <= time.monotonic() - message.seen < _FRESH_S:
        raise LateOrder


def _operate_if_fresh(session: Session, message: Message) -> None:
    _require_fresh(message)
    _operate(session, message)


def _answer_call(session: Session, message: Message) -> None:
    _require_fresh(message)  # or it could silence a later call, which nobody has heard
    session.feed.daemon.answer_call()


def _stop(session: Session, message: Message) -> None:
    # A flood of stops is let through, so all but the first must cost next to nothing.
    if not session.feed.is_stopped:
        _operate(session, message)


def _send_traces(session: Session, message: Message) -> None:
    session.outbox.wants_samples = message.on


def _claim_flashes(session: Session, message: Message) -> None:
    session.feed.flashing.claim(session.name, message.rank)


def _flash(session: Session, message: Message) -> None:
    session.feed.flashing.flashed(session.name, message.key, message.at_s)


async def _calibrate(session: Session, message: Message) -> Answer:
    # A page does not choose where files are written.
    order = message.order | {"client": session.name, "out": None}
    return await session.feed.calibrator.handle(order)


async def _people(session: Session, message: Message) -> Answer:
    if message.order.get("action") == "use":
        _require_fresh(message)  # like an answer, it ends a call for help
    return await in_daemon.handle(session.feed.daemon, session.feed.calibrator, message.order)


async def _light_warning(session: Session, message: Message) -> Answer:
    """Whether the person, by default the driver, has accepted the warning about seizures."""
    daemon = session.feed.daemon
    if message.person:
        person: Person | None = Person.named(message.person, daemon.settings.recording.folder)
    else:
        person = session.feed.person_driving(daemon.snapshot.model)
    if person is None:
        raise UserError("No model is loaded", "Calibrate to make one.")
    if message.accept:
        await asyncio.to_thread(person.note_lights_accepted)
    return {"accepted": person.has_accepted_lights}


# These run as soon as they are read, and must return at once. Any handler may raise UserError.
QUICK_HANDLERS: dict[str, Callable[[Session, Message], None]] = {
    "alive": lambda session, message: None,
    "stop": _stop,
    "disarm": _operate,
    "arm": _operate_if_fresh,
    "reset": _operate_if_fresh,
    "answer": _answer_call,
    "traces": _send_traces,
    "claim_flashes": _claim_flashes,
    "flash": _flash,
    "think": lambda session, message: session.feed.think(message.word),
    "practice": lambda session, message: session.feed.practise(on=message.on),
}
# These run one after another for each page, and what they return is the page's answer.
SLOW_HANDLERS: dict[str, Callable[[Session, Message], Awaitable[Answer]]] = {
    "calibration": _calibrate,
    "people": _people,
    "light_warning": _light_warning,
}
