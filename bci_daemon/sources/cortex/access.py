"""The app's approval and its token, which outlives any one connection."""

import asyncio
from contextlib import suppress
from typing import Any

import structlog
from pydantic import SecretStr

from bci_daemon.errors import DeviceError, UserError
from bci_daemon.sources.cortex.connection import Connection
from bci_daemon.sources.cortex.credentials import Credentials
from bci_daemon.sources.cortex.troubles import APPROVE, TOKEN_CODES, Refusal, explaining

log = structlog.get_logger()

_RENEW_S = 6 * 3600.0  # a token lasts 48 hours, so several tries fit into its life


class Access:
    def __init__(self, credentials: Credentials) -> None:
        self._app = credentials.as_params()
        self._token: SecretStr | None = None

    async def obtain(self, cortex: Connection) -> None:
        for method in ("hasAccessRight", "requestAccess"):
            if (await cortex.call(method, **self._app))["accessGranted"]:
                return await self._renew(cortex)
        raise DeviceError("Cortex is waiting for this app to be approved", APPROVE)

    async def authorize(self, cortex: Connection, debit: int = 0) -> None:
        """Needs the internet. `debit` takes that many sessions from the licence."""
        self._keep(await cortex.call("authorize", **self._app, debit=debit))

    async def call(self, cortex: Connection, method: str, **params: object) -> Any:
        """A request with the token, which is renewed if Cortex finds it too old."""
        try:
            return await cortex.call(method, cortexToken=self._token, **params)
        except Refusal as refusal:
            if refusal.code not in TOKEN_CODES:
                raise
        await self._renew(cortex)
        return await cortex.call(method, cortexToken=self._token, **params)

    async def keep_fresh(self, cortex: Connection) -> None:
        while True:
            await asyncio.sleep(_RENEW_S)
            try:
                with explaining("a token"):
                    await self._renew(cortex)
            except UserError as trouble:
                log.warning("the Cortex token was not renewed", reason=str(trouble))

    async def _renew(self, cortex: Connection) -> None:
        """From the old token if possible, because that works offline."""
        if self._token:
            with suppress(Refusal):
                renewed = await cortex.call(
                    "generateNewToken", cortexToken=self._token, **self._app
                )
                return self._keep(renewed)
        return await self.authorize(cortex)

    def _keep(self, result: dict[str, Any]) -> None:
        self._token = SecretStr(result.pop("cortexToken"))
        if "warning" in result:
            log.warning("Emotiv's licence agreement is not accepted; accept it in EMOTIV Launcher")
