"""Bluetooth as BlueZ has it: which Unicorn is paired with which adapter, and a socket to it."""

import errno
import re
import socket
import subprocess
from dataclasses import dataclass

from bci_daemon.errors import ConfigError, DeviceError

SWITCH_ON = "Switch the headset on, bring it near, and close other programs that use it."

_ANSWER_S = 3.0
_CONNECT_S = 10.0
_ADDRESS = r"(?:[0-9A-F]{2}:){5}[0-9A-F]{2}"
_ADAPTER = re.compile(rf"Controller ({_ADDRESS})")
# A line that begins with "[NEW]" or "[CHG]" is about any device in range.
_PAIRED_UNICORN = re.compile(rf"(?<!\] )Device ({_ADDRESS}) (UN-[\w.]+)")
_POWER_ON = "Run `sudo rfkill unblock bluetooth`, then `bluetoothctl power on`."
_PLUG_IN = "Plug in the dongle that came with the headset."


class PairingUnknown(DeviceError):
    """BlueZ cannot be asked. A headset may be reachable all the same."""


@dataclass(frozen=True, slots=True)
class Pairing:
    address: str
    name: str  # which is the headset's serial number
    adapter: str | None  # the adapter's address, on a computer that has several
    adapter_is_on: bool


def parse_address(text: str) -> str | None:
    """The address as BlueZ spells it, or None if this is not one."""
    address = text.upper().replace("-", ":")
    return address if re.fullmatch(_ADDRESS, address) else None


def paired_unicorns() -> list[Pairing]:
    """Those of every adapter. Raises DeviceError when no adapter can be used."""
    adapters = _ADAPTER.findall(_bluetoothctl("list"))
    pairings, any_is_on = [], False
    for adapter in adapters if len(adapters) > 1 else [None]:
        description = _bluetoothctl("show", adapter)
        if "No default controller" in description:
            raise DeviceError("This computer has no Bluetooth adapter", _PLUG_IN)
        is_on = "Powered: no" not in description
        any_is_on |= is_on
        # BlueZ 5.65 replaced the first form with the second, and older ones ignore `Paired`.
        if "Invalid command" in (listing := _bluetoothctl("paired-devices", adapter)):
            listing = _bluetoothctl("devices Paired", adapter)
        found = _PAIRED_UNICORN.findall(listing)
        pairings += [Pairing(address, name, adapter, is_on) for address, name in found]
    if not any_is_on:
        raise DeviceError("This computer's Bluetooth is switched off or blocked", _POWER_ON)
    return pairings


def find_pairing(wanted: str) -> Pairing:
    """By address or serial number. Where `wanted` is empty, the only Unicorn that is paired."""
    paired = paired_unicorns()
    matches = [one for one in paired if wanted in ("", one.address, one.name)]
    listed = ", ".join(dict.fromkeys(f"{one.name} at {one.address}" for one in paired)) or "none"
    if not matches:
        address = parse_address(wanted) or "ADDRESS"
        # `bluetoothctl pair ADDRESS` in one go reports success, but the pairing does not last.
        raise DeviceError(
            f"{wanted or 'The Unicorn'} is not paired (paired Unicorns: {listed})",
            f"Switch it on, start `bluetoothctl`, and type at its prompt: scan on, pair {address}, "
            f"trust {address}. Or correct the source in the config.",
        )
    if len({one.address for one in matches}) > 1:
        # Guessing could hand the car to somebody else's brain.
        raise DeviceError(
            f"Several Unicorns are paired: {listed}",
            "Name the driver's in source.brainflow.serial_number.",
        )
    pairing = max(matches, key=lambda one: one.adapter_is_on)
    if not pairing.adapter_is_on:
        raise DeviceError(
            f"{pairing.name} is paired with the adapter {pairing.adapter}, which is switched off",
            "Pair it again with the adapter that is on: in `bluetoothctl`, `list` shows the "
            "adapters and `select` chooses one.",
        )
    return pairing


def connect(address: str, channel: int) -> socket.socket:
    """A serial connection to a Unicorn, which does not block once it is made."""
    if not hasattr(socket, "AF_BLUETOOTH"):
        raise ConfigError(
            "This Python was built without Bluetooth sockets",
            f"Use the system's Python, or run `sudo rfcomm bind 0 {address} {channel}` "
            "and use unicorn:/dev/rfcomm0.",
        )
    # Whatever BlueZ says, the headset is tried. If that fails, BlueZ's answer is the likely cause.
    adapter = likely_cause = None
    try:
        adapter = find_pairing(address).adapter
    except DeviceError as error:
        likely_cause = None if isinstance(error, PairingUnknown) else error
    try:
        link = socket.socket(socket.AF_BLUETOOTH, socket.SOCK_STREAM, socket.BTPROTO_RFCOMM)
    except OSError as error:
        raise DeviceError(
            f"Bluetooth is not available on this computer: {error.strerror}", _PLUG_IN
        ) from None
    try:
        if adapter:  # left to itself, Linux dials from the newest adapter, paired or not
            link.bind((adapter, 0))
        link.settimeout(_CONNECT_S)
        link.connect((address, channel))
    except OSError as error:
        link.close()
        raise likely_cause or _no_connection(address, error) from None
    link.setblocking(False)
    return link


def _no_connection(address: str, error: OSError) -> DeviceError:
    if error.errno == errno.EHOSTUNREACH:  # a headset that is off gives EHOSTDOWN
        return DeviceError(
            "This computer has no Bluetooth adapter that is switched on", f"{_PLUG_IN} {_POWER_ON}"
        )
    return DeviceError(
        f"The Unicorn at {address} does not answer: {error.strerror or error}", SWITCH_ON
    )


def _bluetoothctl(request: str, adapter: str | None = None) -> str:
    """What it prints. Only at its prompt can another adapter than the default be chosen."""
    try:
        reply = subprocess.run(
            ["bluetoothctl", *([] if adapter else request.split())],
            input=f"select {adapter}\n{request}\nquit\n" if adapter else "",
            capture_output=True,
            text=True,
            errors="replace",
            timeout=_ANSWER_S,
            check=False,
        )
    except OSError:
        raise PairingUnknown(
            "bluetoothctl is not installed", "Install the package bluez."
        ) from None
    except subprocess.TimeoutExpired:
        reply = None  # it waits for ever for BlueZ, which does not start without an adapter
    if reply is None or (reply.returncode and not reply.stdout):
        raise PairingUnknown(
            "Bluetooth does not answer", f"{_PLUG_IN} Then run `sudo systemctl start bluetooth`."
        )
    return reply.stdout
