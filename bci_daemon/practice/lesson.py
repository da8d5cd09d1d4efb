"""The course in a terminal."""

import asyncio
import sys
from collections.abc import Callable
from typing import NoReturn

from rich.console import Console, RenderableType
from rich.live import Live
from rich.text import Text

from bci_daemon.car.maze import MAZE
from bci_daemon.car.simulated import SimulatedCar
from bci_daemon.errors import UserError
from bci_daemon.pipeline.control.gate import State
from bci_daemon.practice.course import Attempt, Course
from bci_daemon.practice.driver import SimulatedDriver, move_towards
from bci_daemon.service.daemon import Daemon
from bci_daemon.service.status_text import gate_line
from bci_daemon.sources.simulated import person_behind
from bci_daemon.terminal.dashboard import dashboard
from bci_daemon.terminal.floor import Floor
from bci_daemon.terminal.keys import keys_to
from bci_daemon.vocabulary import REST, SELECT, STOP

_LOOK_S = 0.1
_BREATH_S = 1.0


class Lesson:
    def __init__(self, daemon: Daemon, car: SimulatedCar) -> None:
        self._daemon = daemon
        self._car = car
        self._course = Course(daemon)
        self._driver = SimulatedDriver(daemon)
        self._simulated = person_behind(daemon.source) is not None
        self._terminal = Console(highlight=False)
        self._told = ""
        self._offer: str | None = None
        self._restart()

    @property
    def summary(self) -> str:
        attempt = self._attempt
        outcome = "Finished" if attempt.finished else "Left"
        return f"{outcome}: {_score(attempt)}.{' The EEG was simulated.' * self._simulated}"

    @property
    def _attempt(self) -> Attempt:
        return self._course.attempt or Attempt()

    async def run(self, daemon: Daemon) -> None:
        """Returns at the last flag."""
        daemon.add_listener(self._driver)
        with keys_to(self._pressed):
            if self._terminal.is_terminal:
                with Live(console=self._terminal, auto_refresh=False) as live:
                    await self._follow(lambda: live.update(self._picture(), refresh=True))
            else:
                await self._follow(self._print)

    async def drive_unattended(self, daemon: Daemon) -> NoReturn:
        """With nobody at the keys, a simulated person finds the way alone."""
        while True:
            await asyncio.sleep(_LOOK_S)
            person, decision = person_behind(daemon.source), daemon.decision
            if person and person.thinking == decision.intent == REST and decision.command == STOP:
                flag = MAZE.flags[min(self._attempt.flags_reached, len(MAZE.flags) - 1)]
                move = move_towards(self._car.pose, flag)
                if decision.gate is State.ARMED and decision.offer in (None, move):
                    await asyncio.sleep(0 if decision.offer else _BREATH_S)
                    self._think(move)

    async def _follow(self, show: Callable[[], None]) -> None:
        while not self._attempt.finished:
            show()
            if (offer := self._daemon.decision.offer) not in (None, self._offer):
                self._terminal.bell()
            self._offer = offer
            await asyncio.sleep(_LOOK_S)
        show()

    def _restart(self) -> None:
        self._course.start()
        self._floor = Floor(centre=(1.2, 0.8), width_m=4.0)

    def _pressed(self, key: str) -> None:
        if key == "q":
            self._daemon.shut_down()
        elif key == "r":
            self._restart()
        elif self._simulated:
            self._think(key)

    def _think(self, command: str) -> None:
        words = {meaning: word for word, meaning in self._driver.meanings.items()}
        if word := words.get(command) or (set(words) <= {REST, STOP, SELECT} and words.get(SELECT)):
            self._driver.think(word)

    def _picture(self) -> RenderableType:
        reached = self._attempt.flags_reached
        marks = [
            ((flag.real, flag.imag), str(number))
            for number, flag in enumerate(MAZE.flags, 1)
            if number > reached
        ]
        keys = f"{'arrows think   ' * self._simulated}r restart   q quit"
        footer = Text.assemble((_score(self._attempt), "bold"), "   ", (keys, "dim"))
        floor = self._floor.draw(
            self._car.pose, [((a.real, a.imag), (b.real, b.imag)) for a, b in MAZE.walls], marks
        )
        return dashboard("bci practice: a simulated car", floor, self._daemon.status(), footer)

    def _print(self) -> None:
        status, attempt = self._daemon.status(), self._attempt
        news = f"{gate_line(status)}; car: {status['command']}; {_counts(attempt)}"
        if news != self._told:
            self._told = news
            print(f"{attempt.elapsed_s:5.1f} s  {news}", file=sys.stderr, flush=True)


def check_steerable(commands: set[str]) -> None:
    travels, turns = commands & {"forward", "backward"}, commands & {"left", "right"}
    if not (travels and turns) and commands - {REST, STOP} != {SELECT}:
        raise UserError(
            f"The course needs a way forward and a turn, and this model has only "
            f"{', '.join(sorted(commands - {REST}))}",
            "Give a word another meaning in steering.words, such as `left: forward`.",
        )


def _counts(attempt: Attempt) -> str:
    collisions = f"{attempt.collisions} collision{'' if attempt.collisions == 1 else 's'}"
    return f"{attempt.flags_reached} of {len(MAZE.flags)} flags, {collisions}"


def _score(attempt: Attempt) -> str:
    return f"{attempt.elapsed_s:.1f} s, {_counts(attempt)}"
