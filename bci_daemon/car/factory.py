"""Makes the car that the settings name."""

from bci_daemon.car.base import Car
from bci_daemon.config.schema import CarSettings


def make_car(settings: CarSettings) -> Car:
    """Touches no device; that is left to `open`."""
    if settings.port is None:
        from bci_daemon.car.maze import MAZE
        from bci_daemon.car.simulated import SimulatedCar

        return SimulatedCar(maze=MAZE if settings.maze else None)
    from bci_daemon.car.serial_car import SerialCar

    return SerialCar(settings)
