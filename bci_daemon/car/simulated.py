"""A car on an endless floor, which keeps the same lease as the real one."""

import asyncio
import math
import time
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import NoReturn

from bci_daemon.car.base import LEASE_S, NOT_CONNECTED, Car, CarStatus, bounded_wheels

FULL_SPEED_M_PER_S = 0.5
# With the wheels at full speed in opposite directions. The default step is then a quarter turn.
FULL_TURN_RAD_PER_S = (math.pi / 2) / (0.5 * 0.6)


@dataclass(frozen=True, slots=True)
class Pose:
    x_m: float = 0.0
    y_m: float = 0.0
    heading_rad: float = 0.0  # anticlockwise from the x axis, never wrapped
    left: float = 0.0  # each wheel's present speed, from -1 to 1
    right: float = 0.0

    def after(self, duration_s: float) -> "Pose":
        """Where these wheel speeds lead: along the chord of their arc."""
        arc_m = FULL_SPEED_M_PER_S * (self.left + self.right) / 2 * duration_s
        half_turn_rad = FULL_TURN_RAD_PER_S * (self.right - self.left) / 4 * duration_s
        chord_m = arc_m * (math.sin(half_turn_rad) / half_turn_rad if half_turn_rad else 1.0)
        return replace(
            self,
            x_m=self.x_m + chord_m * math.cos(self.heading_rad + half_turn_rad),
            y_m=self.y_m + chord_m * math.sin(self.heading_rad + half_turn_rad),
            heading_rad=self.heading_rad + 2 * half_turn_rad,
        )


class SimulatedCar(Car):
    """It cannot be lost, and so obeys from the start, without being opened."""

    simulated = True

    def __init__(self, clock: Callable[[], float] = time.monotonic) -> None:
        self._clock = clock
        self._connected = True
        self._armed = self._stop_pressed = False
        self._ordered = Pose()  # at the last order
        self._ordered_s = clock()

    @property
    def pose(self) -> Pose:
        elapsed_s = self._clock() - self._ordered_s
        pose = self._ordered.after(min(elapsed_s, LEASE_S))
        return pose if elapsed_s < LEASE_S else replace(pose, left=0.0, right=0.0)

    def place(self, x_m: float, y_m: float, heading_rad: float) -> None:
        """Put the car down somewhere, standing still."""
        self._ordered = Pose(x_m, y_m, heading_rad)

    def press_stop(self) -> None:
        self._stop_pressed = True
        self.set_armed(False)

    async def open(self) -> None:
        self.set_armed(False)
        self._connected = True

    async def watch(self) -> NoReturn:
        while True:
            await asyncio.Event().wait()

    async def close(self) -> None:
        self.set_armed(False)
        self._connected = False

    def status(self) -> CarStatus:
        trouble = None if self._connected else NOT_CONNECTED
        return CarStatus(trouble, self._stop_pressed)

    def set_armed(self, armed: bool) -> None:
        self._armed = armed and self._connected and not self._stop_pressed
        if not self._armed:
            self.halt()

    def drive(self, left: float, right: float) -> None:
        if self._armed:
            self._order(*bounded_wheels(left, right))

    def halt(self) -> None:
        self._order(0.0, 0.0)

    def clear_stop(self) -> None:
        self._stop_pressed = False

    def _order(self, left: float, right: float) -> None:
        self._ordered = replace(self.pose, left=left, right=right)
        self._ordered_s = self._clock()
