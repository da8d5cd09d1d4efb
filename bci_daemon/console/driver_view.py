"""What the driver is shown and told, as keys of `page/phrases.json` and so in no one language."""

import json
from dataclasses import dataclass
from functools import cache
from pathlib import Path
from typing import NamedTuple

from bci_daemon.config.schema import Settings
from bci_daemon.paradigms import Definition, definition_of
from bci_daemon.pipeline.control.gate import State
from bci_daemon.pipeline.control.menu import Menu, MenuItem
from bci_daemon.reasons import Kind
from bci_daemon.service.snapshot import Snapshot
from bci_daemon.vocabulary import COMMANDS, MOVES, SELECT, STOP, WORDS

_TABLE = Path(__file__).with_name("page") / "phrases.json"


class Phrase(NamedTuple):
    key: str
    filler: str = ""  # the person's own text, which takes the place of {} and is not translated

    def text(self, language: str) -> str:
        entry = phrase_table().get(self.key, {language: self.key})
        if isinstance(entry, str):
            return Phrase(entry, self.filler).text(language)
        return entry[language].replace("{}", self.filler)


@cache
def phrase_table() -> dict[str, dict[str, str] | str]:
    """Each key has its text by language, or names another key whose text it shares."""
    table: dict[str, dict[str, str] | str] = json.loads(_TABLE.read_bytes())
    return table


@dataclass(frozen=True, slots=True)
class Tile:
    """One item of the menu."""

    name: str
    word: str | None  # the model's word that gets it now
    cue: Phrase | None  # how the person gives that word
    flicker_hz: float | None
    leads_to: tuple[str, ...]  # the items that lie behind this one


@dataclass(frozen=True, slots=True)
class DriverView:
    headline: str  # a phrase of two lines: how things stand, and what to do
    tiles: tuple[Tile, ...]  # none while a helper does not permit driving
    offer: str | None
    offer_left: float | None  # the share of the offer's time that remains
    steps_done: int
    steps_needed: int


def language_of(settings: Settings) -> str:
    return settings.calibration.language or "en"


def driver_view(snapshot: Snapshot, settings: Settings) -> DriverView:
    permitted = snapshot.decision.gate in (State.ARMED, State.HOLDING)
    menu = _menu(snapshot, settings) if permitted else Menu()
    card = snapshot.model.card if snapshot.model else None
    manner = _manner(definition_of(card.paradigm)) if card else "word"
    shown = [item for item in menu.items if not getattr(item, "via", None)]
    # The first steps of waking lead to help as well, but one light is enough for them.
    owners = {item.think: item.name for item in reversed(shown)}
    tiles = []
    for item in shown:
        word = item.think if owners[item.think] == item.name else None
        cue = _cue(word, manner, settings) if word else None
        flicker_hz = card.flicker_hz.get(word) if card and word else None
        behind = tuple(
            other.name for other in menu.items if getattr(other, "via", None) == item.name
        )
        tiles.append(Tile(item.name, word, cue, flicker_hz, behind))
    if snapshot.reason:
        headline = f"reason.{snapshot.reason.kind.key}"
    elif getattr(menu, "held", None):
        headline = "held"
    elif snapshot.decision.command != STOP:
        headline = "moving"
    else:
        headline = f"choose.{manner if any(tile.word for tile in tiles) else 'wait'}"
    left_s, whole_s = menu.offer_left_s, menu.offer_s
    offer_left = round(left_s / whole_s, 3) if left_s is not None and whole_s else None
    return DriverView(
        headline, tuple(tiles), menu.offer, offer_left, menu.steps_done, menu.steps_needed
    )


def _menu(snapshot: Snapshot, settings: Settings) -> Menu:
    """Stepping and holding have no menu of their own: each word has its one meaning."""
    decision = snapshot.decision
    if settings.steering.mode not in ("step", "hold"):
        return decision.menu
    # The lights go out on the brake, which is the quickest way that the person has to end them.
    braking = snapshot.reason is not None and snapshot.reason.kind is Kind.CLENCH
    heard = not braking and snapshot.headset.info is not None
    words = {command: word for word, command in snapshot.vote.meanings.items()}
    thoughts: dict[str, str | None] = {}
    if SELECT in words and not words.keys() & MOVES:
        scan = settings.steering.scan
        thoughts = {move: words[SELECT] if move == decision.offer else None for move in scan}
    thoughts |= {command: word for command, word in words.items() if command in (*MOVES, STOP)}
    items = (MenuItem(name, word if heard else None) for name, word in thoughts.items())
    return Menu(tuple(items), decision.offer)


def _manner(paradigm: Definition) -> str:
    if paradigm.has_lights:
        return "look"
    if paradigm.closes_eyes:
        return "eyes"
    return "word" if paradigm.uses_words else "imagine"


def _cue(word: str, manner: str, settings: Settings) -> Phrase:
    """A word is shown as it was in calibration, since its translation is another thought."""
    calibration = settings.calibration
    if manner in ("look", "eyes"):
        return Phrase(f"cue.{manner}")
    if manner == "imagine" and word in COMMANDS:
        return Phrase(f"cue.imagine.{word}")
    own = {command: text for text, command in calibration.words.items()}
    known = WORDS.get(calibration.language or "en", {}) | own
    return Phrase("cue.word", known.get(word, word))
