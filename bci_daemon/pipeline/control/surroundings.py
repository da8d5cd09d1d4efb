"""What the sonars say: which of them can be believed, and how the car lies between the walls."""

import math

import numpy as np

from bci_daemon.pipeline.signal.blocks import DECISIONS_PER_S
from bci_daemon.stream import Echo

TICK_S = 1 / DECISIONS_PER_S
LEFT, RIGHT = 1, -1  # as the sign of a turn towards that side
SIDES = (LEFT, RIGHT)

_STALE_S = 0.6  # a side sonar reads every 240 ms, so this forgives one lost report
_SAME_READING_S = 0.06  # no sonar reads again sooner
_STUCK_AFTER_RAD = math.radians(80)
_STUCK_AFTER_M = 0.25

_RANGE_ERROR_M = 0.015
_ANOTHER_WALL_M = 0.09  # a reading this far from the expected one is of something else
_UNKNOWN_HEADING_RAD = math.radians(20)
_TURN_ERROR = 0.1  # as a share of the turn
_PULL_RAD_PER_M = 0.15  # how far unequal motors usually bend a straight run
_WANDER_RAD2_PER_M = 0.003
_HEADING, _PULL = 0, 1
_WALL = {LEFT: 2, RIGHT: 3}


class Sonar:
    """One sonar over time. Its range is infinite while nothing answers."""

    def __init__(self) -> None:
        self.range_m = math.inf  # the newest reading
        self.age_s = math.inf
        self.is_new = False  # no earlier decision has seen this reading
        self.readings = 0  # since the car last turned
        self._previous_m = math.inf
        self._since_turn_s = math.inf
        self._unchanged = 0.0  # motion without any change of range; at 1 the sonar is stuck

    @property
    def reports(self) -> bool:
        return self.age_s <= _STALE_S

    @property
    def works(self) -> bool:
        return self.reports and self._unchanged < 1

    @property
    def nearest_m(self) -> float:
        """The range, unless a single echo was lost."""
        lost = self.range_m == math.inf and self.readings > 1
        return self._previous_m if lost else self.range_m

    def hear(self, echo: Echo | None) -> None:
        if echo is None:
            self.age_s = math.inf
            return
        if echo.age_s > self.age_s - _SAME_READING_S:
            self.age_s = echo.age_s
            return
        range_m = math.inf if echo.range_m is None else echo.range_m
        if range_m != self.range_m:
            self._unchanged = 0.0
        self._previous_m, self.range_m, self.age_s = self.range_m, range_m, echo.age_s
        if echo.age_s <= self._since_turn_s:
            self.is_new = True
            self.readings += 1

    def pass_tick(self, turned_rad: float = 0.0, closed_m: float = 0.0) -> None:
        """The car turned on the spot, or went this far towards whatever answers."""
        self.age_s += TICK_S
        self.is_new = False
        self._since_turn_s = 0.0 if turned_rad else self._since_turn_s + TICK_S
        if turned_rad:
            self.readings = 0
        if self.range_m < math.inf:
            self._unchanged += abs(turned_rad) / _STUCK_AFTER_RAD + abs(closed_m) / _STUCK_AFTER_M


class Corridor:
    """A Kalman filter of the car's heading against the walls, its pull, and each wall's range.

    No sonar measures the heading. It shows in how a wall's range changes as the car goes along.
    Without walls this is dead reckoning, and the heading is against the course that was chosen.
    """

    def __init__(self) -> None:
        self._state = np.zeros(4)
        self._covariance = np.diag([_UNKNOWN_HEADING_RAD**2, _PULL_RAD_PER_M**2, 0.0, 0.0])
        self.walls: set[int] = set()  # the sides on which one is being followed

    @property
    def heading_rad(self) -> float:
        return float(self._state[_HEADING])

    @property
    def pull_rad_per_m(self) -> float:
        return float(self._state[_PULL])

    def wall_m(self, side: int) -> float:
        return float(self._state[_WALL[side]])

    def forget_heading(self) -> None:
        """The next wall may lie at any angle."""
        self._restart(_HEADING, 0.0, _UNKNOWN_HEADING_RAD)
        self.walls.clear()

    def change_course(self, by_rad: float) -> None:
        self._state[_HEADING] -= by_rad
        self._covariance[_HEADING, _HEADING] += (_TURN_ERROR * by_rad) ** 2
        self.walls.clear()

    def move(self, ahead_m: float, turned_rad: float) -> None:
        turned_rad += self.pull_rad_per_m * ahead_m
        heading_rad = self.heading_rad + turned_rad / 2
        slopes = np.eye(4)
        slopes[_HEADING, _PULL] = ahead_m
        for side, wall in _WALL.items():
            self._state[wall] -= side * ahead_m * math.sin(heading_rad)
            slopes[wall, _HEADING] = -side * ahead_m * math.cos(heading_rad)
        self._state[_HEADING] += turned_rad
        self._covariance = slopes @ self._covariance @ slopes.T
        self._covariance[_HEADING, _HEADING] += _WANDER_RAD2_PER_M * abs(ahead_m)

    def see_wall(self, side: int, range_m: float, since_m: float) -> None:
        """A side sonar's reading, since which the car has gone `since_m`."""
        wall = _WALL[side]
        range_m -= side * since_m * math.sin(self.heading_rad)
        surprise_m = range_m - self._state[wall]
        if side not in self.walls or abs(surprise_m) > _ANOTHER_WALL_M:
            self.walls.add(side)
            self._restart(wall, range_m, _RANGE_ERROR_M)
            return
        gain = self._covariance[wall] / (self._covariance[wall, wall] + _RANGE_ERROR_M**2)
        self._state += gain * surprise_m
        self._covariance -= np.outer(gain, self._covariance[wall])

    def _restart(self, index: int, value: float, error: float) -> None:
        self._state[index] = value
        self._covariance[index, :] = self._covariance[:, index] = 0.0
        self._covariance[index, index] = error**2
