"""Checks the devices that a running daemon holds, by what the daemon says of them."""

import asyncio
import os
from collections.abc import Iterator
from typing import Any

from bci_daemon.config.schema import Settings
from bci_daemon.errors import UserError
from bci_daemon.pipeline.decoding.model import Model
from bci_daemon.service import control_client
from bci_daemon.service.status_text import gate_line
from bci_daemon.setup.findings import Finding, Grade, failure
from bci_daemon.setup.listening import check_match, describe, judge_signal
from bci_daemon.stream import StreamInfo

_LOOKS = 30
_LOOK_EVERY_S = 0.2  # together long enough for a blink to pass, or a fresh stream to settle
_STOP_FIRST = "Stop the daemon (`sudo systemctl stop bci`), and run this again."


def daemon_finding(status: dict[str, Any]) -> Finding:
    return Finding(Grade.OK, "daemon", f"running; {gate_line(status)}")


def holds(part: dict[str, Any], device: str | None) -> bool:
    """`part` is the headset or the car of a status. A port may go by several names."""

    def identity(name: str) -> tuple[str, str]:
        kind, _, place = name.partition(":")
        return kind, os.path.realpath(place) if "/" in place else place.casefold()

    return identity(part["device"] or "") == identity(device or "")


async def check_headset(settings: Settings, model: Model | None) -> list[Finding]:
    try:
        for _ in range(_LOOKS):
            headset = control_client.ask("status")["headset"]
            if not headset["trouble"]:
                break
            await asyncio.sleep(_LOOK_EVERY_S)
    except UserError as error:
        return [failure("daemon", error)]
    if not headset["connected"]:
        text = f"the daemon has no connection: {headset['trouble']}"
        return [Finding(Grade.FAILED, "headset", text, "The daemon keeps trying.")]
    channels = tuple(headset["channels"])
    info = StreamInfo(headset["name"], headset["rate_hz"], channels, simulated=headset["simulated"])
    findings = [Finding(Grade.OK, "headset", f"{describe(info)}; held by the daemon")]
    if model and channels:
        findings.append(check_match(info, settings, model))
    return [*findings, *judge_signal(headset)]


def check_car(car: dict[str, Any]) -> Iterator[Finding]:
    if not car["connected"]:
        text = f"the daemon has no connection to {car['device']}"
        yield Finding(
            Grade.FAILED, "car", text, f"Check its cable and power. For the cause: {_STOP_FIRST}"
        )
        return
    yield Finding(Grade.OK, "car", f"{car['device']}; held by the daemon")
    yield firmware_finding(car["firmware"])
    yield Finding(Grade.SKIPPED, "wheels", "not turned while the daemon has the car", _STOP_FIRST)


def firmware_finding(firmware: str | None) -> Finding:
    """A car whose firmware does not match never gets as far as this."""
    return Finding(Grade.OK, "firmware", f"{firmware}; it matches this bci")
