"""Holds the daemon's simulated car to the course."""

import time
from typing import Any

from bci_daemon.car.simulated import SimulatedCar
from bci_daemon.errors import UserError
from bci_daemon.pipeline.decoding.decoders import Reading
from bci_daemon.pipeline.pipeline import Decision
from bci_daemon.practice.course import FLAG_RADIUS_M, FLAGS, WALLS, Attempt
from bci_daemon.service.daemon import Daemon
from bci_daemon.service.listener import Listener
from bci_daemon.vocabulary import STOP


class Referee(Listener):
    def __init__(self, daemon: Daemon) -> None:
        self._daemon = daemon
        self._car: SimulatedCar | None = None
        self._attempt = Attempt()

    @property
    def attempt(self) -> Attempt | None:
        """None without a course, as also once a reload has brought another car."""
        return self._attempt if self._car is self._daemon.car else None

    def start(self) -> None:
        car = self._daemon.car
        if not isinstance(car, SimulatedCar):
            raise UserError(
                "The course is for the simulated car, and this daemon drives a real one",
                "Set `car: sim` and reload, or end the daemon and run `bci practice`.",
            )
        self.leave()
        self._car, self._attempt = car, Attempt()
        car.place(0.0, 0.0, 0.0)
        self._daemon.add_listener(self)

    def leave(self) -> None:
        if self._car:
            self._daemon.remove_listener(self)
        self._car = None

    def decided(self, decision: Decision, reading: Reading) -> None:
        if self._car and self.attempt:
            moving = decision.command != STOP
            if back := self.attempt.observe(self._car.pose, time.monotonic(), moving=moving):
                self._car.place(back.x_m, back.y_m, back.heading_rad)

    def view(self) -> dict[str, Any] | None:
        if (attempt := self.attempt) is None:
            return None
        return {
            "walls": WALLS,
            "flags": FLAGS,
            "flag_radius_m": FLAG_RADIUS_M,
            "flags_reached": attempt.flags_reached,
            "collisions": attempt.collisions,
            "elapsed_s": round(attempt.elapsed_s, 1),
            "finished": attempt.finished,
        }
