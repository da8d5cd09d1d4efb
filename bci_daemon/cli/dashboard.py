"""The simulated car in a terminal: a map, beside the menu, the vote and the gate."""

import asyncio
import cmath
import math
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from typing import NoReturn, TextIO

from rich.console import Console, Group, RenderableType
from rich.live import Live
from rich.panel import Panel
from rich.progress_bar import ProgressBar
from rich.table import Table
from rich.text import Text

from bci_daemon.car.simulated import RADIUS_M, SONAR_BEARINGS_RAD, Pose, SimulatedCar
from bci_daemon.pipeline.control.menu import Menu
from bci_daemon.practice.course import Course
from bci_daemon.service.daemon import Companion, Daemon
from bci_daemon.service.snapshot import Snapshot
from bci_daemon.stream import Ranges
from bci_daemon.text import printable

_REDRAW_S = 0.1
_GATE_STYLES = {"armed": "green", "holding": "yellow", "disarmed": "blue", "stopped": "red"}

# The map is drawn in Braille dots, which are nearly square: two across and four down a character.
_COLUMNS, _ROWS = 41, 16
_DOT_M = 0.04
_DOT_BITS = ((0x01, 0x08), (0x02, 0x10), (0x04, 0x20), (0x40, 0x80))
_ARROWS = "→↗↑↖←↙↓↘"
_TRAIL_POINTS = 2000
_LONGEST_STRIDE_M = 0.3  # between two drawings; any further, and the car was carried

_Characters = dict[tuple[int, int], tuple[str, str]]  # by column and row: the sign and its style


class Dashboard:
    """For a daemon that drives a simulated car. It fits 80 columns and 24 rows."""

    def __init__(self, title: str, course: Course, footer: Callable[[], str]) -> None:
        self._title, self._course, self._footer = title, course, footer
        self._map = _Map()
        self._terminal = Console(highlight=False)

    def or_lines(self, line: Callable[[], str], file: TextIO) -> Companion:
        """Draws it, or where the output is no terminal, prints that line whenever it changes."""

        async def print_changes(daemon: Daemon) -> NoReturn:
            shown = None
            while True:
                if (now := line()) != shown:
                    print(shown := now, file=file, flush=True)
                await asyncio.sleep(_REDRAW_S)

        return self._draw if self._terminal.is_terminal else print_changes

    async def _draw(self, daemon: Daemon) -> NoReturn:
        offer = None
        with Live(console=self._terminal, auto_refresh=False) as live:
            while True:
                live.update(self._picture(daemon), refresh=True)
                # Someone who steers by closing their eyes cannot see the next offer.
                last_offer, offer = offer, daemon.snapshot.decision.offer
                if offer not in (None, last_offer) and daemon.settings.source.device != "sim":
                    self._terminal.bell()
                await asyncio.sleep(_REDRAW_S)

    def _picture(self, daemon: Daemon) -> RenderableType:
        snapshot, attempt, car = daemon.snapshot, self._course.attempt, daemon.car
        assert isinstance(car, SimulatedCar)
        floor = self._map.draw(car, attempt.flags_reached if attempt else 0)
        body = Table.grid(padding=(0, 2))
        body.add_row(floor, Group(_probabilities(snapshot), Text(), _menu(snapshot.decision.menu)))
        score = Text(f"{attempt}   " if attempt else "", "bold")
        warnings = (Text(printable(warning), "yellow") for warning in snapshot.warnings)
        lines = Group(body, _state(snapshot), Text.assemble(score, self._footer()), *warnings)
        return Panel(lines, title=Text(self._title), width=80)


def _probabilities(snapshot: Snapshot) -> Table:
    table = Table.grid(padding=(0, 1))
    for word in snapshot.vote.meanings:
        share = snapshot.vote.probabilities.get(word, 0.0)
        bar = ProgressBar(1.0, share, width=16, complete_style="cyan", finished_style="cyan")
        table.add_row(Text(f"{printable(word):<8.8}"), bar, f"{share:4.0%}")
    return table


