"""A map of the floor in Braille dots, which are nearly square: two across and four down a cell."""

import math
from collections import deque
from collections.abc import Iterable

from rich.text import Text

from bci_daemon.car.simulated import Pose

Point = tuple[float, float]  # x and y, in metres

_DOT_BITS = ((0x01, 0x08), (0x02, 0x10), (0x04, 0x20), (0x40, 0x80))
_ARROWS = "→↗↑↖←↙↓↘"
_TRAIL_POINTS = 2000
_LONGEST_STRIDE_M = 0.15  # between two drawings; any further, and the car was carried


class Floor:
    """Shows `width_m` around `centre`, and moves on when the car leaves that view."""

    def __init__(self, centre: Point, width_m: float, columns: int = 42, rows: int = 13) -> None:
        self._centre = centre
        self._dot_m = width_m / (2 * columns)
        self._columns, self._rows = columns, rows
        self._trail: deque[Point] = deque(maxlen=_TRAIL_POINTS)

    def draw(
        self,
        pose: Pose,
        walls: Iterable[tuple[Point, Point]] = (),
        marks: Iterable[tuple[Point, str]] = (),
    ) -> Text:
        here = (pose.x_m, pose.y_m)
        last = self._trail[-1] if self._trail else None
        if last != here:
            driven = math.dist(last or here, here) < _LONGEST_STRIDE_M
            self._trail.extend(self._along(last or here, here) if driven else [here])
        if self._dot(here) is None:
            self._centre = here
        cells = self._dotted(self._trail, "cyan")
        cells |= self._dotted((p for wall in walls for p in self._along(*wall)), "white")
        arrow = _ARROWS[round(pose.heading_rad / (math.pi / 4)) % len(_ARROWS)]
        signs = [*((at, sign, "bold green") for at, sign in marks), (here, arrow, "bold reverse")]
        for point, sign, style in signs:
            if dot := self._dot(point):
                cells[dot[0] // 2, dot[1] // 4] = (sign, style)
        lines = (
            Text.assemble(*(cells.get((column, row), " ") for column in range(self._columns)))
            for row in range(self._rows)
        )
        return Text("\n", no_wrap=True).join(lines)

    def _dot(self, point: Point) -> tuple[int, int] | None:
        across = round(self._columns + (point[0] - self._centre[0]) / self._dot_m)
        down = round(2 * self._rows - (point[1] - self._centre[1]) / self._dot_m)
        in_view = 0 <= across < 2 * self._columns and 0 <= down < 4 * self._rows
        return (across, down) if in_view else None

    def _dotted(
        self, points: Iterable[Point], style: str
    ) -> dict[tuple[int, int], tuple[str, str]]:
        bits: dict[tuple[int, int], int] = {}
        for across, down in filter(None, map(self._dot, points)):
            cell = (across // 2, down // 4)
            bits[cell] = bits.get(cell, 0) | _DOT_BITS[down % 4][across % 2]
        return {cell: (chr(0x2800 + dots), style) for cell, dots in bits.items()}

    def _along(self, start: Point, end: Point) -> Iterable[Point]:
        steps = max(1, math.ceil(math.dist(start, end) / self._dot_m))
        for share in (step / steps for step in range(steps + 1)):
            yield start[0] + share * (end[0] - start[0]), start[1] + share * (end[1] - start[1])
