"""What the daemon did, kept for a while so that a helper can ask why. It holds no EEG.

Each person's lines of JSON lie in their own folder, so forgetting them takes their history too.
Without a person who has consented, the lines go into the state folder and name nobody.
"""

import asyncio
import heapq
import json
import os
import time
from collections import Counter, deque
from collections.abc import Iterator, Sequence
from contextlib import suppress
from pathlib import Path
from typing import TYPE_CHECKING, Any, NoReturn

from bci_daemon.errors import UserError
from bci_daemon.pipeline.control.gate import State
from bci_daemon.recordings.people import Person
from bci_daemon.service.listener import Listener
from bci_daemon.vocabulary import STOP

if TYPE_CHECKING:
    from bci_daemon.service.daemon import Daemon

Line = dict[str, Any]

MOST_FILE_BYTES = 2_000_000
_OLDER, _NEWER = "history.1.jsonl", "history.jsonl"
_WRITE_EVERY_S = 1.0
_MOST_WAITING = 2000
# While armed, a line this often shows how long a daemon that was killed had lived.
_ALIVE_EVERY_S = 60.0
_IN_USE = (State.ARMED, State.HOLDING)


async def keep_history(daemon: "Daemon") -> NoReturn:
    history = History(daemon)
    daemon.add_listener(history)
    try:
        while True:
            await asyncio.sleep(_WRITE_EVERY_S)
            history.note_alive()
            if history.waiting:
                daemon.warn("history", await asyncio.to_thread(history.write))
    finally:
        daemon.remove_listener(history)
        history.note("ended")
        history.write()


class History(Listener):
    def __init__(self, daemon: "Daemon") -> None:
        self.waiting: deque[tuple[Person | None, Line]] = deque(maxlen=_MOST_WAITING)
        self._daemon = daemon
        self._person = daemon.person
        self._owner: Person | None = None
        self._noted_s = 0.0
        model = daemon.snapshot.model
        self.note("started", model=model and model.name)

    def happened(self, event: Line) -> None:
        if self._daemon.person != self._person:
            if self._owner:
                end = {"time": event["time"], "event": "ended", "handed_over": True}
                self.waiting.append((self._owner, end))
            self._person = self._daemon.person
        self._owner = self._person if self._person and self._person.exists else None
        line = {key: value for key, value in event.items() if key != "person"}
        if line.get("model"):
            # A model's name may be its person's, who has no folder to be forgotten with.
            line["model"] = None if self._person and not self._owner else Path(line["model"]).stem
        self.waiting.append((self._owner, line))
        self._noted_s = event["time"]

    def note(self, event: str, **facts: Any) -> None:
        self.happened({"time": round(time.time(), 3), "event": event, **facts})

    def note_alive(self) -> None:
        is_due = abs(time.time() - self._noted_s) >= _ALIVE_EVERY_S
        if is_due and self._daemon.snapshot.is_armed:
            self.note("alive")

    def write(self) -> str | None:
        """What went wrong, if anything."""
        texts: dict[Person | None, str] = {}
        with suppress(IndexError):
            while True:
                person, line = self.waiting.popleft()
                texts[person] = texts.get(person, "") + json.dumps(line) + "\n"
        for person, text in texts.items():
            try:
                if person is None:
                    _append(self._daemon.state_folder, text)
                else:
                    with person.kept_from_forgetting(), suppress(FileNotFoundError):
                        _append(person.folder, text)
            except (OSError, UserError) as error:
                return f"the history is not being kept: {error}"
        return None


def _append(folder: Path, text: str) -> None:
    """It makes no folder, so it cannot bring back a person who was forgotten."""
    path = folder / _NEWER
    with suppress(FileNotFoundError):
        if path.lstat().st_size + len(text) > MOST_FILE_BYTES:
            path.replace(folder / _OLDER)
    with open(path, "a+b", opener=_open_plainly) as file:
        file.seek(max(file.tell() - 1, 0))
        is_torn = file.read(1) not in (b"", b"\n")  # by a power cut
        file.write(b"\n" * is_torn + text.encode())


