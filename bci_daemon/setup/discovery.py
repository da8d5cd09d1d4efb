"""Looks for headsets, cars and models, the likeliest first.

Each search blocks for a few seconds at most, opens no port, and never raises.
"""

import os
import socket
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from pathlib import Path
from urllib.parse import urlsplit

from bci_daemon.car import ports
from bci_daemon.config.schema import CortexSettings
from bci_daemon.errors import UserError
from bci_daemon.sources import bluetooth
from bci_daemon.sources.lsl import find_streams, likely_layout

STABLE_NAMES = Path("/dev/serial/by-id")


@dataclass(frozen=True, slots=True)
class Candidate:
    device: str  # as `source.device` takes it
    description: str
    lsl_layout: str | None = None  # a likely `source.lsl.layout`, should the stream lack labels


@dataclass(frozen=True, slots=True)
class Search:
    candidates: tuple[Candidate, ...] = ()
    trouble: str | None = None  # why it could not look, as opposed to finding nothing


def paired_unicorns() -> Search:
    try:
        names = {one.address: one.name for one in bluetooth.paired_unicorns()}
    except UserError as error:
        return Search(trouble=str(error))
    return Search(
        tuple(
            Candidate(f"unicorn:{address}", f"Unicorn {name}, paired")
            for address, name in names.items()
        )
    )


def rfcomm_ports(folder: Path = Path("/dev")) -> Search:
    """These are not opened, so one may as well be a car's Bluetooth module."""
    return Search(
        tuple(
            Candidate(f"unicorn:{port}", f"{port}, a Bluetooth serial port")
            for port in sorted(folder.glob("rfcomm[0-9]*"))
        )
    )


def lsl_streams(search_s: float = 1.0) -> Search:
    """Those that may be EEG. Where LSL looks is set in its own file, which `LSLAPICFG` names."""

    try:
        streams = find_streams(search_s)
    except UserError as error:
        return Search(trouble=str(error))
    return Search(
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


def cortex_service(url: str, limit_s: float = 1.0) -> Search:
    """Whether anything listens at `source.cortex.url`. Opening the source tells the rest."""
    try:
        parts = urlsplit(url)
        if not parts.hostname:
            raise ValueError
        socket.create_connection((parts.hostname, parts.port or 443), limit_s).close()
    except ValueError:
        return Search(trouble=f"{url} is not an address")
    except OSError:
        return Search()
    return Search((Candidate("cortex", f"EMOTIV Launcher at {url}"),))


def find_headsets() -> list[Search]:
    """LSL comes last, because a stream on the network may be someone else's head."""
    with ThreadPoolExecutor() as pool:
        probes = [
            pool.submit(paired_unicorns),
            pool.submit(cortex_service, CortexSettings().url),
            pool.submit(rfcomm_ports),
            pool.submit(lsl_streams),
        ]
        return [probe.result() for probe in probes]


def find_cars() -> list[Candidate]:
    stable = {os.path.realpath(link): link for link in STABLE_NAMES.glob("*")}
    vendors = {port: identity[0] for port, identity in sorted(ports.usb_ports().items())}
    likeliest = [*ports.BOARD_VENDORS, *vendors.values()]
    return [
        Candidate(
            f"serial:{stable.get(port, port)}",
            f"{port}, {'probably' if vendors[port] in ports.BOARD_VENDORS else 'perhaps'} a car",
        )
        for port in sorted(vendors, key=lambda port: likeliest.index(vendors[port]))
    ]


def find_model(folder: Path) -> Path | None:
    """Only when there is no doubt: a model belongs to one person."""
    models = list(folder.glob("*.onnx"))
    return models[0] if len(models) == 1 else None
