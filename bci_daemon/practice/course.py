"""Puts the daemon's simulated car in the maze, and scores each attempt at it."""

from dataclasses import dataclass
from typing import Any

from bci_daemon.car.maze import MAZE
from bci_daemon.car.simulated import RADIUS_M, Pose, SimulatedCar
from bci_daemon.errors import UserError
from bci_daemon.pipeline.decoding.decoders import Reading
from bci_daemon.pipeline.pipeline import Decision
from bci_daemon.pipeline.signal.blocks import DECISIONS_PER_S
from bci_daemon.service.daemon import Daemon
from bci_daemon.service.listener import Listener
from bci_daemon.text import counted
from bci_daemon.vocabulary import REST, SELECT, STOP

_FLAG_RADIUS_M = 0.2  # as it is drawn; the car reaches a flag by entering its cell


@dataclass
class Attempt:
    """The clock starts with the first move and stops at the last flag."""

    car: SimulatedCar
    number: int  # the car's count of times put down
    flags_reached: int = 0
    collisions: int = 0
    elapsed_s: float = 0.0

    def __str__(self) -> str:
        return f"{self.elapsed_s:.1f} s, {self.counts}"

    @property
    def counts(self) -> str:
        collisions = counted(self.collisions, "collision")
        return f"{self.flags_reached} of {len(MAZE.flags)} flags, {collisions}"

    @property
    def finished(self) -> bool:
        return self.flags_reached == len(MAZE.flags)

    def observe(self) -> None:
        """Once for each decision."""
        if self.finished:
            return
        pose = self.car.pose
        if self.elapsed_s or pose.left or pose.right:
            self.elapsed_s += 1 / DECISIONS_PER_S
        self.collisions = self.car.collisions
        self.flags_reached += MAZE.in_one_cell(pose.place, MAZE.flags[self.flags_reached])


class Course(Listener):
    """It listens to the daemon until `close`. A car that is already in the maze is scored too."""

    def __init__(self, daemon: Daemon) -> None:
        self._daemon = daemon
        self._attempt: Attempt | None = None
        daemon.add_listener(self)

    @property
    def attempt(self) -> Attempt | None:
        """None unless the daemon drives a simulated car in the maze."""
        car, last = self._daemon.car, self._attempt
        if not (isinstance(car, SimulatedCar) and car.maze):
            return None
        if last is None or (last.car, last.number) != (car, car.times_put_down):
            self._attempt = Attempt(car, car.times_put_down)
        return self._attempt

    @property
    def summary(self) -> str:
        if (attempt := self.attempt) is None:
            return "The car left the course."
        return f"{'Finished' if attempt.finished else 'Left'}: {attempt}."

    def start(self) -> None:
        """From the beginning. A move that is under way ends first."""
        car = self._daemon.car
        if not isinstance(car, SimulatedCar):
            raise UserError(
                "The course is for the simulated car, and this daemon drives a real one",
                "Set `car: sim` and reload, or end the daemon and run `bci practice`.",
            )
        self._daemon.end_move("starting the course")
        car.put_down(Pose(), MAZE)

    def leave(self) -> None:
        """Take the walls away."""
        if isinstance(car := self._daemon.car, SimulatedCar) and car.maze:
            self._daemon.end_move("leaving the course")
            car.put_down(car.pose, None)

    def close(self) -> None:
        self._daemon.remove_listener(self)

    def decided(self, decision: Decision, reading: Reading) -> None:
        if attempt := self.attempt:
            attempt.observe()

    def view(self) -> dict[str, Any] | None:
        """For the pages, in metres."""
        if (attempt := self.attempt) is None:
            return None
        return {
            "walls": [[_pair(end) for end in wall] for wall in MAZE.walls],
            "start": _pair(0j),
            "flags": [_pair(flag) for flag in MAZE.flags],
            "flag_radius_m": _FLAG_RADIUS_M,
            "car_radius_m": RADIUS_M,
            "attempt": attempt.number,
            "flags_reached": attempt.flags_reached,
            "collisions": attempt.collisions,
            "elapsed_s": round(attempt.elapsed_s, 1),
            "finished": attempt.finished,
        }


def check_steerable(commands: set[str]) -> None:
    """Without a menu, the model's own commands must be enough to get round."""
    travels, turns = commands & {"forward", "backward"}, commands & {"left", "right"}
    if not (travels and turns) and commands - {REST, STOP} != {SELECT}:
        raise UserError(
            f"The course needs a way forward and a turn, and this model has only "
            f"{', '.join(sorted(commands - {REST}))}",
            "Set `steering.mode: guided`, or give a word another meaning in steering.words.",
        )


def _pair(place: complex) -> list[float]:
    return [round(place.real, 3), round(place.imag, 3)]
