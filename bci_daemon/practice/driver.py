"""Lets a key or a button make the simulated person think."""

import cmath
import math

from bci_daemon.car.maze import MAZE
from bci_daemon.car.simulated import Pose
from bci_daemon.errors import UserError
from bci_daemon.pipeline.decoding.decoders import Reading
from bci_daemon.pipeline.pipeline import Decision
from bci_daemon.pipeline.signal.blocks import ticks
from bci_daemon.service.daemon import Daemon
from bci_daemon.service.listener import Listener
from bci_daemon.sources.simulated import person_behind
from bci_daemon.vocabulary import REST, STOP

_THOUGHT_S = 3.0  # or until it has bought a step


class SimulatedDriver(Listener):
    """A thought ends by itself, so a page that dies leaves nobody thinking "forward"."""

    def __init__(self, daemon: Daemon) -> None:
        self._daemon = daemon
        self._ticks_left = 0
        self._command = STOP

    @property
    def meanings(self) -> dict[str, str]:
        """Each word that is being decoded, with its command."""
        pilot = self._daemon.pipeline.pilot
        return dict(zip(pilot.classes, pilot.commands, strict=True)) if pilot else {}

    def think(self, word: str) -> None:
        person = person_behind(self._daemon.source)
        if person is None or word not in self.meanings:
            raise UserError("Only a simulated person can be told to think", "Use a model's word.")
        person.think(word)
        self._ticks_left = ticks(_THOUGHT_S)

    def rest(self) -> None:
        if person := person_behind(self._daemon.source):
            person.think(REST)
        self._ticks_left = 0

    def decided(self, decision: Decision, reading: Reading) -> None:
        began = self._command == STOP != decision.command
        self._command = decision.command
        stepped = began and self._daemon.settings.steering.mode == "step"
        if self._ticks_left == 1 or (self._ticks_left and stepped):
            self.rest()
        elif self._ticks_left:
            self._ticks_left -= 1


def move_towards(pose: Pose, flag: complex) -> str:
    waypoint = MAZE.route(pose.place, flag)[:2][-1]
    off_rad = math.remainder(cmath.phase(waypoint - pose.place) - pose.heading_rad, math.tau)
    if abs(off_rad) <= 0.9:
        return "forward"
    return "left" if off_rad > 0 else "right"
