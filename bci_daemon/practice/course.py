"""The course and one attempt at it. No I/O."""

import math
from dataclasses import dataclass
from itertools import pairwise

from bci_daemon.car.simulated import Pose

Point = tuple[float, float]
Wall = tuple[Point, Point]

CAR_RADIUS_M = 0.1
FLAG_RADIUS_M = 0.2
_NEARLY_AHEAD_RAD = 0.9  # over half a default turn, so that turning back never looks better
# Lanes three default steps wide, with one turn to each side. The car starts at 0, 0, facing +x.
_OUTLINE = (
    *((-0.45, -0.45), (1.35, -0.45), (1.35, 0.45), (2.25, 0.45), (2.25, 1.35)),
    *((0.45, 1.35), (0.45, 0.45), (-0.45, 0.45), (-0.45, -0.45)),
)
WALLS: tuple[Wall, ...] = tuple(pairwise(_OUTLINE))
FLAGS: tuple[Point, ...] = ((0.9, 0.0), (0.9, 0.9), (1.8, 0.9))


@dataclass
class Attempt:
    """The clock starts with the first move and stops at the last flag."""

    flags_reached: int = 0
    collisions: int = 0
    elapsed_s: float = 0.0
    _began_s: float | None = None
    _last_free: Pose = Pose()  # noqa: RUF009 (it is frozen)
    _touching: bool = False

    @property
    def finished(self) -> bool:
        return self.flags_reached == len(FLAGS)

    def observe(self, pose: Pose, now_s: float, *, moving: bool) -> Pose | None:
        """Where the car must be put back, if it has met a wall. One move collides once at most."""
        place = (pose.x_m, pose.y_m)
        hit = any(_distance_m(place, wall) < CAR_RADIUS_M for wall in WALLS)
        if not hit:
            self._last_free = pose
        if not self.finished:
            self._score(place, now_s, hit=hit, moving=moving)
        return self._last_free if hit else None

    def _score(self, place: Point, now_s: float, *, hit: bool, moving: bool) -> None:
        if moving and self._began_s is None:
            self._began_s = now_s
        if self._began_s is not None:
            self.elapsed_s = now_s - self._began_s
        self.collisions += hit and not self._touching
        self._touching = moving and (hit or self._touching)
        self.flags_reached += math.dist(place, FLAGS[self.flags_reached]) < FLAG_RADIUS_M


def move_towards(pose: Pose, flag: Point) -> str:
    bearing_rad = math.atan2(flag[1] - pose.y_m, flag[0] - pose.x_m)
    off_rad = math.remainder(bearing_rad - pose.heading_rad, math.tau)
    if abs(off_rad) <= _NEARLY_AHEAD_RAD:
        return "forward"
    return "left" if off_rad > 0 else "right"


def _distance_m(point: Point, wall: Wall) -> float:
    start, along = complex(*wall[0]), complex(*wall[1]) - complex(*wall[0])
    offset = complex(*point) - start
    share = min(max((offset / along).real, 0.0), 1.0)
    return abs(offset - share * along)