def _open_plainly(name: str, flags: int) -> int:
    """A service's helpers may write in its state folder, so it could hold a link or a pipe."""
    return os.open(name, flags | os.O_NOFOLLOW | os.O_NONBLOCK, 0o600)


def read_history(people: Sequence[Person], unnamed: Path | None, days: float, last: int) -> Line:
    """The `last` events of those days, oldest first, and how each person's time was spent."""
    since = time.time() - days * 86_400
    folders = {person.name: person.folder for person in people} | ({"": unnamed} if unnamed else {})
    shown, totals, n_events = [], [], 0
    for name, folder in folders.items():
        spent, newest = _TimeSpent(since), deque[Line](maxlen=last)
        for line in _lines(folder):
            spent.follow(line)
            if line["time"] >= since and line["event"] != "alive":
                newest.append(line | {"person": name or None})
                n_events += 1
        shown.append(newest)
        if spent.seconds or spent.counts:
            totals.append({"person": name or None, **spent.as_json()})
    events = deque(heapq.merge(*shown, key=lambda line: line["time"]), maxlen=last)
    return {"events": list(events), "earlier_events": n_events - len(events), "totals": totals}


def _lines(folder: Path) -> Iterator[Line]:
    for name in (_OLDER, _NEWER):
        with suppress(FileNotFoundError), open(folder / name, "rb", opener=_open_plainly) as file:
            for text in file:
                try:
                    line = json.loads(text)
                    is_whole = 0 <= line["time"] < 1e11 and isinstance(line["event"], str)
                except (ValueError, TypeError, KeyError, RecursionError):
                    continue
                if is_whole:
                    yield line


class _TimeSpent:
    """Counts only the time for which the car was armed."""

    def __init__(self, since: float) -> None:
        self.seconds: dict[str, float] = {}
        self.counts = Counter[str]()
        self._since = since
        self._time = 0.0
        self._gate: Line = {}
        self._is_moving = False

    def follow(self, line: Line) -> None:
        event, lasted_s = line["event"], line["time"] - max(self._time, self._since)
        # A longer silence means that the computer slept, or that its clock was set.
        is_unbroken = event != "started" and line["time"] - self._time <= 2 * _ALIVE_EVERY_S
        if is_unbroken and lasted_s > 0 and (state := self._state()):
            self.seconds[state] = self.seconds.get(state, 0.0) + lasted_s
        self._time, was = line["time"], self._gate.get("state")
        if event in ("started", "ended"):
            self._gate, self._is_moving = {}, False
        elif event == "gate":
            self._gate = line
        elif event == "command":
            self._is_moving = line.get("command") != STOP
        is_new_stop = event == "gate" and was not in (None, State.STOPPED) and self._is_stopped()
        if line["time"] >= self._since:
            is_move = event == "command" and self._is_moving
            self.counts += Counter(moves=+is_move, stops=+is_new_stop, calls=+(event == "call"))

    def _is_stopped(self) -> bool:
        return bool(self._gate.get("state") == State.STOPPED)

    def _state(self) -> str | None:
        if self._gate.get("state") not in _IN_USE:
            return None
        if self._is_moving:
            return "driven"
        if self._gate.get("parked"):
            return "parked"
        if self._gate["state"] == State.HOLDING:
            return f"held {self._gate.get('reason_kind')}"
        return "still"

    def as_json(self) -> Line:
        seconds = {state: round(lasted_s, 1) for state, lasted_s in self.seconds.items()}
        longest_first = sorted(seconds, key=lambda state: -seconds[state])
        return {
            **{f"{state}_s": seconds.get(state, 0.0) for state in ("driven", "still", "parked")},
            "held_s": {
                state.removeprefix("held "): seconds[state]
                for state in longest_first
                if state.startswith("held ")
            },
            **{name: self.counts[name] for name in ("moves", "stops", "calls")},
        }
