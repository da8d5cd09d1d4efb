"""What must hold before a device is opened: permissions and pairing."""

import grp
import os
import pwd
import shlex
from contextlib import suppress
from pathlib import Path

from bci_daemon.config.schema import SourceSettings, split_device
from bci_daemon.errors import DeviceError
from bci_daemon.setup.findings import Finding, Grade, failure
from bci_daemon.sources import bluetooth


def headset_port(source: SourceSettings) -> str | None:
    kind, place = split_device(source.device or "sim")
    if kind == "brainflow":
        return source.brainflow.serial_port or None
    return place if kind == "unicorn" and "/" in place else None


def check_permissions(port: str | None) -> list[Finding]:
    """An absent port is left for whatever opens it to explain."""
    if port is None or not os.path.exists(port):  # noqa: PTH110  (Path's raises on a closed folder)
        return []
    if os.access(port, os.R_OK | os.W_OK):
        return [Finding(Grade.OK, "permissions", f"you may open {port}")]
    return [Finding(Grade.FAILED, "permissions", f"you may not open {port}", _access_cure(port))]


def _access_cure(port: str) -> str:
    status = Path(port).stat()
    with suppress(KeyError):
        group, user = grp.getgrgid(status.st_gid), pwd.getpwuid(os.getuid()).pw_name
        if status.st_gid and status.st_mode & 0o060 == 0o060:
            if user in group.gr_mem:
                return f"You have joined the group {group.gr_name}: log out and in again."
            join = shlex.join(["sudo", "usermod", "-aG", group.gr_name, user])
            return f"Run `{join}`, then log in again."
    return (
        "No group may open it. `sudo bci service install` adds a udev rule that gives the usual "
        "boards to the group dialout; plug it in again afterwards."
    )


def check_pairing(source: SourceSettings) -> list[Finding]:
    """For a Unicorn that is named by its address or through BrainFlow; nothing else pairs here."""
    kind, place = split_device(source.device or "sim")
    if kind == "unicorn" and (address := bluetooth.parse_address(place)):
        wanted = address
    elif kind == "brainflow" and place.casefold() in ("unicorn", "unicorn_board", "8"):
        wanted = source.brainflow.serial_number
    else:
        return []
    try:
        pairing = bluetooth.find_pairing(wanted)
    except bluetooth.PairingUnknown as error:
        return [Finding(Grade.WARNING, "pairing", f"not checked: {error.cause}", error.cure)]
    except DeviceError as error:
        return [failure("pairing", error)]
    adapter = f" with the adapter {pairing.adapter}" if pairing.adapter else ""
    return [Finding(Grade.OK, "pairing", f"Unicorn {pairing.name}, paired{adapter}")]
