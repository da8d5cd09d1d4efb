"""The `car` section."""

from typing import Literal

from pydantic import field_validator

from bci_daemon.config.section import Section

Baud = Literal[9600, 19200, 38400, 57600, 115200]
DEFAULT_BAUD: Baud = 115200


class CarSettings(Section):
    """What is driven."""

    device: str = "sim"
    """`serial:PORT` or `sim`."""

    baud: Baud = DEFAULT_BAUD
    """As given to `bci flash`. A Bluetooth module usually needs 9600."""

    swap_wheels: bool = False
    """Set this when the right wheel turns in place of the left."""

    invert_left: bool = False
    """Set this when the car's left wheel turns the wrong way."""

    invert_right: bool = False
    """Set this when the car's right wheel turns the wrong way."""

    @property
    def port(self) -> str | None:
        """The serial port, or None for the simulated car."""
        return self.device.partition(":")[2] or None

    @field_validator("device")
    @classmethod
    def _known_kind(cls, device: str) -> str:
        kind, _, port = (part.strip() for part in device.partition(":"))
        if (kind.casefold(), port) == ("sim", ""):
            return "sim"
        if kind.casefold() == "serial" and port and port.isprintable():
            return f"serial:{port}"
        example = device if device.startswith("/") else "/dev/ttyACM0"
        raise ValueError(
            f"{device!r} is not a car; write sim or serial:PORT, such as serial:{example}"
        )
