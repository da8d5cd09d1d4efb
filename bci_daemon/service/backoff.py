"""The pause between attempts to reach a device."""

import asyncio

import structlog

from bci_daemon.errors import UserError

_FIRST_S = 0.25
_CAP_S = 4.0
_STEADY_S = 10.0  # an attempt that lasted this long was a success

log = structlog.get_logger()


class Backoff:
    def __init__(self, device: str) -> None:
        self._device = device
        self._pause_s = _FIRST_S
        self._attempted_s = asyncio.get_running_loop().time()
        self._told: str | None = None

    def connected(self, **facts: object) -> None:
        self._told = None
        log.info(f"{self._device} connected", **facts)

    async def wait(self, failure: UserError) -> None:
        """Log a failure unless it is the last one again, and pause ever longer, up to a cap."""
        if failure.cause != self._told:
            self._told = failure.cause
            log.warning(f"{self._device} unavailable", cause=failure.cause, cure=failure.cure)
        loop = asyncio.get_running_loop()
        if loop.time() - self._attempted_s > _STEADY_S:
            self._pause_s = _FIRST_S
        await asyncio.sleep(self._pause_s)
        self._pause_s = min(2 * self._pause_s, _CAP_S)
        self._attempted_s = loop.time()
