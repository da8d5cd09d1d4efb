"""Which moves the car can make from where it stands, and how it carries one out.

A move is a turn on the spot and then a run. With three sonars, the run keeps clear of the walls,
follows a corridor round its bends, and ends where the ways part. With fewer it is a short one.
A move is a generator of wheel speeds, one pair for each decision: only a decision advances it.
"""

import math
from collections.abc import Generator, Iterator
from dataclasses import dataclass
from itertools import islice

from bci_daemon.config.schema import SteeringSettings
from bci_daemon.pipeline.control.surroundings import LEFT, RIGHT, SIDES, TICK_S, Corridor, Sonar
from bci_daemon.pipeline.signal.blocks import ticks
from bci_daemon.stream import Ranges

Wheels = tuple[float, float]
STILL: Wheels = (0.0, 0.0)

LONGEST_MOVE_S = 15.0
LONGEST_RUN_M = 3.0
_OPEN_FLOOR_RUN_M = 1.2
_SHORTEST_RUN_M = 0.1
_BACKWARD_M = 0.2  # no sonar looks behind

# Without sonars, and on open floor, the person aims the car, so its turns are smaller.
_BLIND_RUN_M = 0.5
_BLIND_RUN_AFTER_TURN_M = 0.45
_AIMING_TURN_DEG = 60.0
_TURN_BACK_DEG = 75.0  # it differs, so that the two together make a fine turn

# Ranges count from the car's rim.
_CAR_RADIUS_M = 0.1
_FRONT_GAP_M = 0.28  # the firmware refuses to go on at 0.25
_SIDE_GAP_M = 0.2  # the least that is kept from a single wall
_SCRAPING_M = 0.05
_WALL_WITHIN_M = 0.58  # anything farther is a way
_NARROWEST_WAY_M = 0.35
_OFF_CENTRE_M = 0.06
_BEAM_SLOPE = math.tan(math.radians(15))
_WALLS_REMEMBERED_M = 0.7

_AIM_AHEAD_M = 0.35  # the car heads for the middle of the corridor this far on
_STEEPEST_RAD = math.radians(15)  # at more of a slant, a side sonar reads long
_STRAIGHTEN_S = 0.25
_MOST_SLOWING = 0.5  # of the inner wheel
# The firmware rests a wheel for 100 ms before reversing it, and the other would swing the car
# round meanwhile. So between a turn and a run, both get a duty that is too low to turn them.
_IDLING = (0.01, 0.01)
_LONGEST_LOOK_S = 0.6

_SIDE_NAMES = {LEFT: "left", RIGHT: "right"}


@dataclass(frozen=True, slots=True)
class Move:
    name: str
    turn_deg: float  # left is positive
    travel_m: float  # as expected; backward is negative


@dataclass(slots=True)
class _Opening:
    """A gap in a side wall. Places count along the car's path."""

    begins_m: float
    middle_m: float  # a guess, until the wall is heard again
    passed: bool = False


