"""Makes the simulated person think: on a key, or by reading the menu as a real driver does.

The daemon still sees only their EEG.
"""

import asyncio
import cmath
import math
from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import NamedTuple

from bci_daemon.car.maze import MAZE
from bci_daemon.car.simulated import Pose, SimulatedCar
from bci_daemon.errors import UserError
from bci_daemon.pipeline.control.menu import WAKE, MenuItem
from bci_daemon.pipeline.decoding.decoders import Reading
from bci_daemon.pipeline.pipeline import Decision
from bci_daemon.pipeline.signal.blocks import ticks
from bci_daemon.service.daemon import Daemon
from bci_daemon.service.listener import Listener
from bci_daemon.sources.person import SimulatedPerson
from bci_daemon.sources.simulated import person_behind
from bci_daemon.vocabulary import REST, SELECT, STOP

_THOUGHT_S = 3.0  # on a key
_GIVE_UP_S = 6.0  # on a thought from the menu, before resting and trying again
_SLOWER_BY_KEYS = 3  # a flashing key has to wait for its turns
_READING_S = 0.5  # the menu takes a quicker answer for one that was begun before the prompt
_PAUSE_S = 0.5  # between two efforts
_LOOK_AHEAD_M = 0.5  # to the point in the middle of the corridor that the driver aims at
_BACKING_COST_RAD = 0.5  # turning round is better than backing blindly

# What the commands do in the modes that have no menu.
_PLAIN_MOVES = (
    MenuItem("forward", turn_deg=0, travel_m=1),
    MenuItem("left", turn_deg=90, travel_m=0),
    MenuItem("right", turn_deg=-90, travel_m=0),
    MenuItem("backward", turn_deg=0, travel_m=-1),
)


class _Goal(NamedTuple):
    pick: Callable[[Sequence[MenuItem]], MenuItem | None]
    is_reached: Callable[[Decision], bool]
    reached: asyncio.Event


class SimulatedDriver(Listener):
    """It counts decisions, so it keeps the samples' time.

    Every thought ends by itself, so a page that dies leaves nobody thinking "forward".
    """

    def __init__(self, daemon: Daemon) -> None:
        self._daemon = daemon
        self._goal: _Goal | None = None
        self._thought_ticks = self._pause_ticks = 0  # that are left
        self._prompted_ticks = 0  # for which the menu has asked for a word
        self._moving = False

    @property
    def meanings(self) -> dict[str, str]:
        """Each word that is being decoded, with its command."""
        return self._daemon.snapshot.vote.meanings

    def word_for(self, command: str) -> str | None:
        """With a single switch, that is the word for everything."""
        words = {meaning: word for word, meaning in self.meanings.items()}
        is_switch = set(words) <= {REST, STOP, SELECT}
        return words.get(command) or (words.get(SELECT) if is_switch else None)

    def think(self, word: str, duration_s: float = _THOUGHT_S) -> None:
        """For that long, or until it has chosen something."""
        if word not in self.meanings:
            raise UserError(f"The model has no word {word!r}", "Use one of the model's words.")
        self._person().think(word)
        model = self._daemon.snapshot.model
        slowness = _SLOWER_BY_KEYS if model and model.card.flashes else 1
        self._thought_ticks = ticks(duration_s * slowness)

    def rest(self) -> None:
        if person := person_behind(self._daemon.source):
            person.think(REST)
        self._thought_ticks = 0

    async def choose(self, name: str) -> None:
        """Get that item of the menu, such as park, wake or help, however many thoughts it takes."""
        await self._pursue(
            lambda items: next((item for item in items if item.name == name), None),
            lambda decision: decision.chosen == name,
        )

    async def drive_to(self, place: complex = MAZE.flags[-1]) -> None:
        """Through the maze, until the car stands in the cell of that place."""
        car = self._daemon.car
        assert isinstance(car, SimulatedCar), "only the simulated car has a known place"

        def pick(items: Sequence[MenuItem]) -> MenuItem | None:
            wake = next((item for item in items if item.name == WAKE), None)
            return wake or _best_move(items, car.pose, place)

        await self._pursue(
            pick, lambda _: not self._moving and MAZE.in_one_cell(car.pose.place, place)
        )

    def decided(self, decision: Decision, reading: Reading) -> None:
        was_moving, self._moving = self._moving, decision.command != STOP
        # In hold mode a key's thought goes on, since the car moves only while it lasts.
        holds = self._daemon.settings.steering.mode == "hold" and not self._goal
        succeeded = decision.chosen or (self._moving and not was_moving and not holds)
        if self._goal and self._goal.is_reached(decision):
            self._goal.reached.set()
            self._goal = None
        if self._thought_ticks == 1 or (self._thought_ticks and succeeded):
            self.rest()
            self._pause_ticks = ticks(_PAUSE_S)
        elif self._thought_ticks:
            self._thought_ticks -= 1
        elif self._moving:
            self._pause_ticks = ticks(_PAUSE_S)
        elif self._pause_ticks:
            self._pause_ticks -= 1
        if self._goal and not (self._pause_ticks or self._moving):
            self._follow_menu(self._goal, decision)
        else:
            self._prompted_ticks = 0

    def _follow_menu(self, goal: _Goal, decision: Decision) -> None:
        has_menu = self._daemon.settings.steering.mode == "guided"
        item = goal.pick(decision.menu.items if has_menu else self._plain_menu(decision))
        word = item.think if item else None
        self._prompted_ticks = self._prompted_ticks + 1 if word else 0
        if word:
            if word != self._person().thinking and self._prompted_ticks > ticks(_READING_S):
                self.think(word, _GIVE_UP_S)
        # Late in an offer, the menu asks for no new thought, but one that has begun still counts.
        elif not (item and decision.menu.offer == (item.via or item.name)):
            self.rest()

    def _plain_menu(self, decision: Decision) -> list[MenuItem]:
        blocked = "forward" if self._daemon.snapshot.car.status.obstacle else None
        ready = not decision.reason and (self._thought_ticks or decision.intent == REST)
        return [
            replace(move, think=word if ready and decision.offer in (None, move.name) else None)
            for move in _PLAIN_MOVES
            if (word := self.word_for(move.name)) and move.name != blocked
        ]

    async def _pursue(
        self,
        pick: Callable[[Sequence[MenuItem]], MenuItem | None],
        is_reached: Callable[[Decision], bool],
    ) -> None:
        self._person()
        self._goal = goal = _Goal(pick, is_reached, asyncio.Event())
        try:
            await goal.reached.wait()
        finally:
            self._goal = None
            if self._thought_ticks:
                self.rest()

    def _person(self) -> SimulatedPerson:
        if person := person_behind(self._daemon.source):
            return person
        raise UserError("Only a simulated person can be told to think", "Set `source: sim`.")


def _best_move(items: Sequence[MenuItem], pose: Pose, goal: complex) -> MenuItem | None:
    """The one that sets off most nearly along the way to the goal."""
    here, *onward = MAZE.route(pose.place, goal)
    way = (onward[0] - here) / MAZE.cell_m if onward else goal - pose.place
    aside_m = ((pose.place - here) / way).imag if onward else 0.0
    off_rad = cmath.phase(way * complex(_LOOK_AHEAD_M, -aside_m)) - pose.heading_rad

    def cost_rad(move: MenuItem) -> float:
        backs = (move.travel_m or 0) < 0
        missed_rad = off_rad - math.radians(move.turn_deg or 0) - math.pi * backs
        return abs(math.remainder(missed_rad, math.tau)) + _BACKING_COST_RAD * backs

    return min((item for item in items if item.turn_deg is not None), key=cost_rad, default=None)
