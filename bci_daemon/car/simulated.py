"""A simulated car, with the real one's lease, rules, slow sonars and inexact motors."""

import asyncio
import math
import random
import time
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import NoReturn

from bci_daemon.car.base import LEASE_S, MAX_DUTY, NOT_CONNECTED, Car, CarStatus, bounded_wheels
from bci_daemon.car.maze import Maze
from bci_daemon.stream import Echo, Ranges

RADIUS_M = 0.1
FULL_SPEED_M_PER_S = 0.5
# With the wheels at full speed in opposite directions. The default step is then a quarter turn.
FULL_TURN_RAD_PER_S = (math.pi / 2) / (0.5 * 0.6)
SONAR_BEARINGS_RAD = {"front": 0.0, "left": math.pi / 2, "right": -math.pi / 2}

# As in the firmware.
_PING_EVERY_S = 0.06
_PING_ORDER = ("front", "left", "front", "right")
_OBSTACLE_M = 0.25

# A cheap car's errors.
_MAX_IMBALANCE = 0.02  # one motor is stronger, and the other weaker, by up to this share
_MOVE_SPREAD = 0.08  # the standard deviation of a move's length, as a share of it
_RANGE_SPREAD_M = 0.01
_LOST_ECHO_SHARE = 0.03
_SONAR_NEAREST_M, _SONAR_FARTHEST_M = 0.02, 4.0


@dataclass(frozen=True, slots=True)
class Pose:
    x_m: float = 0.0
    y_m: float = 0.0
    heading_rad: float = 0.0  # anticlockwise from the x axis, never wrapped
    left: float = 0.0  # each wheel's present duty, from -1 to 1
    right: float = 0.0

    @property
    def place(self) -> complex:
        return complex(self.x_m, self.y_m)

    def after(self, duration_s: float, gains: tuple[float, float]) -> "Pose":
        """Where the wheels lead, each as strong as its gain: along the chord of their arc."""
        left, right = self.left * gains[0], self.right * gains[1]
        arc_m = FULL_SPEED_M_PER_S * (left + right) / 2 * duration_s
        half_turn_rad = FULL_TURN_RAD_PER_S * (right - left) / 4 * duration_s
        chord_m = arc_m * (math.sin(half_turn_rad) / half_turn_rad if half_turn_rad else 1.0)
        return Pose(
            self.x_m + chord_m * math.cos(self.heading_rad + half_turn_rad),
            self.y_m + chord_m * math.sin(self.heading_rad + half_turn_rad),
            self.heading_rad + 2 * half_turn_rad,
            self.left,
            self.right,
        )


class _Sonars:
    """Three that take turns, and the firmware's judgement of what is ahead."""

    def __init__(self, rng: random.Random | None) -> None:
        self.obstacle = False
        self._rng = rng
        self._heard: dict[str, tuple[float | None, float]] = {}  # the range, and when

    def ping(self, side: str, pose: Pose, maze: Maze | None, now_s: float) -> None:
        direction_rad = pose.heading_rad + SONAR_BEARINGS_RAD[side]
        echo_m = maze.echo_m(pose.place, direction_rad) if maze else None
        range_m = None if echo_m is None else self._measured_m(echo_m - RADIUS_M)
        if side == "front":
            if range_m is not None:
                self.obstacle = range_m < _OBSTACLE_M
            elif self._heard.get(side, (None,))[0] is None:
                self.obstacle = False
        self._heard[side] = (range_m, now_s)

    def ranges(self, now_s: float) -> Ranges:
        heard = self._heard.items()
        return Ranges(**{side: Echo(range_m, now_s - at_s) for side, (range_m, at_s) in heard})

    def _measured_m(self, range_m: float) -> float | None:
        if self._rng:
            if self._rng.random() < _LOST_ECHO_SHARE:
                return None
            range_m = self._rng.gauss(range_m, _RANGE_SPREAD_M)
        return round(max(range_m, _SONAR_NEAREST_M), 3) if range_m < _SONAR_FARTHEST_M else None


