"""JSON-RPC over one TLS WebSocket. Replies, samples and warnings arrive interleaved."""

import asyncio
import itertools
import json
import ssl
from collections import deque
from contextlib import suppress
from typing import Any

import aiohttp
from pydantic import SecretStr

from bci_daemon.config.schema import CortexSettings
from bci_daemon.errors import ConfigError, DeviceError
from bci_daemon.sources.cortex.troubles import Refusal, not_understood, warning_trouble

_CONNECT_S = 5.0
_REPLY_S = 20.0  # authorising goes through Emotiv's cloud
_CLOSE_S = 1.0
_KEPT_SAMPLES = 8192
_START_LAUNCHER = "Start EMOTIV Launcher, and check source.cortex.url."
_SET_CA = "Set source.cortex.ca_file to rootCA.pem from Emotiv's cortex-example repository."


class Connection:
    def __init__(self, settings: CortexSettings) -> None:
        self.samples: deque[dict[str, Any]] = deque(maxlen=_KEPT_SAMPLES)
        self.sample_came = asyncio.Event()
        self.our_ids: set[str] = set()  # warnings about other headsets and sessions are ignored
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
                if failure := self._sort(json.loads(frame.data)):
                    break
        except (ValueError, TypeError, LookupError, AttributeError):
            failure = not_understood("a message")
        finally:
            self._failure = failure or DeviceError("Cortex closed the connection", _START_LAUNCHER)
            for answer in self._waiting.values():
                if not answer.done():
                    answer.set_result({})

    def _sort(self, message: dict[str, Any]) -> DeviceError | None:
        if "id" in message:
            answer = self._waiting.get(message["id"])
            if answer and not answer.done():
                answer.set_result(message)
        elif "warning" in message:
            detail = message["warning"].get("message")
            about = isinstance(detail, dict) and (
                detail.get("sessionId") or detail.get("headsetId")
            )
            if not about or about in self.our_ids:
                return warning_trouble(message["warning"]["code"])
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
