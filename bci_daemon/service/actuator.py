"""Keeps a car connected, and is the only thing that gives it orders."""

from collections.abc import Callable
from typing import NoReturn

from bci_daemon.car.base import NOT_CONNECTED, Car, CarStatus
from bci_daemon.errors import UserError
from bci_daemon.pipeline.control.gate import State
from bci_daemon.pipeline.pipeline import Decision
from bci_daemon.reasons import Kind, Reason
from bci_daemon.service.backoff import Backoff


class Actuator:
    def __init__(self, car: Car) -> None:
        self.car = car
        self._absence: str | None = "waiting for the car"
        self._moving = False
        self._retired = False

    @property
    def connected(self) -> bool:
        return self._absence is None

    def status(self) -> CarStatus:
        return CarStatus(self._absence) if self._absence else self.car.status()

    def trouble(self, status: CarStatus) -> Reason | None:
        if status.trouble and (self._absence or status.trouble == NOT_CONNECTED):
            return Reason(Kind.NO_CAR, status.trouble)
        return Reason(Kind.CAR_LATE) if status.trouble else None

    async def run(self, on_change: Callable[[], None]) -> NoReturn:
        backoff = Backoff("car")
        while True:
            try:
                await self._connection(backoff, on_change)
            except UserError as error:
                await backoff.wait(error)

    async def _connection(self, backoff: Backoff, on_change: Callable[[], None]) -> NoReturn:
        absence = "the car's link has closed"
        try:
            await self.car.open()
            self._absence = None
            backoff.connected(firmware=self.car.status().firmware, simulated=self.car.simulated)
            on_change()
            await self.car.watch()
        except UserError as error:
            absence = str(error)
            raise
        finally:
            self._absence = absence
            on_change()
            await self.car.close()

    def apply(self, decision: Decision) -> None:
        armed = decision.gate is State.ARMED and not self._retired
        was_moving, self._moving = self._moving, armed and any(decision.wheels)
        if was_moving and not self._moving:
            self.car.halt()
        self.car.set_armed(armed)
        if self._moving:
            self.car.drive(*decision.wheels)

    def retire(self) -> None:
        """Stop the motors, and take no further order."""
        self._retired = True
        self.car.halt()
        self.car.set_armed(False)
