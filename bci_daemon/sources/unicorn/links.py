"""The two ways to a Unicorn's bytes. Opening and closing block; reading and writing do not."""

import errno
import os
import re
import socket
import termios
from typing import Protocol

import serial

from bci_daemon.errors import ConfigError, DeviceError

SWITCH_ON = "Switch the headset on, bring it near, and close other programs that use it."

_ADDRESS = re.compile(r"[0-9A-F]{2}([:-][0-9A-F]{2}){5}", re.IGNORECASE)
_CONNECT_S = 10.0
_READ_BYTES = 65536


class Link(Protocol):
    """Raises OSError once the headset is gone."""

    def fileno(self) -> int: ...
    def receive(self) -> bytes: ...
    def send(self, data: bytes) -> None: ...
    def close(self) -> None: ...


def check_place(place: str) -> None:
    if "/" not in place and not _ADDRESS.fullmatch(place):
        raise ConfigError(
            f"{place!r} is neither a serial port nor a Bluetooth address",
            "Write unicorn:/dev/rfcomm0 or unicorn:60:B6:47:12:34:56; "
            "`bluetoothctl devices` shows the address beside the name.",
        )


def open_link(place: str, rfcomm_channel: int) -> Link:
    if _ADDRESS.fullmatch(place):
        return _BluetoothLink(place.upper().replace("-", ":"), rfcomm_channel)
    return _SerialLink(place)


class _SerialLink:
    def __init__(self, port: str) -> None:
        try:
            self._serial = serial.Serial(port, 115200, timeout=0, exclusive=True)
        except (OSError, termios.error) as error:
            raise _port_trouble(port, error) from None

    def fileno(self) -> int:
        return self._serial.fileno()

    def receive(self) -> bytes:
        return self._serial.read(_READ_BYTES)

    def send(self, data: bytes) -> None:
        os.write(self._serial.fileno(), data)  # pyserial's own write spins on a full buffer

    def close(self) -> None:
        self._serial.close()


def _port_trouble(port: str, error: Exception) -> DeviceError:
    match getattr(error, "errno", None):
        case errno.ENOENT:
            return DeviceError(
                f"The Unicorn's port {port} does not exist",
                "Make it with `sudo rfcomm bind 0 ADDRESS 1`, or use unicorn:ADDRESS.",
            )
        case errno.EACCES:
            return DeviceError(
                f"This user may not open {port}",
                "Run `sudo usermod -aG dialout $USER` and log in again.",
            )
        case errno.EAGAIN | errno.EBUSY:
            return DeviceError(f"{port} is in use", "Close the other program that has it open.")
    return DeviceError(f"The Unicorn's port {port} cannot be opened: {error}", SWITCH_ON)


class _BluetoothLink:
    def __init__(self, address: str, channel: int) -> None:
        if not hasattr(socket, "AF_BLUETOOTH"):
            raise ConfigError(
                "This Python was built without Bluetooth sockets",
                f"Use the system's Python, or run `sudo rfcomm bind 0 {address} {channel}` "
                "and use unicorn:/dev/rfcomm0.",
            )
        try:
            self._socket = socket.socket(
                socket.AF_BLUETOOTH, socket.SOCK_STREAM, socket.BTPROTO_RFCOMM
            )
        except OSError as error:
            raise DeviceError(
                f"Bluetooth is not available on this computer: {error.strerror}",
                "Plug in the adapter, and check it with `bluetoothctl show`.",
            ) from None
        try:
            self._socket.settimeout(_CONNECT_S)
            self._socket.connect((address, channel))
        except OSError as error:
            self._socket.close()
            raise DeviceError(
                f"The Unicorn at {address} does not answer: {error.strerror or error}",
                f"{SWITCH_ON} It must be paired: `bluetoothctl pair {address}`.",
            ) from None
        self._socket.setblocking(False)

    def fileno(self) -> int:
        return self._socket.fileno()

    def receive(self) -> bytes:
        try:
            data = self._socket.recv(_READ_BYTES)
        except BlockingIOError:
            return b""
        if not data:
            raise ConnectionResetError("the headset closed the connection")
        return data

    def send(self, data: bytes) -> None:
        self._socket.sendall(data)

    def close(self) -> None:
        self._socket.close()
