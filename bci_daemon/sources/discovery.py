"""What is there to be connected to, for `bci init` and `bci doctor`.

Each probe blocks for a second or two at most, changes nothing, and never raises.
"""

import re
import socket
import subprocess
from dataclasses import dataclass
from pathlib import Path
from urllib.parse import urlsplit

from bci_daemon.errors import UserError

_PAIRED_UNICORN = re.compile(r"Device ((?:[0-9A-F]{2}:){5}[0-9A-F]{2}) (UN-[\w.]+)")


@dataclass(frozen=True, slots=True)
class Candidate:
    device: str  # as `source.device` takes it
    description: str
    lsl_layout: str | None = None  # a likely `source.lsl.layout`, should the stream lack labels


@dataclass(frozen=True, slots=True)
class Findings:
    candidates: tuple[Candidate, ...] = ()
    trouble: str | None = None  # why the probe could not look, as opposed to finding nothing


def paired_unicorns(bluetoothctl: str | Path = "bluetoothctl", limit_s: float = 2.0) -> Findings:
    # BlueZ 5.65 replaced the first form with the second, and older ones ignore `Paired`.
    for request in (["paired-devices"], ["devices", "Paired"]):
        try:
            reply = subprocess.run(
                [bluetoothctl, *request],
                stdin=subprocess.DEVNULL,
                capture_output=True,
                text=True,
                errors="replace",
                timeout=limit_s,
                check=False,
            )
        except OSError:
            return Findings(trouble="bluetoothctl is not installed; it is in the package bluez")
        except subprocess.TimeoutExpired:
            return Findings(trouble="Bluetooth does not answer; `sudo systemctl start bluetooth`")
        if reply.returncode == 0 and "Invalid command" not in reply.stdout:
            return Findings(
                tuple(
                    Candidate(f"unicorn:{address}", f"Unicorn {name}, paired")
                    for address, name in _PAIRED_UNICORN.findall(reply.stdout)
                )
            )
    return Findings(trouble="Bluetooth is not available; check it with `bluetoothctl show`")


def rfcomm_ports(folder: Path = Path("/dev")) -> Findings:
    """These are not opened, so one may as well be a car's Bluetooth module."""
    return Findings(
        tuple(
            Candidate(f"unicorn:{port}", f"{port}, a Bluetooth serial port")
            for port in sorted(folder.glob("rfcomm[0-9]*"))
        )
    )


def lsl_streams(search_s: float = 1.0) -> Findings:
    """Those that may be EEG. Where LSL looks is set in its own file, which `LSLAPICFG` names."""
    from bci_daemon.sources.lsl.inlet import find_streams
    from bci_daemon.sources.lsl.layouts import likely_layout

    try:
        streams = find_streams(search_s)
    except UserError as error:
        return Findings(trouble=str(error))
    return Findings(
        tuple(
            Candidate(
                f"lsl:{stream.name}",
                f"LSL stream {stream.name} on {stream.host}: "
                f"{stream.n_columns} columns at {stream.rate_hz:g} Hz",
                likely_layout(stream),
            )
            for stream in sorted(streams, key=lambda stream: stream.name)
            if not stream.is_text
            and stream.rate_hz > 0
            and stream.kind.casefold() in ("eeg", "exg", "data", "")
        )
    )


def cortex_service(url: str, limit_s: float = 1.0) -> Findings:
    """Whether anything listens at `source.cortex.url`. Opening the source tells the rest."""
    try:
        parts = urlsplit(url)
        if not parts.hostname:
            raise ValueError
        socket.create_connection((parts.hostname, parts.port or 443), limit_s).close()
    except ValueError:
        return Findings(trouble=f"{url} is not an address")
    except OSError:
        return Findings()
    return Findings((Candidate("cortex", f"EMOTIV Launcher at {url}"),))
