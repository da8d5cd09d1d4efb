"""The right to use Cortex: the app's id and secret, its approval, and its token."""

import asyncio
import os
from codecs import BOM_UTF16_BE, BOM_UTF16_LE
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import structlog
from pydantic import SecretStr

from bci_daemon.config.schema import CortexSettings
from bci_daemon.errors import ConfigError, DeviceError, UserError
from bci_daemon.sources.cortex.connection import (
    APPROVE,
    BAD_CREDENTIALS,
    LICENCE_CODES,
    TOKEN_CODES,
    Connection,
    Refusal,
    explaining,
)

log = structlog.get_logger()

_RENEW_S = 6 * 3600.0  # a token lasts 48 hours, so several tries fit into its life
# Each connection spends a session, and getting more needs the internet. Emotiv's example takes ten.
_SPARE_SESSIONS = 10


@dataclass(frozen=True, slots=True)
class Credentials:
    """SecretStr keeps both out of every repr, and so out of logs and tracebacks."""

    client_id: SecretStr
    client_secret: SecretStr

    def as_params(self) -> dict[str, SecretStr]:
        return {"clientId": self.client_id, "clientSecret": self.client_secret}


def find_credentials(settings: CortexSettings) -> Credentials:
    """The config comes first, then systemd's credentials, then the environment."""
    client_id = SecretStr(settings.client_id) if settings.client_id else None
    secret = _read(settings.client_secret_file) if settings.client_secret_file else None
    return Credentials(
        client_id or _look_up("id", "client_id"), secret or _look_up("secret", "client_secret_file")
    )


def _look_up(what: str, key: str) -> SecretStr:
    credential, variable = f"cortex-client-{what}", f"EMOTIV_CLIENT_{what.upper()}"
    folder = os.environ.get("CREDENTIALS_DIRECTORY")
    if folder and Path(folder, credential).exists():
        return _read(Path(folder, credential))
    if found := SecretStr(os.environ.get(variable, "").strip()):
        return found
    raise ConfigError(
        f"Cortex needs your app's client {what}, and none is set",
        f"Register a Cortex app in your Emotiv account, then set source.cortex.{key}, "
        f"the systemd credential {credential} or the variable {variable}.",
    )


def _read(path: Path) -> SecretStr:
    try:
        raw = path.read_bytes()
        # `echo` in Windows PowerShell writes UTF-16.
        encoding = "utf-16" if raw.startswith((BOM_UTF16_LE, BOM_UTF16_BE)) else "utf-8-sig"
        secret = SecretStr(raw.decode(encoding).strip())
    except (OSError, UnicodeDecodeError) as error:
        # The path is left out: it may be the secret itself, pasted in the wrong place.
        why = error.strerror if isinstance(error, OSError) else "it is not UTF-8 text"
        raise ConfigError(
            f"The file with the Cortex credential cannot be read: {why}",
            "Check source.cortex.client_secret_file, or the unit's LoadCredential.",
        ) from None
    if len(secret.get_secret_value().split()) != 1:
        raise ConfigError(f"{path} is empty or holds several words", "Put the value alone in it.")
    return secret


class Access:
    """Keeps the token, which outlives any one connection."""

    def __init__(self, credentials: Credentials) -> None:
        self._app = credentials.as_params()
        self._token: SecretStr | None = None

    async def obtain(self, cortex: Connection) -> None:
        try:
            for method in ("hasAccessRight", "requestAccess"):
                if (await cortex.call(method, **self._app))["accessGranted"]:
                    return await self._renew(cortex)
        except Refusal as refusal:
            if refusal.code not in (BAD_CREDENTIALS, *LICENCE_CODES):
                await _check_user(cortex)
            raise
        await _check_user(cortex)
        raise DeviceError("Cortex is waiting for this app to be approved", APPROVE)

    async def debit_sessions(self, cortex: Connection, n_left: int = 0) -> None:
        """Moves sessions from the licence to this computer, which needs the internet."""
        try:
            await self._authorize(cortex, debit=_SPARE_SESSIONS - n_left)
        except Refusal:  # the licence may have fewer to give
            await self._authorize(cortex, debit=1)

    async def keep_spare_sessions(self, cortex: Connection) -> None:
        """So that a reconnection works offline. If this fails, the present connection goes on."""
        with suppress(UserError), explaining("the licence"):
            licence = (await self.call(cortex, "getLicenseInfo"))["license"]
            if (n_left := max(0, licence["localQuota"])) < _SPARE_SESSIONS / 2:
                await self.debit_sessions(cortex, n_left)

    async def call(self, cortex: Connection, method: str, **params: object) -> Any:
        """A request with the token, which is renewed if Cortex finds it too old."""
        try:
            return await cortex.call(method, cortexToken=self._token, **params)
        except Refusal as refusal:
            if refusal.code not in TOKEN_CODES:
                raise
        await self._renew(cortex)
        return await cortex.call(method, cortexToken=self._token, **params)

    async def keep_token_fresh(self, cortex: Connection) -> None:
        while True:
            await asyncio.sleep(_RENEW_S)
            try:
                with explaining("a token"):
                    await self._renew(cortex)
            except UserError as error:
                log.warning("the Cortex token was not renewed", reason=str(error))

    async def _renew(self, cortex: Connection) -> None:
        """From the old token if possible, because that works offline."""
        if self._token:
            with suppress(Refusal):
                renewed = await cortex.call(
                    "generateNewToken", cortexToken=self._token, **self._app
                )
                return self._keep(renewed)
        return await self._authorize(cortex, debit=0)

    async def _authorize(self, cortex: Connection, debit: int) -> None:
        self._keep(await cortex.call("authorize", **self._app, debit=debit))

    def _keep(self, result: dict[str, Any]) -> None:
        self._token = SecretStr(result.pop("cortexToken"))
        if "warning" in result:
            log.warning("Emotiv's licence agreement is not accepted; accept it in EMOTIV Launcher")


async def _check_user(cortex: Connection) -> None:
    """Cortex serves one of the computer's users, which may be why it has just refused us."""
    with suppress(Refusal, LookupError):
        login = (await cortex.call("getUserLogin"))[0]
        if login["currentOSUId"] != login["loggedInOSUId"]:
            served, ours = login["loggedInOSUsername"], login["currentOSUsername"]
            raise DeviceError(
                f"Cortex serves this computer's user {served}, and bci runs as {ours}",
                f"Run bci as {served}. For the service, put User={served} under [Service] in "
                "`sudo systemctl edit bci`.",
            )
