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

FLAG_RADIUS_M = 0.3


@dataclass
class Attempt:
    """The clock starts with the first move and stops at the last flag."""

    flags_reached: int = 0
    collisions: int = 0
    elapsed_s: float = 0.0

    @property
    def finished(self) -> bool:
        return self.flags_reached == len(MAZE.flags)

    def observe(self, car: SimulatedCar) -> None:
        """Once for each decision."""
        if self.finished:
            return
        pose = car.pose
        if self.elapsed_s or pose.left or pose.right:
            self.elapsed_s += 1 / DECISIONS_PER_S
        self.collisions = car.collisions
        self.flags_reached += abs(pose.place - MAZE.flags[self.flags_reached]) < FLAG_RADIUS_M


class Course(Listener):
    """It listens to the daemon until `close`. A car that is already in the maze is scored too."""

    def __init__(self, daemon: Daemon) -> None:
        self._daemon = daemon
        self._attempt = Attempt()
        self._restarts = 0
        daemon.add_listener(self)

    @property
    def attempt(self) -> Attempt | None:
        """None unless the daemon drives a simulated car in the maze."""
        car = self._daemon.car
        return self._attempt if isinstance(car, SimulatedCar) and car.maze else None

    def start(self) -> None:
        car = self._daemon.car
        if not isinstance(car, SimulatedCar):
            raise UserError(
                "The course is for the simulated car, and this daemon drives a real one",
                "Set `car: sim` and reload, or end the daemon and run `bci practice`.",
            )
        car.put_down(Pose(), MAZE)
        self._attempt = Attempt()
        self._restarts += 1

    def leave(self) -> None:
        """Take the walls away."""
        if isinstance(car := self._daemon.car, SimulatedCar) and car.maze:
            car.put_down(car.pose, None)

    def close(self) -> None:
        self._daemon.remove_listener(self)

    def decided(self, decision: Decision, reading: Reading) -> None:
        if self.attempt and isinstance(car := self._daemon.car, SimulatedCar):
            self.attempt.observe(car)

    def view(self) -> dict[str, Any] | None:
        """For the pages, in metres."""
        if (attempt := self.attempt) is None:
            return None
        return {
            "walls": [[_pair(end) for end in wall] for wall in MAZE.walls],
            "start": _pair(0j),
            "flags": [_pair(flag) for flag in MAZE.flags],
            "flag_radius_m": FLAG_RADIUS_M,
            "car_radius_m": RADIUS_M,
            "attempt": self._restarts,
            "flags_reached": attempt.flags_reached,
            "collisions": attempt.collisions,
            "elapsed_s": round(attempt.elapsed_s, 1),
            "finished": attempt.finished,
        }


def _pair(place: complex) -> list[float]:
    return [round(place.real, 3), round(place.imag, 3)]