class Assistance:
    def __init__(self, settings: SteeringSettings, speed_cap: float = 1.0) -> None:
        self._drive = min(settings.drive_speed, speed_cap)
        self._turn = min(settings.turn_speed, speed_cap)
        # For wheels at full duty: both forward, and in opposite directions.
        self._full_m_per_s = settings.full_speed_m_per_s
        self._full_rad_per_s = math.pi / 2 / settings.turn_s / settings.turn_speed
        self._speed_m_per_s = self._full_m_per_s * self._drive
        self._front = Sonar()
        self._sides = {LEFT: Sonar(), RIGHT: Sonar()}
        self._corridor = Corridor()
        self._move: Iterator[Wheels] | None = None
        self._last_turn_deg = 0.0
        self._path_m = 0.0  # all travel so far, by dead reckoning
        self._run_ends_m = 0.0
        self._front_heard_m = -math.inf  # where it last had an echo
        self._wall_heard_m = -math.inf  # where, on either side
        self._wall_ends_m: dict[int, float] = {}  # where it was last heard in this run
        self._openings: dict[int, _Opening] = {}
        self._side_gap_m: float | None = None  # in the middle of the last corridor

    @property
    def moving(self) -> bool:
        return self._move is not None

    @property
    def run_left_s(self) -> float:
        """Until the car will stop or turn by itself, as far as can be told."""
        return max(0.0, self._run_ends_m - self._path_m) / self._speed_m_per_s

    def sense(self, ranges: Ranges) -> None:
        self._front.hear(ranges.front)
        if self._front.range_m < math.inf:
            self._front_heard_m = self._path_m
        self._sides[LEFT].hear(ranges.left)
        self._sides[RIGHT].hear(ranges.right)

    def ways(self) -> list[Move]:
        """The ways on, the likeliest first. There is always one, if only to turn round."""
        sides = [side for side in SIDES if self._is_open(side)]
        ways = [self._way_to(side) for side in sides]
        ahead_m = self._front.nearest_m if self._front.works or self._is_blocked else math.inf
        # A wall just beyond a turning is the far side of that turning, and no way of its own.
        at_turning = sides and self.is_between_walls
        if ahead_m > (_WALL_WITHIN_M if at_turning else _FRONT_GAP_M + _SHORTEST_RUN_M):
            ways.insert(0, Move("forward", 0.0, self._expected_m(self._front, turned=False)))
        return ways or self.ways_back()[:1]

    def ways_back(self) -> list[Move]:
        travel_m = self._longest_run_m(turned=True) if self._sees else 0.0
        return [Move("turn_around", 180.0, min(travel_m, 1.0)), Move("backward", 0.0, -_BACKWARD_M)]

    def start(self, move: Move) -> None:
        self._move = islice(self._carry_out(move), ticks(LONGEST_MOVE_S))

    def halt(self) -> None:
        self._move = None

    def step(self) -> Wheels:
        """The wheels' speeds until the next decision. Call it for each, moving or not."""
        wheels = next(self._move, None) if self._move else None
        if wheels is None:
            self._move, wheels = None, STILL
        left, right = STILL if wheels == _IDLING else wheels
        ahead_m = self._full_m_per_s * (left + right) / 2 * TICK_S
        turned_rad = self._full_rad_per_s * (right - left) / 2 * TICK_S
        if left or right:
            self._corridor.move(ahead_m, turned_rad)
            self._path_m += ahead_m
        on_the_spot_rad = 0.0 if ahead_m else turned_rad
        self._front.pass_tick(on_the_spot_rad, ahead_m)
        for sonar in self._sides.values():
            sonar.pass_tick(on_the_spot_rad)
        return wheels

    # What is on offer

    @property
    def _sees(self) -> bool:
        return self._front.works and all(sonar.works for sonar in self._sides.values())

    @property
    def _is_blocked(self) -> bool:
        """Even a sonar that seems stuck is believed in this: it may be the car that is stuck."""
        return self._front.reports and self._front.nearest_m < _FRONT_GAP_M

    @property
    def _front_trusted_m(self) -> float:
        """Up to this place, no echo means a clear way. Beyond it, the sonar may be deaf."""
        return self._front_heard_m + LONGEST_RUN_M

    @property
    def is_between_walls(self) -> bool:
        beside = any(sonar.nearest_m < _WALL_WITHIN_M for sonar in self._sides.values())
        return self._sees and (beside or self._path_m - self._wall_heard_m < _WALLS_REMEMBERED_M)

    def _is_open(self, side: int) -> bool:
        sonar = self._sides[side]
        passed = side in self._openings and self._openings[side].passed
        return passed or not sonar.works or sonar.nearest_m > _WALL_WITHIN_M

    def _way_to(self, side: int) -> Move:
        if self.is_between_walls:
            turn_deg = 90.0
        else:
            turns_back = side * self._last_turn_deg < 0
            turn_deg = _TURN_BACK_DEG if turns_back else _AIMING_TURN_DEG
        travel_m = self._expected_m(self._sides[side], turned=True)
        return Move(_SIDE_NAMES[side], side * turn_deg, travel_m)

    def _expected_m(self, sonar: Sonar, *, turned: bool) -> float:
        free_m = sonar.nearest_m - _FRONT_GAP_M if sonar.works else math.inf
        if sonar is self._front and free_m == math.inf:
            free_m = max(_OPEN_FLOOR_RUN_M, self._front_trusted_m - self._path_m)
        return round(min(max(free_m, _SHORTEST_RUN_M), self._longest_run_m(turned=turned)), 1)

    def _longest_run_m(self, *, turned: bool) -> float:
        if not self._sees:
            return _BLIND_RUN_AFTER_TURN_M if turned else _BLIND_RUN_M
        if self.is_between_walls:
            return LONGEST_RUN_M
        return _BLIND_RUN_M if turned else _OPEN_FLOOR_RUN_M

    # Carrying it out

    def _carry_out(self, move: Move) -> Iterator[Wheels]:
        self._run_ends_m = self._path_m
        self._last_turn_deg = move.turn_deg
        if move.travel_m < 0:
            self._openings.clear()
            yield from self._shift(move.travel_m)
            return
        limit_m = self._path_m + self._longest_run_m(turned=bool(move.turn_deg))
        if not self.is_between_walls:
            self._corridor.forget_heading()
            self._side_gap_m = None
        # What is left of a turn that was cut short is not wanted any more.
        if quarters := round(self._corridor.heading_rad / (math.pi / 2)):
            self._corridor.change_course(quarters * math.pi / 2)
        # The car may have been stopped short of the turning, or have passed a narrow door.
        opening = self._openings.get(round(move.turn_deg / 90))
        if opening and abs(opening.middle_m - self._path_m) > _OFF_CENTRE_M:
            yield from self._shift(opening.middle_m - self._path_m)
            yield _IDLING
        yield from self._turn_by(math.radians(move.turn_deg))
        if move.travel_m:
            while bend := (yield from self._run(limit_m)):
                yield from self._turn_by(bend * math.pi / 2)

    def _shift(self, by_m: float) -> Iterator[Wheels]:
        speed = math.copysign(self._drive, by_m)
        for _ in range(ticks(abs(by_m) / self._speed_m_per_s)):
            if by_m > 0 and self._is_blocked:
                return
            yield speed, speed

    def _turn_by(self, turn_rad: float) -> Iterator[Wheels]:
        """To the nearest whole decision; the run steers out what is left."""
        self._openings.clear()
        if not turn_rad and abs(self._corridor.heading_rad) < _STEEPEST_RAD:
            return
        self._corridor.change_course(turn_rad)
        needed_rad = -self._corridor.heading_rad
        speed = math.copysign(self._turn, needed_rad)
        for _ in range(ticks(abs(needed_rad) / (self._full_rad_per_s * self._turn))):
            yield -speed, speed
        yield from self._look([self._front], readings=1)

    def _look(self, sonars: list[Sonar], readings: int) -> Iterator[Wheels]:
        """Stand until each of these sonars has given so many more readings."""
        awaited = [(sonar, sonar.readings + readings) for sonar in sonars]
        for _ in range(ticks(_LONGEST_LOOK_S)):
            yield _IDLING
            if all(sonar.readings >= count or not sonar.works for sonar, count in awaited):
                return

    def _run(self, limit_m: float) -> Generator[Wheels, None, int | None]:
        """Go straight on. Returns the side to which the corridor bends, if that ended the run."""
        self._wall_ends_m.clear()
        began_m = self._path_m
        if not self._sees:  # a sonar may have failed since the choice, as in the turn
            limit_m = min(limit_m, began_m + (0.0 if self._is_blocked else _BLIND_RUN_M))
        working = [sonar for sonar in (self._front, *self._sides.values()) if sonar.works]
        front_m = math.inf  # the place at which the car would touch what is ahead
        foreseen = True  # a wall comes nearer as the car goes, and a foot appears all at once
        while all(sonar.works for sonar in working):
            self._follow_walls()
            if self._front.works:
                heard_m = self._place_of(self._front) + self._front.nearest_m
                # An echo that vanishes this near is of a wall at a slant, or of a failing sonar.
                if heard_m < math.inf or front_m - self._path_m > _WALL_WITHIN_M:
                    jumped = heard_m < min(front_m - _SIDE_GAP_M, self._path_m + _WALL_WITHIN_M)
                    foreseen &= not jumped or self._path_m - began_m < _SHORTEST_RUN_M
                    front_m = heard_m
            trusted_m = max(began_m + _OPEN_FLOOR_RUN_M, self._front_trusted_m)
            self._run_ends_m = min(limit_m, trusted_m, self._stopping_place_m(front_m))
            if self._is_scraping():
                return None
            if self.run_left_s < TICK_S / 2:
                at_wall = foreseen and front_m - self._path_m < _WALL_WITHIN_M
                may_go_on = self._sees and limit_m - self._path_m > _WALL_WITHIN_M
                return (yield from self._find_bend()) if at_wall and may_go_on else None
            yield self._steer()
        return None

    def _place_of(self, sonar: Sonar) -> float:
        """Where the car was at this sonar's newest reading."""
        return self._path_m - sonar.age_s * self._speed_m_per_s

    def _follow_walls(self) -> None:
        corridor = self._corridor
        for side, sonar in self._sides.items():
            if not (sonar.works and sonar.is_new):
                continue
            place_m = self._place_of(sonar)
            if sonar.range_m < _WALL_WITHIN_M:
                corridor.see_wall(side, sonar.range_m, self._path_m - place_m)
                self._close_opening(side, place_m)
                self._wall_heard_m = self._wall_ends_m[side] = place_m
            elif sonar.nearest_m > _WALL_WITHIN_M and side in corridor.walls:
                corridor.walls.remove(side)
                self._begin_opening(side)
        if len(corridor.walls) == len(SIDES):
            self._side_gap_m = (corridor.wall_m(LEFT) + corridor.wall_m(RIGHT)) / 2

    def _beam_m(self, side: int) -> float:
        """How far before and beyond a wall's end the sonar still hears it."""
        return (self._corridor.wall_m(side) + _CAR_RADIUS_M) * _BEAM_SLOPE

    def _begin_opening(self, side: int) -> None:
        if side in self._wall_ends_m and self._sees:
            begins_m = self._wall_ends_m[side] - self._beam_m(side) + self._speed_m_per_s * TICK_S
            gap_m = self._side_gap_m or self._corridor.wall_m(side)
            self._openings[side] = _Opening(begins_m, begins_m + gap_m + _CAR_RADIUS_M)

    def _close_opening(self, side: int, place_m: float) -> None:
        opening = self._openings.get(side)
        if opening and not opening.passed:
            ends_m = place_m + self._beam_m(side) - self._speed_m_per_s * TICK_S
            opening.middle_m, opening.passed = (opening.begins_m + ends_m) / 2, True
            if ends_m - opening.begins_m < _NARROWEST_WAY_M:
                del self._openings[side]

    def _stopping_place_m(self, front_m: float) -> float:
        before_wall_m = front_m - _FRONT_GAP_M
        if not self._openings:
            return before_wall_m
        middle_m = min(opening.middle_m for opening in self._openings.values())
        if front_m - middle_m < _WALL_WITHIN_M:  # the far wall tells the middle more exactly
            return min(before_wall_m, front_m - (self._side_gap_m or 0.0))
        return middle_m

    def _is_scraping(self) -> bool:
        corridor = self._corridor
        return any(
            corridor.wall_m(side) < _SCRAPING_M and side * corridor.heading_rad > 0.05
            for side in corridor.walls
        )

    def _find_bend(self) -> Generator[Wheels, None, int | None]:
        """The one way on from the end of a corridor, if there is just one."""
        if len(self._openings) == len(SIDES) or self._side_gap_m is None:
            return None
        yield from self._look(list(self._sides.values()), readings=2)
        ways = [side for side in SIDES if self._is_open(side)]
        return ways[0] if self._sees and len(ways) == 1 and ways[0] in self._wall_ends_m else None

    def _steer(self) -> Wheels:
        """Only ever by slowing the inner wheel, so that no wheel exceeds the configured speed."""
        corridor = self._corridor
        to_left_m = 0.0
        for side in corridor.walls:
            wall_m = corridor.wall_m(side)
            wanted_m = self._side_gap_m or max(wall_m, _SIDE_GAP_M)
            to_left_m += side * (wall_m - wanted_m) / len(corridor.walls)
        aim_rad = max(-_STEEPEST_RAD, min(to_left_m / _AIM_AHEAD_M, _STEEPEST_RAD))
        rad_per_s = (aim_rad - corridor.heading_rad) / _STRAIGHTEN_S
        rad_per_s -= corridor.pull_rad_per_m * self._speed_m_per_s
        slowing = min(2 * abs(rad_per_s) / self._full_rad_per_s, _MOST_SLOWING * self._drive)
        inner = round(self._drive - slowing, 2)
        return (inner, self._drive) if rad_per_s > 0 else (self._drive, inner)
