"""A simulated person says a route's words inwardly, and the real pipeline drives on their EEG."""

import asyncio
from collections.abc import Callable, Sequence
from contextlib import suppress
from typing import NoReturn

from rich.console import Console
from rich.live import Live
from rich.text import Text

from bci_daemon.car.simulated import SimulatedCar
from bci_daemon.pipeline.control.gate import State
from bci_daemon.service.daemon import Daemon
from bci_daemon.sources.person import SimulatedPerson
from bci_daemon.terminal.dashboard import dashboard
from bci_daemon.terminal.floor import Floor
from bci_daemon.vocabulary import REST, STOP

_LOOK_S = 0.1
_GIVE_UP_S = 8.0  # on one word
_PAUSE_S = 1.5  # between words


class Demo:
    """The person watches the car, as a real one would. The daemon sees only their EEG."""

    def __init__(self, route: Sequence[str], person: SimulatedPerson, car: SimulatedCar) -> None:
        self._route = route
        self._person = person
        self._car = car
        self._moves: list[str] = []  # the first for each word so far; stop if there was none
        self._terminal = Console(highlight=False)

    @property
    def summary(self) -> str:
        followed = sum(word == move for word, move in zip(self._route, self._moves, strict=False))
        return (
            f"The car followed {followed} of {len(self._moves)} words.\n"
            "This EEG was simulated, and is far easier to decode than real inner speech."
        )

    async def speak(self, daemon: Daemon) -> None:
        for word in self._route:
            await _until(lambda: daemon.decision.gate is State.ARMED)
            self._person.think(word)
            with suppress(TimeoutError):
                await asyncio.wait_for(_until(lambda: daemon.decision.command != STOP), _GIVE_UP_S)
            self._moves.append(daemon.decision.command)
            self._person.think(REST)
            await _until(lambda: (daemon.decision.command, daemon.decision.intent) == (STOP, REST))
            await asyncio.sleep(_PAUSE_S)
            if not self._terminal.is_terminal:
                pose = self._car.pose
                place = f"now at x {pose.x_m:+z.2f} m, y {pose.y_m:+z.2f} m"
                print(f"said {word:<8}  car: {self._moves[-1]:<8}  {place}", flush=True)

    async def draw(self, daemon: Daemon) -> NoReturn:
        floor = Floor(centre=(0.3, 0.15), width_m=1.2)
        if not self._terminal.is_terminal:
            print("A simulated person drives a simulated car.", flush=True)
            await asyncio.Event().wait()
        with Live(console=self._terminal, auto_refresh=False) as live:
            while True:
                title = "bci demo: a simulated person and car"
                view = dashboard(title, floor.draw(self._car.pose), daemon.status(), self._footer())
                live.update(view, refresh=True)
                await asyncio.sleep(_LOOK_S)

    def _footer(self) -> Text:
        styles = [
            "green" if word == move else "red strike"
            for word, move in zip(self._route, self._moves, strict=False)
        ]
        styles.append("bold reverse" if self._person.thinking != REST else "dim")
        styles += ["dim"] * len(self._route)
        words = (Text(word, style) for word, style in zip(self._route, styles, strict=False))
        return Text("Said inwardly: ") + Text(" ").join(words)


async def _until(condition: Callable[[], bool]) -> None:
    while not condition():
        await asyncio.sleep(_LOOK_S)
