"""Looks for headsets, cars and models, the likeliest first. It opens no port."""

import os
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

from bci_daemon.car import ports
from bci_daemon.config.schema import CortexSettings
from bci_daemon.sources import discovery
from bci_daemon.sources.discovery import Candidate, Findings

STABLE_NAMES = Path("/dev/serial/by-id")


def find_headsets() -> list[Findings]:
    """LSL comes last, because a stream on the network may be someone else's head."""
    with ThreadPoolExecutor() as pool:
        probes = [
            pool.submit(discovery.paired_unicorns),
            pool.submit(discovery.cortex_service, CortexSettings().url),
            pool.submit(discovery.rfcomm_ports),
            pool.submit(discovery.lsl_streams),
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
