"""Finds and opens the car's serial port. Everything here may block."""

import errno
import os
import termios
from pathlib import Path

import serial
from serial.tools import list_ports

from bci_daemon.errors import DeviceError

# pyserial lets termios.error through, which is not an OSError.
PORT_ERRORS = (OSError, termios.error)

# Arduino's two USB vendor ids, then those of the clones' CH340, FTDI and CP210x.
BOARD_VENDORS = (0x2341, 0x2A03, 0x1A86, 0x0403, 0x10C4)

UsbIdentity = tuple[int, int | None, str | None]


def usb_ports() -> dict[str, UsbIdentity]:
    """Clones have no serial number, so they are known by the socket they are plugged into."""
    return {
        port.device: (port.vid, port.pid, port.serial_number or port.location)
        for port in list_ports.comports()
        if port.vid is not None
    }


def sole_board() -> str:
    """The port of the one Arduino that is plugged in."""
    boards = sorted(path for path, (vendor, *_) in usb_ports().items() if vendor in BOARD_VENDORS)
    if not boards:
        raise DeviceError("No Arduino is plugged in", "Connect it by USB, or name it with --port.")
    if len(boards) > 1:
        raise DeviceError(f"Any of {', '.join(boards)} may be the car", "Choose with --port.")
    return boards[0]


class PortFinder:
    """Follows a board that comes back under another name, as ttyACM0 does as ttyACM1."""

    def __init__(self, configured: str) -> None:
        self._configured = configured
        self._identity: UsbIdentity | None = None

    def remember(self, path: str) -> None:
        """A car has answered there."""
        self._identity = usb_ports().get(os.path.realpath(path))

    def find(self) -> str:
        if self._identity is None:
            return self._configured
        same = [path for path, identity in usb_ports().items() if identity == self._identity]
        return same[0] if len(same) == 1 else self._configured


def open_port(path: str, baud: int) -> serial.Serial:
    """For this process alone, and with reads that never wait. Raises DeviceError."""
    try:
        return serial.Serial(path, baud, timeout=0, exclusive=True)
    except PORT_ERRORS as error:
        raise _explained(path, error) from error


def _explained(path: str, error: Exception) -> DeviceError:
    code = getattr(error, "errno", None)
    if code == errno.ENOENT:
        present = ", ".join(sorted(usb_ports())) or "none"
        return DeviceError(
            f"The car's port {path} does not exist",
            f"Plug the car in, or name another port (USB serial ports now: {present}).",
        )
    if code in (errno.EACCES, errno.EPERM):
        return DeviceError(
            f"This user may not open the car's port {path}",
            "Run `sudo usermod -aG dialout $USER`, then log in again.",
        )
    if code in (errno.EWOULDBLOCK, errno.EBUSY):
        return DeviceError(
            f"The car's port {path} is in use by another program",
            "Stop the other `bci run`, the bci service or the serial monitor.",
        )
    if not Path(path).is_char_device():
        return DeviceError(
            f"The car's port {path} is not a serial port", "Name one such as /dev/ttyACM0."
        )
    return DeviceError(
        f"The car's port {path} cannot be opened ({os.strerror(code) if code else error})",
        "Check the cable, or that the Bluetooth module is on and paired.",
    )
