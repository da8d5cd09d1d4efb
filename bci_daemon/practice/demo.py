"""What the simulated person does in `bci demo`. A script's caption tells what that is now."""

import asyncio
from collections.abc import Callable, Sequence
from contextlib import suppress

from bci_daemon.car.maze import MAZE
from bci_daemon.car.simulated import SimulatedCar
from bci_daemon.pipeline.control.menu import PARK, WAKE
from bci_daemon.practice.course import Course
from bci_daemon.practice.driver import SimulatedDriver
from bci_daemon.service.daemon import Daemon
from bci_daemon.vocabulary import REST, STOP

_LOOK_S = 0.1
_GIVE_UP_S = 8.0  # on one word of a route
_PAUSE_S = 1.5  # after a word, and at the end
_PARKED_S = 3.0


class MazeScript:
    """They drive to the first flag, park, wake the car, and drive on to the last."""

    def __init__(self, course: Course) -> None:
        self.caption = "Driving to the first flag"
        self._course = course
        self._woke = False

    @property
    def summary(self) -> str:
        return f"{self._course.summary}{' The car was parked and woken on the way.' * self._woke}"

    async def play(self, daemon: Daemon) -> None:
        driver = SimulatedDriver(daemon)
        daemon.add_listener(driver)
        try:
            await driver.drive_to(MAZE.flags[0])
            self.caption = "Parking, to rest"
            await driver.choose(PARK)
            self.caption = "Resting"
            await asyncio.sleep(_PARKED_S)
            self.caption = "Waking the car"
            await driver.choose(WAKE)
            self.caption, self._woke = "Driving to the last flag", True
            await driver.drive_to(MAZE.flags[-1])
            self.caption = "Arrived"
            await asyncio.sleep(_PAUSE_S)
        except asyncio.CancelledError:
            self.caption = "The script has stopped"
            raise
        finally:
            daemon.remove_listener(driver)


class RouteScript:
    """They say each word of a route inwardly, and each buys one step."""

    def __init__(self, route: Sequence[str]) -> None:
        self.caption = f"The route: {', '.join(route)}"
        self._route = route
        self._followed: list[bool] = []

    @property
    def summary(self) -> str:
        return f"The car followed {sum(self._followed)} of {len(self._followed)} words."

    async def play(self, daemon: Daemon) -> None:
        driver = SimulatedDriver(daemon)
        daemon.add_listener(driver)
        try:
            for word in self._route:
                await self._say(word, driver, daemon)
        finally:
            driver.rest()
            daemon.remove_listener(driver)

    async def _say(self, word: str, driver: SimulatedDriver, daemon: Daemon) -> None:
        await _until(lambda: not daemon.snapshot.decision.reason)
        driver.think(word, _GIVE_UP_S)
        with suppress(TimeoutError):
            moved = _until(lambda: daemon.snapshot.decision.command != STOP)
            await asyncio.wait_for(moved, _GIVE_UP_S)
        move = daemon.snapshot.decision.command
        self._followed.append(move == word)
        await _until(lambda: daemon.snapshot.decision.command == STOP)
        await _until(lambda: daemon.snapshot.decision.intent == REST)
        assert isinstance(daemon.car, SimulatedCar)
        pose = daemon.car.pose
        place = f"now at x {pose.x_m:+z.2f} m, y {pose.y_m:+z.2f} m"
        self.caption = f"said {word:<8}  car: {move:<8}  {place}"
        await asyncio.sleep(_PAUSE_S)


async def _until(condition: Callable[[], bool]) -> None:
    while not condition():
        await asyncio.sleep(_LOOK_S)
