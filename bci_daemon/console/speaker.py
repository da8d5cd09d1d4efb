"""What is said to the driver and when, and the program that says it on the daemon's machine."""

import asyncio
import math
import time
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NoReturn

from bci_daemon.console.driver_view import (
    DriverView,
    Phrase,
    Tile,
    driver_view,
    how_to_wake,
    language_of,
)
from bci_daemon.pipeline.control.gate import State
from bci_daemon.pipeline.control.menu import HELP, PARK, WAKE
from bci_daemon.pipeline.decoding.decoders import Reading
from bci_daemon.pipeline.pipeline import Decision
from bci_daemon.reasons import Kind
from bci_daemon.service.calls import Call
from bci_daemon.service.daemon import Daemon
from bci_daemon.service.listener import Listener
from bci_daemon.service.programs import run_program
from bci_daemon.service.snapshot import Snapshot

_LONGEST_S = 15.0  # for one sentence; a program that takes longer hangs
_LOOK_S = 0.25  # when no samples come, and so no decisions
_CALL_EVERY_S = 6.0
_LASTING_S = 2.0  # trouble that passes sooner is not worth a sentence
_LASTING_WAIT_S = 6.0  # the same for waits that are part of ordinary driving
_WAITS = (Kind.WAITING_FOR_REST, Kind.ARMING, Kind.SETTLING, Kind.TIMING, Kind.RELOADING)
_UNSPOKEN = (Kind.CALIBRATING, Kind.PARKED, Kind.ENDING)
_TAKE_VOICE_FLAG = ("espeak", "espeak-ng")


@dataclass(frozen=True, slots=True)
class Utterance:
    phrases: tuple[Phrase, ...]
    tune: str = ""  # a page plays it first; see page/sound.js
    urgent: bool = False  # nothing newer cuts it short


class Narrator:
    """Says each thing once, when it becomes true. It has no I/O and no clock."""

    def __init__(self) -> None:
        self._call: Call | None = None
        self._called_s = 0.0
        self._parked: bool | None = None
        self._told = ""  # why the car is still
        # Since when there has been something else to tell, whatever names it has gone by.
        self._trouble_since_s = self._wait_since_s = math.inf
        self._offer: str | None = None
        self._read_out: set[tuple[str, str | None]] = set()
        self._steps_done = 0
        self._headline = ""

    def follow(
        self, snapshot: Snapshot, view: DriverView, chosen: str | None, now_s: float
    ) -> Utterance | None:
        """`chosen` is the item chosen since the last call. What does not fit now comes next."""
        if chosen:
            self._read_out.clear()
        return (
            self._about_call(snapshot.call, now_s)
            or self._about_parking(snapshot)
            or _about_choice(chosen)
            or self._about_reason(snapshot, view, now_s)
            or self._about_menu(view, parked=snapshot.decision.parked)
        )

    def _about_call(self, call: Call | None, now_s: float) -> Utterance | None:
        earlier, self._call = self._call, call
        if call is None:
            return Utterance((Phrase("call.answered"),), "done", urgent=True) if earlier else None
        if call == earlier and now_s - self._called_s < _CALL_EVERY_S:
            return None
        self._called_s = now_s
        return Utterance((Phrase(f"call.{call.cause}"),), urgent=True)

    def _about_parking(self, snapshot: Snapshot) -> Utterance | None:
        """A restart in the night finds the car parked, and says nothing."""
        parked = snapshot.decision.parked
        earlier, self._parked = self._parked, parked
        if earlier in (None, parked):
            return None
        if parked:
            return Utterance((Phrase(how_to_wake(snapshot)),), "park")
        return Utterance((Phrase("woken"),), "done", urgent=True)

    def _about_reason(self, snapshot: Snapshot, view: DriverView, now_s: float) -> Utterance | None:
        kind = snapshot.reason.kind if snapshot.reason else None
        text = "" if kind is None or kind in _UNSPOKEN else Phrase(view.headline).text("en")
        if text in ("", self._told):
            self._told, self._trouble_since_s, self._wait_since_s = text, math.inf, math.inf
            return None
        if kind in _WAITS:
            self._wait_since_s = min(self._wait_since_s, now_s)
            has_lasted = now_s - self._wait_since_s >= _LASTING_WAIT_S
        else:
            self._trouble_since_s, self._wait_since_s = min(self._trouble_since_s, now_s), math.inf
            has_lasted = now_s - self._trouble_since_s >= _LASTING_S
        if snapshot.decision.parked or not (has_lasted or snapshot.decision.gate is State.STOPPED):
            return None
        self._told, self._trouble_since_s, self._wait_since_s = text, math.inf, math.inf
        self._read_out.clear()
        return Utterance((Phrase(view.headline), *self._read_out_new(view)), "low")

    def _about_menu(self, view: DriverView, *, parked: bool) -> Utterance | None:
        stepped, self._steps_done = view.steps_done > self._steps_done, view.steps_done
        offered, self._offer = view.offer != self._offer, view.offer
        earlier, self._headline = self._headline, view.headline
        if view.headline == "held" != earlier:
            return Utterance((Phrase("held"),), "beep")
        if stepped:
            return Utterance((Phrase("step", str(view.steps_done)),), "beep")
        if parked and not view.steps_done:
            return None
        phrases = self._reading_of_offer(view) if offered and view.offer else []
        if view.headline.startswith("choose."):
            phrases += self._read_out_new(view)
        return Utterance(tuple(phrases), (offered and view.offer) or "") if phrases else None

    def _reading_of_offer(self, view: DriverView) -> list[Phrase]:
        """With its word, for someone who has been told of others. Waking keeps to one word."""
        for tile in () if view.steps_done else view.tiles:
            others = {word for _, word in self._read_out} - {tile.word}
            if tile.name == view.offer and tile.word and others:
                return _reading_of(tile)
        return [Phrase(f"item.{view.offer}")]

    def _read_out_new(self, view: DriverView) -> list[Phrase]:
        """The items that have a word of their own, each once between two choices."""
        phrases = []
        for tile in view.tiles:
            if (
                tile.word
                and tile.name != view.offer
                and (tile.name, tile.word) not in self._read_out
            ):
                self._read_out.add((tile.name, tile.word))
                phrases += _reading_of(tile)
        return phrases


