"""Remakes the README's animation from a run of `bci demo`'s script.

python -m tests.support.animation
"""

import asyncio
import cmath
import math
import os
import tempfile
from functools import cache
from pathlib import Path

from matplotlib.font_manager import FontProperties, findfont
from PIL import Image, ImageDraw, ImageFont

from bci_daemon.car.maze import MAZE
from bci_daemon.car.simulated import RADIUS_M, SONAR_BEARINGS_RAD
from bci_daemon.practice.demo import MazeScript
from tests.support.maze import in_the_maze
from tests.support.rig import in_virtual_time

ANIMATION = Path(__file__).resolve().parents[2] / "docs/images/maze.gif"
WIDTH, HEIGHT = 680, 330
PIXELS_PER_M = 115
MAZE_CENTRE = complex(205, 160)
PANEL_LEFT = 415
SMOOTHING = 3  # each frame is drawn this many times too large
FRAME_S, SPEED_UP = 0.3, 3
INK, FAINT, PAPER = "#1f2933", "#8793a1", "#fbfcfd"
BLUE, PALE_BLUE, GREEN, BEAM = "#1769aa", "#dcebf8", "#2e7d32", "#fde9b8"


@cache
def font(size, weight):
    path = findfont(FontProperties(family="DejaVu Sans", weight=weight))
    return ImageFont.truetype(path, size * SMOOTHING)


class Frame:
    """Points are complex numbers, in pixels."""

    def __init__(self):
        self._image = Image.new("RGB", (WIDTH * SMOOTHING, HEIGHT * SMOOTHING), PAPER)
        self._draw = ImageDraw.Draw(self._image)

    def line(self, points, colour, width):
        self._draw.line(enlarged(points), colour, width * SMOOTHING, joint="curve")

    def polygon(self, points, colour):
        self._draw.polygon(enlarged(points), colour)

    def box(self, corner, opposite, colour, radius):
        self._draw.rounded_rectangle(enlarged([corner, opposite]), radius * SMOOTHING, colour)

    def disc(self, centre, radius, colour):
        self.box(centre - radius * (1 + 1j), centre + radius * (1 + 1j), colour, radius)

    def text(self, point, text, colour=INK, size=14, weight="normal", anchor="lm"):
        self._draw.text(*enlarged([point]), text, colour, font(size, weight), anchor)

    def finished(self):
        return self._image.reduce(SMOOTHING)


def enlarged(points):
    return [(point.real * SMOOTHING, point.imag * SMOOTHING) for point in points]


def on_map(place):
    return MAZE_CENTRE + (place - MAZE.centre).conjugate() * PIXELS_PER_M


def draw_maze(frame, run, trail):
    pose, ranges = run.car.pose, run.car.status().ranges
    parked = run.daemon.snapshot.decision.parked
    for side, bearing_rad in () if parked else SONAR_BEARINGS_RAD.items():
        if range_m := getattr(ranges, side).range_m:
            # Long beams are cut short, since their width would reach through the walls.
            reach = cmath.rect(RADIUS_M + min(range_m, 0.7), pose.heading_rad + bearing_rad)
            edges = (pose.place + reach * complex(1, share) for share in (-0.25, 0.25))
            frame.polygon(map(on_map, (pose.place, *edges)), BEAM)
    frame.line(map(on_map, trail), BLUE, 2)
    for wall in MAZE.walls:
        frame.line(map(on_map, wall), INK, 4)
        for end in wall:
            frame.disc(on_map(end), 2, INK)
    for number, flag in enumerate(MAZE.flags, 1):
        reached = number <= run.course.attempt.flags_reached
        frame.disc(on_map(flag), 11, GREEN if reached else FAINT)
        frame.text(on_map(flag), "✓" if reached else str(number), PAPER, 13, "bold", "mm")
    frame.disc(on_map(pose.place), RADIUS_M * PIXELS_PER_M + 1, FAINT if parked else BLUE)
    nose = cmath.rect(0.08, pose.heading_rad)
    arrow = (nose, nose * (-0.6 + 0.65j), nose * -0.25, nose * (-0.6 - 0.65j))
    frame.polygon((on_map(pose.place + point) for point in arrow), PAPER)


def draw_panel(frame, run, caption):
    menu, thinking = run.daemon.snapshot.decision.menu, run.daemon.source.person.thinking
    frame.text(complex(PANEL_LEFT, 32), caption, size=17, weight="bold")
    frame.text(complex(PANEL_LEFT, 62), "Thinking", FAINT)
    frame.text(complex(PANEL_LEFT + 72, 62), thinking, FAINT if thinking == "rest" else BLUE)
    steps = "● " * menu.steps_done + "○ " * (menu.steps_needed - menu.steps_done)
    frame.text(complex(WIDTH - 18, 62), steps, BLUE, anchor="rm")
    for row, item in enumerate(item for item in menu.items if not item.via):
        left = complex(PANEL_LEFT, 100 + 36 * row)
        right = complex(WIDTH - 20, left.imag)
        meant = item.think == thinking
        frame.box(left - 15j, right + 15j, BLUE if meant else PALE_BLUE, 6)
        colour = PAPER if meant else INK if item.think else FAINT
        frame.text(left + 10, item.name.replace("_", " "), colour, weight="bold")
        frame.text(right - 10, f"think “{item.think}”" if item.think else "", colour, anchor="rm")
    note = f"A simulated person, with simulated EEG, at {SPEED_UP} times the speed"
    frame.text(complex(20, HEIGHT - 14), note, FAINT, 12)


async def film():
    async with in_the_maze({"mode": "guided"}) as run:
        script, frames, trail = MazeScript(run.course), [], []
        playing = asyncio.create_task(script.play(run.daemon))
        while not playing.done():
            await asyncio.sleep(FRAME_S)
            trail.append(run.car.pose.place)
            if frames or not run.daemon.snapshot.reason:
                frame = Frame()
                draw_maze(frame, run, trail)
                draw_panel(frame, run, script.caption)
                frames.append(frame.finished())
        return frames


def main():
    frames = in_virtual_time(film())
    # One palette for all, so that each frame stores only what has changed.
    samples = frames[:: math.ceil(len(frames) / 8)]
    sheet = Image.new("RGB", (WIDTH, HEIGHT * len(samples)))
    for number, sample in enumerate(samples):
        sheet.paste(sample, (0, HEIGHT * number))
    palette = sheet.quantize(48, Image.Quantize.FASTOCTREE)
    first, *rest = (frame.quantize(palette=palette, dither=Image.Dither.NONE) for frame in frames)
    durations_ms = [round(1000 * FRAME_S / SPEED_UP)] * len(rest) + [2000]
    first.save(ANIMATION, save_all=True, append_images=rest, duration=durations_ms, loop=0)


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as folder:
        os.environ["XDG_STATE_HOME"] = folder
        main()
