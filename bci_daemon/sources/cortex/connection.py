"""JSON-RPC with Cortex over one TLS WebSocket, and what its error and warning codes mean.

Replies, samples and warnings arrive interleaved.
"""

import asyncio
import itertools
import json
import ssl
from collections import deque
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from typing import Any

import aiohttp
from pydantic import SecretStr

from bci_daemon.config.schema import CortexSettings
from bci_daemon.errors import ConfigError, DeviceError, UserError

_CONNECT_S = 5.0
_REPLY_S = 20.0  # authorising goes through Emotiv's cloud
_CLOSE_S = 1.0
_KEPT_SAMPLES = 8192
# What reading JSON of the wrong shape, size or depth raises.
_MALFORMED = (LookupError, TypeError, ValueError, AttributeError, OverflowError, RecursionError)

TOKEN_CODES = (-32014, -32015)
NO_SESSION_LEFT = -32019
BAD_CREDENTIALS = -32021
LICENCE_CODES = (-32002, -32006, -32012, -32016, NO_SESSION_LEFT, -32024, -32027)
_PROFILE_WARNINGS = (14, 15)

SWITCH_ON = "Switch the headset on, charge it, and bring it near the computer."
APPROVE = "Approve the app in EMOTIV Launcher."
_LOG_IN = "Log in to EMOTIV Launcher."
_CHECK_LICENCE = "Check the licence in your Emotiv account."
_RESTART = "If this goes on, restart EMOTIV Launcher."
_UPDATE = "Update EMOTIV Launcher."
_START_LAUNCHER = "Start EMOTIV Launcher, and check source.cortex.url."
_SET_CA = "Set source.cortex.ca_file to rootCA.pem from Emotiv's cortex-example repository."
_USE_COM = (
    "set source.cortex.stream to com to drive with Emotiv's own trained commands. We have not "
    "validated those, so they need allow_unfit_model."
)

_ERRORS = {
    -32001: ("no headset is connected", SWITCH_ON),
    -32002: ("the licence is not valid", _CHECK_LICENCE),
    -32003: ("Emotiv's cloud is out of reach", "Connect this computer to the internet."),
    -32004: ("the headset is not available", SWITCH_ON),
    -32005: ("this app already has a session", "Stop the other program with this client id."),
    -32006: ("the licence cannot activate a session", _CHECK_LICENCE),
    -32007: ("the session has gone", _RESTART),
    -32012: ("the session is not activated, which takes a licence", _CHECK_LICENCE),
    -32014: ("the token is not valid", _LOG_IN),
    -32015: ("the token has expired", _LOG_IN),
    -32016: ("the stream is not available with this licence or headset", _CHECK_LICENCE),
    NO_SESSION_LEFT: ("the licence has no sessions left", _CHECK_LICENCE),
    BAD_CREDENTIALS: (
        "the client id or secret is wrong",
        "Copy both again from the Cortex app in your Emotiv account.",
    ),
    -32024: ("the licence has expired", _CHECK_LICENCE),
    -32027: ("the licence does not cover the API", _CHECK_LICENCE),
    -32033: ("nobody is logged in", _LOG_IN),
    -32102: ("the app is not approved", APPROVE),
    -32152: ("the headset is not ready", "Give it a few seconds."),
    -32601: ("this Cortex does not know the request", _UPDATE),
    -32602: ("this Cortex does not accept the request's parameters", _UPDATE),
    -32603: ("it had an internal error", _RESTART),
}

# Those that end a connection. Any other warning is news that needs no action.
_WARNINGS = {
    0: ("Cortex stopped the streams", SWITCH_ON),
    1: ("Cortex closed the session", SWITCH_ON),
    3: ("The user logged out of EMOTIV Launcher", _LOG_IN),
    10: ("The app was rejected in EMOTIV Launcher", APPROVE),
    **dict.fromkeys(
        _PROFILE_WARNINGS,
        ("Cortex unloaded the profile", "Set source.cortex.profile, to have it loaded again."),
    ),
    **dict.fromkeys((100, 101, 102), ("Cortex could not connect to the headset", SWITCH_ON)),
    103: ("Cortex lost the headset", SWITCH_ON),
}


class Refusal(Exception):
    """An error reply to a request, or one refused stream of a subscription."""

    def __init__(self, request: str, code: int, message: str) -> None:
        super().__init__(request, code)
        self.request = request
        self.code = code
        why, self.cure = _ERRORS.get(code, (repr(message), _RESTART))
        self.why = f"{why} (code {code})"

    def explained(self) -> UserError:
        """Only a wrong secret or licence is final. Anything else may pass, and is tried again."""
        cause = f"Cortex refused {self.request}: {self.why}"
        if self.request == "authorize" and self.code in LICENCE_CODES:
            # Such an app gets no token at all, so `com` alone is no way out.
            return ConfigError(
                cause,
                "An app that was registered with EEG access needs a licence that covers raw EEG "
                "through the API: ask Emotiv for one. Or register another app without EEG access, "
                f"use its id and secret, and {_USE_COM}",
            )
        return (ConfigError if self.code == BAD_CREDENTIALS else DeviceError)(cause, self.cure)

    def as_raw_eeg_refused(self) -> ConfigError:
        return ConfigError(
            f"Cortex refused raw EEG: {self.why}",
            f"Get an Emotiv licence that covers raw EEG through the API, or {_USE_COM}",
        )