def _about_choice(chosen: str | None) -> Utterance | None:
    if chosen in (None, PARK, WAKE, HELP):  # those have sentences of their own
        return None
    return Utterance((Phrase("chosen"), Phrase(f"item.{chosen}")), "high")


def _reading_of(tile: Tile) -> list[Phrase]:
    name = Phrase(f"item.{tile.name}")
    obvious = tile.cue in (None, Phrase("cue.look"), Phrase("cue.word", tile.name))
    return [name, tile.cue] if tile.cue and not obvious else [name]


class Speaker(Listener):
    """Runs the narrator for the pages, and for `console.speak_with`."""

    def __init__(self, daemon: Daemon) -> None:
        self.newest = Utterance(())
        self.count = 0  # of utterances so far
        self.watchers: list[Callable[[], None]] = []  # called after each
        self._daemon = daemon
        self._chosen: str | None = None
        self._changed = asyncio.Event()
        self._waiting: tuple[str, str, bool] | None = None  # text, language, urgent
        self._due = asyncio.Event()

    def say(self, text: str, language: str = "en", *, urgent: bool = False) -> None:
        """On this machine only. Newer words cut older ones short: a late offer would mislead."""
        if text and not (self._waiting and self._waiting[2] and not urgent):
            self._waiting = (text, language, urgent)
            self._due.set()

    def decided(self, decision: Decision, reading: Reading) -> None:
        self._changed.set()

    def happened(self, event: dict[str, Any]) -> None:
        if event["event"] == "choice":
            self._chosen = event["name"]

    async def run(self) -> None:
        """With neither pages nor a program there is nobody to tell, and it returns at once."""
        console = self._daemon.settings.console
        if console.enabled or console.speak_with:
            async with asyncio.TaskGroup() as group:
                group.create_task(self._narrate())
                group.create_task(self._speak())

    async def _narrate(self) -> NoReturn:
        daemon, narrator = self._daemon, Narrator()
        daemon.add_listener(self)
        try:
            while True:
                with suppress(TimeoutError):
                    async with asyncio.timeout(_LOOK_S):
                        await self._changed.wait()
                self._changed.clear()
                snapshot, chosen, self._chosen = daemon.snapshot, self._chosen, None
                view = driver_view(snapshot, daemon.settings)
                if utterance := narrator.follow(snapshot, view, chosen, time.monotonic()):
                    self._utter(utterance)
        finally:
            daemon.remove_listener(self)

    def _utter(self, utterance: Utterance) -> None:
        self.newest, self.count = utterance, self.count + 1
        for watcher in self.watchers:
            watcher()
        if self._daemon.settings.console.speak_with:
            language = language_of(self._daemon.settings)
            text = ", ".join(phrase.text(language) for phrase in utterance.phrases)
            self.say(text.replace("\n", ". "), language, urgent=utterance.urgent)

    async def _speak(self) -> NoReturn:
        while True:
            await self._due.wait()
            self._due.clear()
            waiting, self._waiting = self._waiting, None
            if waiting and (program := self._daemon.settings.console.speak_with):
                text, language, urgent = waiting
                names_voice = Path(program).name in _TAKE_VOICE_FLAG and language != "en"
                command = [program, "-v", language, text] if names_voice else [program, text]
                cut_short = None if urgent else self._due
                cause = await run_program(
                    command, {"BCI_LANGUAGE": language}, _LONGEST_S, cut_short
                )
                trouble = cause and f"console.speak_with cannot speak through {program}: it {cause}"
                self._daemon.warn("speaker", trouble)
