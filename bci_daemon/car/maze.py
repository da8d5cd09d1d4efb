"""The walls around the simulated car, and what a sonar hears of them.

A place is a complex number: x + yj in metres, with y upwards on a map.
"""

import cmath
import math
import re
from collections.abc import Iterator
from functools import lru_cache

Wall = tuple[complex, complex]

_HALF_BEAM_RAD = math.radians(15)
_RAYS = tuple(cmath.rect(1, _HALF_BEAM_RAD * share) for share in (-1, -0.5, 0, 0.5, 1))
# A smooth wall reflects like a mirror, so one met at more of a slant sends nothing back.
_MAX_SLANT_RAD = math.radians(30)
_EDGE_HEARD_WITHIN_M = 0.5  # the end of a wall scatters a faint echo in all directions


class Maze:
    """Square cells, read from a drawing in which each takes two characters and two lines.

    The middle of the bottom left cell is at 0. Digits are flags, to be reached in their order.
    """

    def __init__(self, drawing: str, cell_m: float) -> None:
        self.cell_m = cell_m
        self._lines = drawing.split("\n")[::-1]
        self.walls = tuple(self._read_walls())
        self.centre = self._place(len(self._lines[0]) // 2, len(self._lines) // 2)
        digits = sorted(
            (sign, column, row)
            for row, line in enumerate(self._lines)
            for column, sign in enumerate(line)
            if sign.isdigit()
        )
        self.flags = tuple(self._place(column, row) for _, column, row in digits)

    def clearance_m(self, place: complex) -> float:
        """To the nearest wall."""
        return min(_distance_m(place, wall) for wall in self.walls)

    def is_near_wall(self, place: complex, within_m: float) -> bool:
        """Quicker than `clearance_m`, since most walls are ruled out by their bounds."""
        x_m, y_m = place.real, place.imag
        return any(
            _distance_m(place, (start, end)) < within_m
            for start, end in self.walls
            if abs(start.real + end.real - 2 * x_m) < abs(start.real - end.real) + 2 * within_m
            and abs(start.imag + end.imag - 2 * y_m) < abs(start.imag - end.imag) + 2 * within_m
        )

    def echo_m(self, place: complex, direction_rad: float) -> float | None:
        """To the nearest thing that answers a sonar there."""
        return _echo_m(self.walls, place, direction_rad)

    def in_one_cell(self, place: complex, other: complex) -> bool:
        return self._cell(place) == self._cell(other)

    def route(self, start: complex, goal: complex) -> list[complex]:
        """The middles of the cells on the shortest way, from the start's to the goal's."""
        routes = [[self._cell(start)]]
        seen = {routes[0][0]}
        for cells in routes:
            column, row = cells[-1]
            if (column, row) == self._cell(goal):
                return [self._place(*cell) for cell in cells]
            for across, up in ((1, 0), (0, 1), (-1, 0), (0, -1)):
                neighbour = (column + 2 * across, row + 2 * up)
                if self._lines[row + up][column + across] == " " and neighbour not in seen:
                    seen.add(neighbour)
                    routes.append([*cells, neighbour])
        raise ValueError(f"No way leads from {start} to {goal}")

    def _place(self, column: int, row: int) -> complex:
        return complex(column - 1, row - 1) * self.cell_m / 2

    def _cell(self, place: complex) -> tuple[int, int]:
        return 2 * round(place.real / self.cell_m) + 1, 2 * round(place.imag / self.cell_m) + 1

    def _read_walls(self) -> Iterator[Wall]:
        for row, line in enumerate(self._lines):
            for wall in re.finditer(r"\+(-\+)+", line):
                yield self._place(wall.start(), row), self._place(wall.end() - 1, row)
        for column, signs in enumerate(zip(*self._lines, strict=True)):
            for wall in re.finditer(r"\+(\|\+)+", "".join(signs)):
                yield self._place(column, wall.start()), self._place(column, wall.end() - 1)


@lru_cache(maxsize=4)  # a car that stands still asks the same of each sonar again and again
def _echo_m(walls: tuple[Wall, ...], place: complex, direction_rad: float) -> float | None:
    facing = cmath.rect(1, direction_rad)
    # From here on the sonar is at 0, and looks along the x axis.
    seen = [((start - place) / facing, (end - place) / facing) for start, end in walls]
    ahead = [(start, end) for start, end in seen if start.real > 0 or end.real > 0]
    heard_m = [_reflection_m(ahead, ray) for ray in _RAYS]
    heard_m += [
        abs(end)
        for wall in ahead
        for end in wall
        if abs(end) < _EDGE_HEARD_WITHIN_M and abs(cmath.phase(end)) <= _HALF_BEAM_RAD
    ]
    return min(filter(None, heard_m), default=None)


def _reflection_m(walls: list[Wall], ray: complex) -> float | None:
    """Along one ray from 0, to the first wall, if that faces it."""
    nearest_m, nearest = math.inf, 1 + 0j
    for start, end in walls:
        start, end = start / ray, end / ray  # the ray is now the x axis
        if start.imag * end.imag < 0:
            along = end - start
            distance_m = start.real - start.imag * along.real / along.imag
            if 0 < distance_m < nearest_m:
                nearest_m, nearest = distance_m, along
    slant_rad = math.atan2(abs(nearest.real), abs(nearest.imag))
    return nearest_m if slant_rad <= _MAX_SLANT_RAD else None


def _distance_m(place: complex, wall: Wall) -> float:
    offset, along = place - wall[0], wall[1] - wall[0]
    share = min(max((offset / along).real, 0.0), 1.0)
    return abs(offset - share * along)


# Of the demo and the practice course: two forks, two corners and two dead ends.
MAZE = Maze(
    """\
+-+-+-+-+
|  2   3|
+ + +-+-+
| |   | |
+-+-+ + +
|    1  |
+-+-+-+-+""",
    cell_m=0.8,
)