class SimulatedCar(Car):
    """It cannot be lost, and so obeys from the start, without being opened.

    Without a maze the floor is endless. `seed` draws its errors, and with None it makes none.
    """

    simulated = True

    def __init__(
        self,
        clock: Callable[[], float] = time.monotonic,
        *,
        maze: Maze | None = None,
        sonars: bool = True,
        seed: int | None = 0,
    ) -> None:
        self._clock = clock
        self._has_sonars = sonars
        self._rng = None if seed is None else random.Random(seed)
        self._imbalance = self._rng.uniform(-_MAX_IMBALANCE, _MAX_IMBALANCE) if self._rng else 0.0
        self._gains = (1.0, 1.0)
        self._connected = True
        self._armed = self._stop_pressed = False
        self.times_put_down = 0
        self.put_down(Pose(), maze)

    @property
    def pose(self) -> Pose:
        self._catch_up()
        return self._pose

    def put_down(self, pose: Pose, maze: Maze | None) -> None:
        """Carry the car somewhere. It stands still there, and its sonars look around at once."""
        self.maze = maze
        self.times_put_down += 1
        self.collisions = 0  # a move that meets a wall counts once
        self._collided = False
        self._pose = replace(pose, left=0.0, right=0.0)
        self._pose_s = self._lease_ends_s = self._pinged_s = self._clock()
        self._pings = 0
        self._sonars = _Sonars(self._rng and random.Random(self._rng.random()))
        for side in SONAR_BEARINGS_RAD if self._has_sonars else ():
            self._sonars.ping(side, self._pose, maze, self._pose_s)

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
        self._catch_up()
        return CarStatus(
            trouble=None if self._connected else NOT_CONNECTED,
            stop_pressed=self._stop_pressed,
            obstacle=self._sonars.obstacle,
            sonars=tuple(SONAR_BEARINGS_RAD) if self._has_sonars else (),
            ranges=self._sonars.ranges(self._pose_s) if self._has_sonars else None,
        )

    def set_armed(self, armed: bool) -> None:
        self._armed = armed and self._connected and not self._stop_pressed
        if not self._armed:
            self.halt()

    def drive(self, left: float, right: float) -> None:
        if not self._armed:
            return
        self._catch_up()
        if not self._moving:
            gain = self._rng.gauss(1, _MOVE_SPREAD) if self._rng else 1.0
            self._gains = (gain * (1 + self._imbalance), gain * (1 - self._imbalance))
            self._collided = False
        self._lease_ends_s = self._pose_s + LEASE_S
        self._set_wheels(*bounded_wheels(left, right, MAX_DUTY))

    def halt(self) -> None:
        self._catch_up()
        self._set_wheels(0.0, 0.0)

    def clear_stop(self) -> None:
        self._stop_pressed = False

    @property
    def _moving(self) -> bool:
        return bool(self._pose.left or self._pose.right)

    def _set_wheels(self, left: float, right: float) -> None:
        if self._sonars.obstacle and left + right > 0:
            left = right = 0.0
        if (left, right) != (self._pose.left, self._pose.right):
            self._pose = replace(self._pose, left=left, right=right)

    def _catch_up(self) -> None:
        """Nothing runs between calls, so each call first lives through the time since the last."""
        now_s = self._clock()
        while self._pinged_s + _PING_EVERY_S <= now_s:
            # Of a long standstill, only the last round of pings matters.
            due = 1 if self._moving else int((now_s - self._pinged_s) / _PING_EVERY_S)
            passed = max(1, due - len(_PING_ORDER))
            self._pings += passed
            self._pinged_s += passed * _PING_EVERY_S
            self._roll_until(self._pinged_s)
            if self._has_sonars:
                side = _PING_ORDER[self._pings % len(_PING_ORDER)]
                self._sonars.ping(side, self._pose, self.maze, self._pinged_s)
                self._set_wheels(self._pose.left, self._pose.right)
        self._roll_until(now_s)

    def _roll_until(self, time_s: float) -> None:
        if self._moving:
            pose = self._pose.after(min(time_s, self._lease_ends_s) - self._pose_s, self._gains)
            if self.maze and self.maze.is_near_wall(pose.place, RADIUS_M):
                self.collisions += not self._collided and self._pose.left + self._pose.right != 0
                self._collided = True
                pose = replace(self._pose, heading_rad=pose.heading_rad)
            self._pose = pose
            if time_s >= self._lease_ends_s:
                self._set_wheels(0.0, 0.0)
        self._pose_s = time_s
