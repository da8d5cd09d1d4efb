"""Tells systemd how the service is doing. Without systemd it does nothing."""

import os
import socket
from contextlib import suppress


def notify(**fields: object) -> None:
    address = os.environ.get("NOTIFY_SOCKET")
    if not address:
        return
    # A line break inside a value would start a field of its own.
    lines = (f"{name}={' '.join(str(value).split())}" for name, value in fields.items())
    with suppress(OSError), socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as link:
        link.sendto(
            "\n".join(lines).encode(errors="replace"),
            socket.MSG_DONTWAIT,
            "\0" + address[1:] if address.startswith("@") else address,
        )


def watchdog_period_s() -> float:
    """Often enough for a missed message or two."""
    limit_us = os.environ.get("WATCHDOG_USEC", "")
    return min(1.0, int(limit_us) / 4e6) if limit_us.isdecimal() else 1.0