def not_understood(what: str) -> DeviceError:
    return DeviceError(
        f"Cortex sent {what} in a form that is not documented",
        f"Check source.cortex.url. {_RESTART}",
    )


@contextmanager
def explaining(what: str) -> Iterator[None]:
    """Whatever Cortex sends, the daemon gets a cause and a cure."""
    try:
        yield
    except Refusal as refusal:
        raise refusal.explained() from None
    except _MALFORMED:
        raise not_understood(what) from None


class Connection:
    def __init__(self, settings: CortexSettings) -> None:
        self.samples: deque[dict[str, Any]] = deque(maxlen=_KEPT_SAMPLES)
        self.sample_came = asyncio.Event()
        self.our_ids: set[str] = set()  # warnings about other headsets and sessions are ignored
        self.needs_profile = False  # whether losing the profile ends the connection
        self._settings = settings
        self._failure: DeviceError | None = None
        self._request_ids = itertools.count(1)
        self._waiting: dict[int, asyncio.Future[dict[str, Any]]] = {}
        self._secrets: set[SecretStr] = set()
        self._http: aiohttp.ClientSession | None = None
        self._reader: asyncio.Task[None] | None = None

    async def open(self) -> None:
        url = self._settings.url
        tls = await asyncio.to_thread(_tls_context, self._settings)
        self._http = aiohttp.ClientSession()
        try:
            async with asyncio.timeout(_CONNECT_S):
                self._socket = await self._http.ws_connect(url, ssl=tls)
        except aiohttp.ClientConnectorCertificateError as error:
            why = getattr(error.certificate_error, "verify_message", "not verified")
            raise ConfigError(f"The certificate of {url} is not trusted: {why}", _SET_CA) from None
        except aiohttp.InvalidURL:
            raise ConfigError(f"{url} is not an address", "Correct source.cortex.url.") from None
        except (aiohttp.ClientError, OSError):
            raise DeviceError(f"Cortex does not answer at {url}", _START_LAUNCHER) from None
        self._reader = asyncio.create_task(self._read())

    async def close(self) -> None:
        reader, http, self._reader, self._http = self._reader, self._http, None, None
        try:
            if reader:
                reader.cancel()
                with suppress(TimeoutError):
                    async with asyncio.timeout(_CLOSE_S):
                        await self._socket.close()
        finally:
            if http:
                await http.close()

    def check(self) -> None:
        """Raise whatever ended this connection."""
        if self._failure:
            raise self._failure

    async def call(self, method: str, **params: object) -> Any:
        self.check()
        self._secrets.update(value for value in params.values() if isinstance(value, SecretStr))
        request_id = next(self._request_ids)
        request = {"jsonrpc": "2.0", "id": request_id, "method": method, "params": params}
        self._waiting[request_id] = answer = asyncio.get_running_loop().create_future()
        try:
            async with asyncio.timeout(_REPLY_S):
                await self._socket.send_str(json.dumps(request, default=SecretStr.get_secret_value))
                reply = await answer
        except (aiohttp.ClientError, OSError):
            raise DeviceError(f"Cortex did not answer {method}", _START_LAUNCHER) from None
        finally:
            del self._waiting[request_id]
        self.check()
        if "error" in reply:
            raise self.refusal(method, reply["error"])
        return reply["result"]

    def refusal(self, request: str, error: dict[str, Any]) -> Refusal:
        """Cortex's own words may quote what we sent."""
        message = str(error.get("message", ""))
        for secret in self._secrets:
            message = message.replace(secret.get_secret_value(), "***")
        return Refusal(request, error["code"], message[:200])

    async def _read(self) -> None:
        failure = None
        try:
            async for frame in self._socket:
                if frame.type is not aiohttp.WSMsgType.TEXT:
                    break
                if failure := self._dispatch(json.loads(frame.data)):
                    break
        except _MALFORMED:
            failure = not_understood("a message")
        finally:
            self._failure = failure or DeviceError("Cortex closed the connection", _START_LAUNCHER)
            for answer in self._waiting.values():
                if not answer.done():
                    answer.set_result({})

    def _dispatch(self, message: dict[str, Any]) -> DeviceError | None:
        if "id" in message:
            answer = self._waiting.get(message["id"])
            if answer and not answer.done():
                answer.set_result(message)
        elif "warning" in message:
            detail = message["warning"].get("message")
            about = isinstance(detail, dict) and (
                detail.get("sessionId") or detail.get("headsetId")
            )
            code = message["warning"]["code"]
            matters = code in _WARNINGS and (self.needs_profile or code not in _PROFILE_WARNINGS)
            if matters and (not about or about in self.our_ids):
                cause, cure = _WARNINGS[code]
                return DeviceError(f"{cause} (warning {code})", cure)
        else:
            self.samples.append(message)
            self.sample_came.set()
        return None


def _tls_context(settings: CortexSettings) -> ssl.SSLContext:
    try:
        context = ssl.create_default_context(cafile=settings.ca_file)
    except OSError as error:
        why = "it holds no certificate" if isinstance(error, ssl.SSLError) else error.strerror
        raise ConfigError(f"{settings.ca_file} cannot be used: {why}", _SET_CA) from None
    # Emotiv's root states no key usage, which the strict mode of Python 3.13 refuses.
    context.verify_flags &= ~ssl.VERIFY_X509_STRICT
    return context