def _menu(menu: Menu) -> Table:
    table = Table.grid(padding=(0, 1))
    table.add_column(width=12, no_wrap=True)
    table.add_column(width=19, no_wrap=True)
    for item in menu.items:
        how = f"think {printable(item.think)}" if item.think else "wait"
        if item.name == menu.offer and menu.offer_left_s is not None:
            how += f" {math.ceil(menu.offer_left_s)} s"
        style = "bold" if item.think else "dim"
        table.add_row(Text(item.name.replace("_", " "), style), Text(how, style))
    if menu.steps_needed:
        table.add_row("", "●" * menu.steps_done + "○" * (menu.steps_needed - menu.steps_done))
    return table


def _state(snapshot: Snapshot) -> Text:
    decision = snapshot.decision
    gate = str(decision.gate)
    return Text.assemble(
        (gate, f"bold {_GATE_STYLES[gate]}"),
        ("   car ", "dim"),
        ("parked" if decision.parked else decision.command, "bold"),
        *((("   on offer ", "dim"), (decision.offer, "bold")) if decision.offer else ()),
        f"   {printable(str(snapshot.reason or ''))}",
    )


class _Map:
    """Shows the whole maze. On the endless floor, it moves on when the car leaves the view."""

    def __init__(self) -> None:
        self._centre = 0j
        self._trail: deque[complex] = deque(maxlen=_TRAIL_POINTS)

    def draw(self, car: SimulatedCar, flags_reached: int) -> Text:
        pose, maze = car.pose, car.maze
        self._extend_trail(pose.place)
        if maze:
            self._centre = maze.centre
        elif self._dot(pose.place) is None:
            self._centre = pose.place
        characters = self._dotted(self._trail, "cyan")
        characters |= self._dotted(_beams(pose, car.status().ranges), "yellow")
        signs = []
        if maze:
            characters |= self._dotted((at for wall in maze.walls for at in _line(*wall)), "white")
            flags = list(enumerate(maze.flags, 1))[flags_reached:]
            signs = [(flag, str(number), "bold green") for number, flag in flags]
        arrow = _ARROWS[round(pose.heading_rad / (math.pi / 4)) % len(_ARROWS)]
        for place, sign, style in (*signs, (pose.place, arrow, "bold reverse")):
            if dot := self._dot(place):
                characters[dot[0] // 2, dot[1] // 4] = (sign, style)
        lines = (
            Text.assemble(*(characters.get((column, row), " ") for column in range(_COLUMNS)))
            for row in range(_ROWS)
        )
        return Text("\n", no_wrap=True).join(lines)

    def _extend_trail(self, place: complex) -> None:
        if not self._trail or abs(place - self._trail[-1]) > _LONGEST_STRIDE_M:
            self._trail.clear()
            self._trail.append(place)
        elif place != self._trail[-1]:
            self._trail.extend(_line(self._trail[-1], place))

    def _dot(self, place: complex) -> tuple[int, int] | None:
        offset = (place - self._centre) / _DOT_M
        across, down = round(_COLUMNS + offset.real), round(2 * _ROWS - offset.imag)
        return (across, down) if 0 <= across < 2 * _COLUMNS and 0 <= down < 4 * _ROWS else None

    def _dotted(self, places: Iterable[complex], style: str) -> _Characters:
        bits: dict[tuple[int, int], int] = {}
        for across, down in filter(None, map(self._dot, places)):
            at = (across // 2, down // 4)
            bits[at] = bits.get(at, 0) | _DOT_BITS[down % 4][across % 2]
        return {at: (chr(0x2800 + dots), style) for at, dots in bits.items()}


def _beams(pose: Pose, ranges: Ranges | None) -> Iterator[complex]:
    """A sparse line from each sonar to what it hears."""
    for side, bearing_rad in SONAR_BEARINGS_RAD.items():
        if (echo := ranges and getattr(ranges, side)) and echo.range_m:
            way = cmath.rect(1, pose.heading_rad + bearing_rad)
            rim = pose.place + RADIUS_M * way
            yield from _line(rim, rim + echo.range_m * way)[::2]


def _line(start: complex, end: complex) -> list[complex]:
    steps = max(1, math.ceil(abs(end - start) / _DOT_M))
    return [start + (end - start) * step / steps for step in range(steps)] + [end]
