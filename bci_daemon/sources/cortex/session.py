"""From an authorised connection to a headset that streams."""

import asyncio
import time
from dataclasses import dataclass
from typing import Any

import structlog

from bci_daemon.config.schema import CortexSettings
from bci_daemon.errors import DeviceError
from bci_daemon.sources.cortex.access import Access
from bci_daemon.sources.cortex.connection import (
    LICENCE_CODES,
    NO_SESSION_LEFT,
    SWITCH_ON,
    Connection,
    Refusal,
)

log = structlog.get_logger()

_ASK_AGAIN_S = 0.25
_SCAN_S = 25.0  # Cortex scans for about 20 s
_CONNECT_S = 15.0


@dataclass(frozen=True, slots=True)
class Subscription:
    headset: str
    rate_hz: float
    columns: dict[str, list[Any]]  # of each stream that was granted
    spent_session: bool  # whether it took one of the licence's sessions


class Session:
    """Cortex ends a session when its connection closes, so there is nothing to undo."""

    def __init__(self, cortex: Connection, access: Access, settings: CortexSettings) -> None:
        self._cortex = cortex
        self._access = access
        self._settings = settings
        self._not_activated: Refusal | None = None

    async def start(self) -> Subscription:
        await self._access.obtain(self._cortex)
        headset = await self._connected_headset()
        session_id = await self._create(headset["id"])
        self._cortex.our_ids.add(session_id)
        if self._settings.stream == "com":
            await self._ensure_profile(headset["id"])
        columns = await self._subscribe(session_id)
        spent = self._settings.stream == "eeg" and not self._not_activated
        return Subscription(headset["id"], float(headset["settings"]["eegRate"]), columns, spent)

    async def _call(self, method: str, **params: object) -> Any:
        return await self._access.call(self._cortex, method, **params)

    async def _connected_headset(self) -> dict[str, Any]:
        if not (headset := await self._headset()):
            await self._cortex.call("controlDevice", command="refresh")
            headset = await self._await_headset(_SCAN_S)
        if not headset:
            raise DeviceError(f"Cortex finds no {self._settings.headset or 'headset'}", SWITCH_ON)
        name = headset["id"]
        self._cortex.our_ids.add(name)
        if headset["status"] != "connected":
            await self._cortex.call("controlDevice", command="connect", headset=name)
            headset = await self._await_headset(_CONNECT_S, status="connected")
        if not headset:
            raise DeviceError(f"Cortex could not connect to {name}", SWITCH_ON)
        return headset

    async def _await_headset(self, limit_s: float, status: str = "") -> dict[str, Any] | None:
        deadline_s = time.monotonic() + limit_s
        while time.monotonic() < deadline_s:
            await asyncio.sleep(_ASK_AGAIN_S)
            headset = await self._headset()
            if headset and status in ("", headset["status"]):
                return headset
        return None

    async def _headset(self) -> dict[str, Any] | None:
        headsets = await self._cortex.call("queryHeadsets")
        if wanted := self._settings.headset:
            headsets = [one for one in headsets if one["id"].casefold() == wanted.casefold()]
        if len(headsets) > 1:
            # Guessing could hand the car to somebody else's brain.
            raise DeviceError(
                f"Cortex finds several headsets: {', '.join(one['id'] for one in headsets)}",
                "Name the driver's in source.cortex.headset.",
            )
        return headsets[0] if headsets else None

    async def _create(self, headset: str) -> str:
        if self._settings.stream == "eeg":
            try:
                return await self._create_activated(headset)
            except Refusal as refusal:
                if refusal.code not in LICENCE_CODES:
                    raise
                # Some headsets give raw EEG without a licence, so the subscription decides.
                self._not_activated = refusal
        return (await self._call("createSession", headset=headset, status="open"))["id"]

    async def _create_activated(self, headset: str) -> str:
        try:
            return (await self._call("createSession", headset=headset, status="active"))["id"]
        except Refusal as refusal:
            if refusal.code != NO_SESSION_LEFT:
                raise
        await self._access.debit_sessions(self._cortex)
        return (await self._call("createSession", headset=headset, status="active"))["id"]

    async def _ensure_profile(self, headset: str) -> None:
        """Without a profile every command is neutral. Loading one that is loaded is refused."""
        wanted = self._settings.profile
        current = await self._call("getCurrentProfile", headset=headset)
        loaded = current["name"]
        if not (wanted or loaded):
            raise DeviceError(
                f"No trained profile is loaded for {headset}",
                "Name the driver's in source.cortex.profile.",
            )
        if wanted and wanted != loaded:
            if loaded and not current["loadedByThisApp"]:
                raise DeviceError(
                    f"Another app has loaded the profile {loaded!r} in place of {wanted!r}",
                    "Unload it in that app, or close the app.",
                )
            if loaded:
                await self._call("setupProfile", headset=headset, profile=loaded, status="unload")
            await self._load_profile(headset, wanted)
        self._cortex.needs_profile = True

    async def _load_profile(self, headset: str, profile: str) -> None:
        try:
            await self._call("setupProfile", headset=headset, profile=profile, status="load")
        except Refusal as refusal:
            raise DeviceError(
                f"Cortex did not load the profile {profile!r}: {refusal.why}",
                "Check source.cortex.profile.",
            ) from None

    async def _subscribe(self, session_id: str) -> dict[str, list[Any]]:
        stream = self._settings.stream
        try:
            result = await self._call("subscribe", session=session_id, streams=[stream, "dev"])
            # A refused stream comes inside a successful reply.
            for failure in result.get("failure", ()):
                refusal = self._cortex.refusal(f"the {failure['streamName']} stream", failure)
                if failure["streamName"] == stream:
                    raise refusal
                log.warning("Cortex gives no contact quality", reason=refusal.why)
        except Refusal as refusal:
            if stream == "eeg" and refusal.code in LICENCE_CODES:
                raise (self._not_activated or refusal).as_raw_eeg_refused() from None
            raise
        return {granted["streamName"]: granted["cols"] for granted in result["success"]}
