"""The contract that every car keeps."""

import math
from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import NoReturn

from bci_daemon.reasons import Kind, Reason
from bci_daemon.stream import Ranges

LEASE_S = 0.25
MAX_DUTY = 0.8  # the firmware gives no more, whatever is asked
IDLING_BELOW = 0.05  # such a speed sets a wheel's direction, and is not meant to turn it
NOT_CONNECTED = Reason(Kind.NO_CAR, "the car is not connected")
LATE = Reason(Kind.CAR_LATE)


def bounded_wheels(left: float, right: float, limit: float = 1.0) -> tuple[float, float]:
    """Each within the limit, either way. If either is not finite, nothing moves."""
    if not (math.isfinite(left) and math.isfinite(right)):
        return 0.0, 0.0
    return max(-limit, min(left, limit)), max(-limit, min(right, limit))


def duty_for(speed: float, min_duty: float) -> float:
    """Skips the duties at which the motors only hum, so that slow is slow and not still."""
    if abs(speed) < IDLING_BELOW:
        return speed
    return math.copysign(min_duty, speed) + speed * (1 - min_duty / MAX_DUTY)


@dataclass(frozen=True, slots=True)
class CarStatus:
    trouble: Reason | None = None  # why it cannot be trusted to follow orders now
    stop_pressed: bool = False  # its own button has latched a stop
    obstacle: bool = False  # it refuses to go forward, but may turn and reverse
    firmware: str | None = None
    sonars: tuple[str, ...] = ()  # the sides on which it should have one
    ranges: Ranges | None = None  # None from a car that reports none

    @property
    def faulty_sonars(self) -> list[str]:
        return [side for side in self.sonars if self.ranges and not getattr(self.ranges, side)]


class Car(ABC):
    """Opened, watched until it is lost, closed, and perhaps opened again.

    The plain methods never block and never raise. While the car is away they do nothing, and
    no order is ever queued for later.
    """

    simulated = False

    @abstractmethod
    async def open(self) -> None:
        """Connect and shake hands, leaving the car disarmed. Raises DeviceError."""

    @abstractmethod
    async def watch(self) -> NoReturn:
        """Keep the link up, and raise DeviceError when it is lost or the board has reset."""

    @abstractmethod
    async def close(self) -> None:
        """Stop the motors, disarm and release the port. Safe at any time."""

    @abstractmethod
    def status(self) -> CarStatus: ...

    @abstractmethod
    def set_armed(self, armed: bool) -> None:
        """Allow or forbid motion. Cheap to repeat; disarming stops the motors at once."""

    @abstractmethod
    def drive(self, left: float, right: float) -> None:
        """Turn the wheels, each from -1 to 1, for one lease. Nothing but this call renews it."""

    @abstractmethod
    def halt(self) -> None:
        """Stop the motors now, without waiting for the lease to run out."""

    @abstractmethod
    def clear_stop(self) -> None:
        """Release the latch of the stop button, on an operator's reset."""
