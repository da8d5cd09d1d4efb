"""The host's side of the protocol, from one handshake to the loss of the link. Free of I/O."""

import math
from collections import deque
from collections.abc import Callable
from typing import NamedTuple

from bci_daemon.car import frames
from bci_daemon.car.base import LATE, LEASE_S, NOT_CONNECTED, CarStatus, bounded_wheels, duty_for
from bci_daemon.car.frames import Build, EchoReport, Frame, Kind, Report, State, Verdict
from bci_daemon.config.schema import CarSettings
from bci_daemon.errors import DeviceError
from bci_daemon.stream import Echo, Ranges

LATE_AFTER_S = LEASE_S
LOST_AFTER_S = 3.0  # longer than a bootloader takes, so that a reset is named as one
PING_EVERY_S = 0.15
# At 9600 baud, a halt behind this many frames still reaches the pins within 100 ms.
MAX_IN_FLIGHT = 4
# A side sonar is heard every 240 ms, so this forgives one lost frame.
MAX_ECHO_AGE_S = 0.6

_LATE_CURE = "Check the cable, or bring the Bluetooth module closer."


class _Sent(NamedTuple):
    kind: Kind
    sequence: int
    at_s: float


class Conversation:
    """Says nothing until the car has spoken, so a bootloader or a stranger is left in peace.

    `write` may drop what it cannot send at once. A drive frame is never repeated.
    """

    def __init__(
        self,
        settings: CarSettings,
        write: Callable[[bytes], None],
        clock: Callable[[], float],
        first_sequence: int,
    ) -> None:
        self._settings, self._write, self._clock = settings, write, clock
        self._decoder = frames.Decoder()
        self._sequence = first_sequence
        self._in_flight: deque[_Sent] = deque()
        self._report: Report | None = None
        self._echoes: dict[int, EchoReport] = {}
        self._heard_s = clock()
        self._sent_s = -math.inf
        self._armed = self._driving = self._heard_bytes = False
        self.greeted = False
        self.stop_pressed = False

    @property
    def settled(self) -> bool:
        """Whether every order has been acknowledged."""
        return not self._in_flight

    @property
    def awaits_echoes(self) -> bool:
        """Whether a sonar has yet to be heard of, and so would pass for dead."""
        status = self.status()
        return status.ranges is not None and len(self._echoes) < len(status.sonars)

    def receive(self, received: bytes) -> None:
        """Raises DeviceError when the board has reset or speaks another version."""
        self._heard_bytes |= bool(received)
        newest = None
        for frame in self._decoder.feed(received):
            if frame.version != frames.VERSION:
                raise DeviceError(
                    f"The car's firmware speaks protocol version {frame.version}, "
                    f"and this bci speaks version {frames.VERSION}",
                    "Run `bci flash` to give it the matching firmware.",
                )
            if frame.kind == Kind.REPORT:
                newest = Report.from_frame(frame)
                self._note(newest)
            elif frame.kind == Kind.ECHO:
                echo = EchoReport.from_frame(frame)
                self._echoes[echo.side] = echo
        if newest:
            self._answer(newest)

    def check(self) -> None:
        """Raises DeviceError when the car has been out of touch for too long."""
        if self._waited_s() > LOST_AFTER_S:
            raise DeviceError(
                f"The car has not answered in time for {LOST_AFTER_S:g} s",
                f"Check its power. {_LATE_CURE}",
            )

    def why_not_greeted(self) -> DeviceError:
        port, baud = self._settings.port, self._settings.baud
        if self._report:
            return DeviceError(
                f"The car on {port} is heard, but orders reach it late or not at all",
                f"{_LATE_CURE} A module's TX goes to pin 0.",
            )
        found = "only noise" if self._heard_bytes else "nothing"
        return DeviceError(
            f"No car answers on {port}: at {baud} baud, {found} comes from it",
            "Check that this is the car's port and that it has power, run `bci flash`, "
            "and give car.baud the rate that was flashed.",
        )

    def status(self) -> CarStatus:
        if not (self.greeted and self._report):
            return CarStatus(NOT_CONNECTED)
        state, verdict, build = self._report[2:]
        late = verdict == Verdict.STALE or self._waited_s() > LATE_AFTER_S
        return CarStatus(
            trouble=LATE if late else None,
            stop_pressed=self.stop_pressed,
            obstacle=State.OBSTACLE in state,
            firmware=_described(build),
            sonars=_fitted_sonars(build),
            ranges=self._ranges(self._report) if Build.ECHOES in build else None,
        )

    def set_armed(self, armed: bool) -> None:
        was_armed, self._armed = self._armed, armed and self.greeted and not self.stop_pressed
        if was_armed and not self._armed:
            self._driving = False
            self._send(Kind.DISARM)
        elif self._armed:
            lapsed = not self._awaits(Kind.ARM) and not self._reports(State.ARMED)
            if lapsed or not was_armed:
                self._send(Kind.ARM)

    def drive(self, left: float, right: float) -> None:
        wheels = bounded_wheels(left, right)
        if not any(wheels):
            self.halt()
        elif self._armed:
            self.set_armed(True)  # in case that order was lost
            if len(self._in_flight) < MAX_IN_FLIGHT:
                self._driving = True
                left, right = (duty_for(speed, self._settings.min_duty) for speed in wheels)
                self._send(Kind.DRIVE, frames.drive_payload(left, right, LEASE_S))

    def halt(self) -> None:
        if self._driving:
            self._driving = False
            self._send(Kind.HALT)

    def clear_stop(self) -> None:
        """Sent once: a repeat could release a later press of the button."""
        if self.stop_pressed:
            self.stop_pressed = False
            self._send(Kind.CLEAR_STOP)

    def _ranges(self, report: Report) -> Ranges:
        heard = {}
        for number, side in enumerate(frames.SIDES):
            echo = self._echoes.get(number)
            if echo and echo.range_mm != frames.NO_ANSWER:
                # The car's own clock tells how long before its last report it pinged.
                lead_ms = math.remainder(report.tick_ms - echo.tick_ms, frames.TICKS)
                age_s = max(lead_ms / 1000 + self._clock() - self._heard_s, 0.0)
                range_m = None if echo.range_mm == frames.NO_ECHO else echo.range_mm / 1000
                if age_s < MAX_ECHO_AGE_S:
                    heard[side] = Echo(range_m, age_s)
        return Ranges(**heard)

    def _note(self, report: Report) -> None:
        self._report, self._heard_s = report, self._clock()
        if not self.greeted:
            self.greeted = self._reports(State.GREETED) and report.acknowledged == self._sequence
        elif not self._reports(State.GREETED):
            raise DeviceError(
                "The car's board has reset",
                "If it does so when the motors start, give them fresh cells of their own.",
            )
        while self._in_flight and report.covers(self._in_flight[0].sequence):
            self._in_flight.popleft()
        if self.greeted and not self._awaits(Kind.CLEAR_STOP):
            self.stop_pressed = self._reports(State.STOPPED)
            self._armed &= not self.stop_pressed

    def _answer(self, report: Report) -> None:
        due = self._clock() - self._sent_s >= PING_EVERY_S
        if not self.greeted:
            if due:
                self._greet(report)
        elif self._reports(State.MOVING) and not self._driving:
            self._send(Kind.HALT)
        elif due:
            self._send(Kind.PING if self._armed else Kind.DISARM)

    def _greet(self, report: Report) -> None:
        wiring = frames.hello_payload(
            swap=self._settings.swap_wheels,
            invert_left=self._settings.invert_left,
            invert_right=self._settings.invert_right,
        )
        self._sent_s = self._clock()
        self._write(Frame(Kind.HELLO, self._sequence, report.tick_ms, wiring).encode())

    def _send(self, kind: Kind, payload: bytes = b"") -> None:
        assert self._report, "orders follow the handshake"
        self._sequence = (self._sequence + 1) % frames.SEQUENCES
        self._sent_s = self._clock()
        self._in_flight.append(_Sent(kind, self._sequence, self._sent_s))
        self._write(Frame(kind, self._sequence, self._report.tick_ms, payload).encode())

    def _reports(self, state: State) -> bool:
        return self._report is not None and state in self._report.state

    def _awaits(self, kind: Kind) -> bool:
        return any(sent.kind is kind for sent in self._in_flight)

    def _waited_s(self) -> float:
        """For the next report, or for the oldest acknowledgement that is owed."""
        owed_since_s = self._in_flight[0].at_s if self._in_flight else self._heard_s
        return self._clock() - min(self._heard_s, owed_since_s)


def _fitted_sonars(build: Build) -> tuple[str, ...]:
    if Build.SIDE_SONARS in build:
        return frames.SIDES
    return ("front",) if Build.SONAR in build else ()


def _described(build: Build) -> str:
    driver = "TB6612" if Build.TB6612 in build else "L298N"
    sonars = {0: "", 1: ", sonar", 3: ", three sonars"}[len(_fitted_sonars(build))]
    return f"protocol {frames.VERSION}, {driver}{sonars}"
