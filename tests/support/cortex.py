"""Emotiv's Cortex service, as its manual describes it, over TLS on a free port of loopback."""

import asyncio
import json
import ssl
import threading
import time
import uuid
from contextlib import suppress

import trustme
from aiohttp import web

from bci_daemon.electrodes import INSIGHT_CHANNELS
from tests.support.emulator import Emulator

HEADSET = "INSIGHT-A1B2C3D4"


class _Refused(Exception):
    """Its one argument is the error code."""


class CortexEmulator(Emulator):
    def __init__(self, folder, signal, channels=INSIGHT_CHANNELS, rate_hz=128):
        super().__init__(signal, rate_hz)
        self.client_id, self.secret = "test-app", f"secret-{uuid.uuid4().hex}"
        self.delay_s = 0.26
        self.approved = True
        self.licensed = True
        self.free_eeg = False  # raw EEG without an activated session
        self.online = True
        self.app_wants_eeg = False  # as registered: without a licence, such an app gets no token
        self.quota = 0  # sessions debited to this computer
        self.most_debit = 1000
        self.user = "ann"  # whom Cortex serves; the client is ann
        self.profile, self.profile_is_ours = "trained", False
        self.scan_s = 0.1
        self.headsets = {HEADSET: "connected"}
        self.out_of_sight = {}  # headsets that a scan will find
        self.contact_percent = 100  # None: the figure stops coming
        self.action = ("neutral", 0.0)
        self.interpolating = False
        self.counter_offset = 0
        self.errors = {}  # method: the code it is refused with
        self.results = {}  # method: what it answers in place of its usual result
        self.methods = []
        self.tokens, self.expired = [], set()
        self._channels = channels
        self._folder = folder
        self._clients = {}  # socket: its session
        self._reported_s = self._guessed_s = time.monotonic()
        self._loop = asyncio.new_event_loop()
        self._server = threading.Thread(target=self._loop.run_forever, daemon=True)

    def __enter__(self):
        authority, tls = trustme.CA(), ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
        authority.issue_cert("127.0.0.1").configure_cert(tls)
        authority.cert_pem.write_to_path(self._folder / "rootCA.pem")
        (self._folder / "secret").write_text(self.secret + "\n")
        self._server.start()
        port = self._soon(self._serve(tls)).result()
        self.settings = {
            "url": f"wss://127.0.0.1:{port}",
            "ca_file": str(self._folder / "rootCA.pem"),
            "client_id": self.client_id,
            "client_secret_file": str(self._folder / "secret"),
        }
        return super().__enter__()

    def __exit__(self, *_):
        super().__exit__()
        self.drop()
        self._soon(self._runner.cleanup()).result()
        self._loop.call_soon_threadsafe(self._loop.stop)
        self._server.join()
        self._loop.close()

    def drop(self):
        for session in list(self._clients.values()):
            self._loop.call_soon_threadsafe(session["transport"].abort)

    def unload_profile(self):
        self.profile, self.profile_is_ours = None, False
        self.warn(15)

    def warn(self, code, message=None):
        self.broadcast([{"warning": {"code": code, "message": message or {"headsetId": HEADSET}}}])

    def broadcast(self, messages, stream=None):
        async def send():
            for socket, session in list(self._clients.items()):
                for message in messages if stream in (None, *session["streams"]) else ():
                    with suppress(ConnectionError):
                        sid = {"sid": session["id"]} if stream else {}
                        await socket.send_json(message | sid if sid else message)

        self._soon(send())

    def _soon(self, coroutine):
        return asyncio.run_coroutine_threadsafe(coroutine, self._loop)

    def _listen(self):
        now_s = time.monotonic()
        if now_s - self._reported_s >= 0.5 and self.contact_percent is not None:
            self._reported_s = now_s
            figures = [3, 1.0, [*[4] * len(self._channels), self.contact_percent], 80]
            self.broadcast([{"dev": figures, "time": time.time()}], "dev")
        while now_s - self._guessed_s >= 1 / 8:
            self._guessed_s += 1 / 8
            if not self.silent:
                action = self.action if self.profile else ("neutral", 0.0)
                guess = {"com": list(action), "time": _unix_s(self._guessed_s)}
                self.broadcast([guess], "com")

    def _send(self, batch):
        counters = (batch.indices % self.rate_hz + self.counter_offset).tolist()
        invented = int(self.interpolating)
        rows = zip(counters, batch.samples_uv.T.tolist(), batch.times_s.tolist(), strict=True)
        self.broadcast(
            [{"eeg": [n, invented, *uv, 0, 0, []], "time": _unix_s(s)} for n, uv, s in rows], "eeg"
        )

    async def _serve(self, tls):
        self._runner = web.ServerRunner(web.Server(self._converse), shutdown_timeout=1)
        await self._runner.setup()
        await web.TCPSite(self._runner, "127.0.0.1", 0, ssl_context=tls).start()
        return self._runner.addresses[0][1]

    async def _converse(self, request):
        socket = web.WebSocketResponse()
        await socket.prepare(request)
        self._clients[socket] = session = {"streams": [], "transport": request.transport}
        try:
            async for message in socket:
                await socket.send_json(self._reply(json.loads(message.data), session))
        finally:
            del self._clients[socket]
        return socket

    def _reply(self, request, session):
        method, params = request["method"], request["params"]
        self.methods.append(method)
        reply = {"jsonrpc": "2.0", "id": request["id"]}
        try:
            self._admit(method, params)
            if method in self.results:
                return reply | {"result": self.results[method]}
            return reply | {"result": getattr(self, f"_on_{method}")(session, **params)}
        except (_Refused, TypeError) as refusal:
            code = refusal.args[0] if isinstance(refusal, _Refused) else -32602
            # The worst case for secrets: an error that quotes its request.
            return reply | {"error": {"code": code, "message": f"Refused {params}"}}

    def _admit(self, method, params):
        if method in self.errors or not hasattr(self, f"_on_{method}"):
            raise _Refused(self.errors.get(method, -32601))
        if method in ("hasAccessRight", "requestAccess", "authorize", "generateNewToken"):
            app = params.get("clientId"), params.get("clientSecret")
            if app != (self.client_id, self.secret):
                raise _Refused(-32021)
            if self.user != "ann":
                raise _Refused(-32033)
        if "cortexToken" in params:
            if (token := params["cortexToken"]) not in self.tokens:
                raise _Refused(-32014)
            if token in self.expired:
                raise _Refused(-32015)

    def _on_hasAccessRight(self, _, clientId, clientSecret):
        return {"accessGranted": self.approved, "message": ""}

    _on_requestAccess = _on_hasAccessRight

    def _on_authorize(self, session, clientId, clientSecret, debit=0):
        if not (self.approved and self.online):
            raise _Refused(-32003 if self.approved else -32102)
        if self.app_wants_eeg and not self.licensed:
            raise _Refused(-32002)
        if debit > self.most_debit:
            raise _Refused(-32019)
        self.quota += debit
        return self._on_generateNewToken(session, None, clientId, clientSecret)

    def _on_generateNewToken(self, _, cortexToken, clientId, clientSecret):
        self.tokens.append(f"token-{uuid.uuid4().hex}")
        return {"cortexToken": self.tokens[-1]}

    def _on_getUserLogin(self, _):
        ours = {"currentOSUId": "id-ann", "currentOSUsername": "ann"}
        return [ours | {"loggedInOSUId": f"id-{self.user}", "loggedInOSUsername": self.user}]

    def _on_getLicenseInfo(self, _, cortexToken):
        return {"isOnline": self.online, "license": {"localQuota": self.quota}}

    def _on_queryHeadsets(self, _):
        return [
            {"id": name, "status": status, "settings": {"eegRate": self.rate_hz}}
            for name, status in self.headsets.items()
        ]

    def _on_controlDevice(self, _, command, headset=None):
        def finish():
            self.headsets |= {headset: "connected"} if headset else self.out_of_sight
            self.warn(104 if headset else 142)

        self._loop.call_later(0.1 if headset else self.scan_s, finish)
        return {"command": command, "message": ""}

    def _on_createSession(self, session, cortexToken, headset, status):
        if self.headsets.get(headset) != "connected":
            raise _Refused(-32004)
        if status == "active":
            if not (self.licensed and self.quota):
                raise _Refused(-32019 if self.licensed else -32002)
            self.quota -= 1
        session |= {"id": str(uuid.uuid4()), "activated": status == "active"}
        return {"id": session["id"], "status": "activated" if session["activated"] else "opened"}

    def _on_getCurrentProfile(self, _, cortexToken, headset):
        return {"name": self.profile, "loadedByThisApp": self.profile_is_ours}

    def _on_setupProfile(self, _, cortexToken, headset, profile, status):
        if status == "unload" and not self.profile_is_ours:
            raise _Refused(-32046)
        if status == "load" and (self.profile or profile != "trained"):
            raise _Refused(-32127 if self.profile else -32031)
        self.profile, self.profile_is_ours = (profile, True) if status == "load" else (None, False)
        return {"action": status, "name": profile}

    def _on_subscribe(self, state, cortexToken, session, streams):
        if session != state.get("id"):
            raise _Refused(-32007)
        sensors = self._channels
        columns = {
            "eeg": ["COUNTER", "INTERPOLATED", *sensors, "RAW_CQ", "MARKER_HARDWARE", "MARKERS"],
            "dev": ["Battery", "Signal", [*sensors, "OVERALL"], "BatteryPercent"],
            "com": ["act", "pow"],
        }
        if not (state["activated"] or self.free_eeg):
            del columns["eeg"]
        state["streams"] = [name for name in streams if name in columns]
        return {
            "success": [
                {"streamName": name, "cols": columns[name], "sid": session}
                for name in state["streams"]
            ],
            "failure": [
                {"streamName": name, "code": -32016, "message": "The stream is unavailable."}
                for name in streams
                if name not in columns
            ],
        }


def _unix_s(monotonic_s):
    return monotonic_s + time.time() - time.monotonic()
