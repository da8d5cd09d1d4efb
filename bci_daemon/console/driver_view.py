"""What the driver is shown and told, as keys of `page/phrases.json` and so in no one language."""

import json
from dataclasses import dataclass, replace
from functools import cache
from pathlib import Path
from typing import NamedTuple

from bci_daemon.config.schema import Settings
from bci_daemon.paradigms import Definition, Stimulus, definition_of
from bci_daemon.pipeline.control.menu import PARK, WAKE, Menu, MenuItem
from bci_daemon.pipeline.decoding.card import Card
from bci_daemon.pipeline.decoding.flashes import DARK_SCREEN
from bci_daemon.reasons import Kind
from bci_daemon.service.snapshot import Snapshot
from bci_daemon.vocabulary import COMMANDS, KEYS, MOVES, SELECT, STOP, WORDS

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
    flashes_as: str | None = None  # the key, while it is to flash


@dataclass(frozen=True, slots=True)
class DriverView:
    headline: str  # a phrase of two lines: how things stand, and what to do
    tiles: tuple[Tile, ...]
    offer: str | None
    offer_left: float | None  # the share of the offer's time that remains
    steps_done: int
    steps_needed: int


def language_of(settings: Settings) -> str:
    return settings.console.language or settings.calibration.language or "en"


def driver_view(snapshot: Snapshot, settings: Settings) -> DriverView:
    decision, card = snapshot.decision, snapshot.model.card if snapshot.model else None
    manner = _manner(definition_of(card.paradigm)) if card else "word"
    guided = settings.steering.mode == "guided"
    permitted = snapshot.is_armed
    if permitted:
        menu = decision.menu if guided else _plain_menu(snapshot, settings)
    else:  # help can still be called, but not by a light on the screen, since those are off
        needs_screen = manner == "count" or (manner == "look" and not settings.calibration.leds)
        menu = Menu() if needs_screen else decision.menu
    shown = [item for item in menu.items if item.via is None]
    # The first steps of waking lead to help as well, but one light is enough for them.
    owners = {item.think: item.name for item in reversed(shown)}
    tiles = []
    for item in shown:
        word = item.think if owners[item.think] == item.name else None
        cue = cue_for(word, card, settings) if word else None
        flicker_hz = card.flicker_hz.get(word) if card and word else None
        behind = tuple(other.name for other in menu.items if other.via == item.name)
        tiles.append(Tile(item.name, word, cue, flicker_hz, behind))
    if card and card.flashes and permitted:
        tiles = _as_keys(tiles, snapshot, menu, guided=guided)
    left_s, whole_s = menu.offer_left_s, menu.offer_s
    return DriverView(
        headline=_headline(snapshot, menu, manner),
        tiles=tuple(tiles),
        offer=menu.offer,
        offer_left=round(left_s / whole_s, 3) if left_s is not None and whole_s else None,
        steps_done=menu.steps_done,
        steps_needed=menu.steps_needed,
    )


def _as_keys(tiles: list[Tile], snapshot: Snapshot, menu: Menu, *, guided: bool) -> list[Tile]:
    """Keys flash on while they get nothing, as in calibration: that is how rest is heard."""
    if menu.steps_needed:  # a pattern begins with one key
        tiles = tiles if menu.steps_done else tiles[:1]
    elif guided:
        on_offer = {tile.name: tile for tile in tiles}
        tiles = [on_offer.get(key, Tile(key, None, None, None, ())) for key in KEYS]
    trouble = snapshot.headset.trouble
    if trouble and trouble.kind not in DARK_SCREEN:  # so a clench ends flashes, as it does flicker
        return tiles
    return [replace(tile, flashes_as=PARK if tile.name == WAKE else tile.name) for tile in tiles]


def how_to_wake(snapshot: Snapshot) -> str:
    return "parked.count" if snapshot.model and snapshot.model.card.flashes else "reason.parked"


def _headline(snapshot: Snapshot, menu: Menu, manner: str) -> str:
    if snapshot.reason and snapshot.reason.kind is Kind.PARKED:
        return how_to_wake(snapshot)
    if snapshot.reason:
        return f"reason.{snapshot.reason.kind.key}"
    if menu.held:
        return "held"
    if snapshot.decision.command != STOP:
        info = snapshot.headset.info  # the brake needs EEG
        return "moving" if info and info.headset_commands else "moving_with_brake"
    can_choose = menu.offer or any(item.think for item in menu.items)
    return f"choose.{manner if can_choose else 'wait'}"


def _plain_menu(snapshot: Snapshot, settings: Settings) -> Menu:
    """Stepping and holding have no menu of their own: each word has its one meaning."""
    offer = snapshot.decision.offer
    words = {command: word for word, command in snapshot.vote.meanings.items()}
    thoughts: dict[str, str | None] = {}
    if SELECT in words and not words.keys() & MOVES:
        thoughts = {
            move: words[SELECT] if move == offer else None for move in settings.steering.scan
        }
    thoughts |= {command: word for command, word in words.items() if command in (*MOVES, STOP)}
    # In trouble no word counts and the lights go out, so a clench is also a way to end them.
    heard = snapshot.headset.trouble is None
    items = (MenuItem(name, word if heard else None) for name, word in thoughts.items())
    return Menu(tuple(items), offer)


def _manner(paradigm: Definition) -> str:
    if paradigm.stimulus is Stimulus.FLASHES:
        return "count"
    if paradigm.has_lights:
        return "look"
    if paradigm.closes_eyes:
        return "eyes"
    return "word" if paradigm.uses_words else "imagine"


def cue_for(word: str, card: Card | None, settings: Settings) -> Phrase:
    """What the person did for this word in calibration. A translation would be another thought."""
    if card is None:  # the headset sends commands of its own
        return Phrase("cue.word", word)
    paradigm = definition_of(card.paradigm)
    if (manner := _manner(paradigm)) in ("look", "count", "eyes"):
        return Phrase(f"cue.{manner}")
    if card.switch_words:
        word = card.switch_words[0]
    label = card.labels.get(word, word)
    if task := card.tasks.get(word):
        return (
            Phrase(f"cue.task.{task}", label) if task in paradigm.tasks else Phrase("cue.own", task)
        )
    if manner == "imagine":
        return Phrase(f"cue.imagine.{label}") if label in COMMANDS else Phrase("cue.own", label)
    if card.levels is None and not card.labels:  # from the first release, which stored no labels
        own = {command: text for text, command in settings.calibration.words.items()}
        label = (WORDS.get(settings.calibration.language or "en", {}) | own).get(word, word)
    return Phrase("cue.word", label)
