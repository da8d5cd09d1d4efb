"""The whole daemon in this process, on an injected clock that runs as fast as it can.

Its tasks, analysis thread, control socket, systemd messages and logs are the real ones. The
headset is scripted and the car is simulated, so that times can be asserted exactly.
"""

import asyncio
import json
import math
import os
import selectors
import socket
import threading
from collections import deque
from contextlib import asynccontextmanager
from dataclasses import replace
from functools import partial
from unittest.mock import patch

import numpy as np
from structlog.testing import capture_logs

from bci_daemon.car.simulated import SimulatedCar
from bci_daemon.config.schema import Settings
from bci_daemon.errors import DeviceError
from bci_daemon.folders import own_socket
from bci_daemon.pipeline.decoding.model import Model
from bci_daemon.service.control_server import claimed_socket, serve_control
from bci_daemon.service.daemon import Daemon
from bci_daemon.sources.base import Source
from bci_daemon.stream import Chunk
from tests.support.emulator import ToyPerson
from tests.support.toy import INFO, RATE_HZ, toy_model_bytes


class _Skipping(selectors.DefaultSelector):
    """Skips the time that the loop would have slept, unless a thread is at work."""

    def __init__(self):
        super().__init__()
        self.now_s = 1000.0
        self.thread_busy = lambda: False

    def select(self, timeout=None):
        events = super().select(0)
        while not events and timeout != 0 and self.thread_busy():
            events = super().select(0.002)
        if not events:
            self.now_s += timeout
        return events


class VirtualLoop(asyncio.SelectorEventLoop):
    def __init__(self):
        self.clock = _Skipping()
        super().__init__(self.clock)

    def time(self):
        return self.clock.now_s


def in_virtual_time(coroutine):
    with asyncio.Runner(loop_factory=VirtualLoop) as runner:
        return runner.run(coroutine)


class ScriptedHeadset(Source):
    """Samples by the clock, and queues what is not read. `tamper` maps a chunk to a list."""

    def __init__(self, clock, chunk_samples=10):
        self.person = ToyPerson()
        self.present = True
        self.speed = 1.0
        self.tamper = None
        self._clock = clock
        self._chunk_samples = chunk_samples
        self._queue = deque()

    async def open(self):
        self._require_presence()
        self._queue.clear()
        self._taken, self._sampled_s = 0, self._clock()
        return replace(INFO, counter_modulus=256, rail_uv=750_000)

    async def read(self):
        while not self._queue:
            self._sampled_s += self._chunk_samples / RATE_HZ / self.speed
            await asyncio.sleep(self._sampled_s - self._clock())
            self._require_presence()
            indices = self._taken + np.arange(self._chunk_samples)
            self._taken += len(indices)
            chunk = Chunk(self.person(len(indices)), indices % 256, indices / RATE_HZ)
            self._queue += self.tamper(chunk) if self.tamper else [chunk]
        return self._queue.popleft()

    async def close(self):
        self._queue.clear()

    def _require_presence(self):
        if not self.present:
            raise DeviceError("the headset is switched off", "Switch it on.")


class WatchedCar(SimulatedCar):
    """Notes every order to move, and can be unplugged."""

    def __init__(self, clock):
        super().__init__(clock)
        self.present = True
        self.orders = deque(maxlen=10_000)
        self.opened_at_s = deque(maxlen=100)

    async def open(self):
        self.opened_at_s.append(self._clock())
        self._require_presence()
        await super().open()

    async def watch(self):
        while True:
            await asyncio.sleep(0.2)
            self._require_presence()

    def drive(self, left, right):
        self.orders.append((self._clock(), left, right))
        if self.present:
            super().drive(left, right)

    def _require_presence(self):
        if not self.present:
            raise DeviceError("the car is unplugged", "Plug it in.")


class FailingModel(Model):
    """The toy model, whose inference can be made to raise, or to hang until `release`."""

    def __init__(self):
        super().__init__(toy_model_bytes(), "toy.onnx")
        self.fault = None
        self.hanging = False
        self._released = threading.Event()

    def release(self):
        self.fault, self.hanging = None, False
        self._released.set()

    def start(self):
        predict = super().start()

        def failing(*arguments):
            if self.fault == "raise":
                raise RuntimeError("broken")
            if self.fault == "hang":
                self._released.clear()
                self.hanging = True
                self._released.wait()
            return predict(*arguments)

        return failing


class Rig:
    def __init__(self, chunk_samples=10, helper_arms=False, **sections):
        self.loop = asyncio.get_running_loop()
        self._slept_s = 0.0
        self.headset = ScriptedHeadset(self.now_s, chunk_samples)
        self.car = WatchedCar(self.now_s)
        self.model = FailingModel()
        self.think = self.headset.person.think
        usual = {"steering": {"mode": "hold", "max_hold_s": 30}, "safety": {"auto_arm": True}}
        self.settings = Settings(source="sim", **usual | sections)
        self.daemon = Daemon(
            self.settings,
            self.model,
            source=self.headset,
            car=self.car,
            clock=self.now_s,
            helper_arms=helper_arms,
        )
        self.loop.clock.thread_busy = lambda: (
            self.daemon.pipeline.is_hung(math.inf) and not self.model.hanging
        )
        self.notifications = deque(maxlen=1000)

    def now_s(self):
        return self.loop.time() + self._slept_s

    def freeze(self, seconds):
        """As SIGSTOP does: every clock runs on."""
        self.loop.clock.now_s += seconds

    def suspend(self, seconds):
        """As a laptop's sleep does: the loop's monotonic clock misses it."""
        self._slept_s += seconds

    @asynccontextmanager
    async def running(self):
        address = own_socket().with_name("notify")
        address.unlink(missing_ok=True)
        with (
            socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as systemd,
            patch.dict(os.environ, NOTIFY_SOCKET=str(address)),
            claimed_socket(own_socket()) as listening,
            capture_logs() as self.log,
        ):
            systemd.bind(str(address))
            self.loop.add_reader(
                systemd, lambda: self.notifications.append(systemd.recv(65536).decode())
            )
            control = partial(serve_control, listening=listening)
            self.task = asyncio.create_task(self.daemon.run(control))
            try:
                yield self
            finally:
                self.model.release()
                self.daemon.shut_down()
                await self.task
                self.loop.remove_reader(systemd)

    async def ask(self, request):
        reader, writer = await asyncio.open_unix_connection(own_socket())
        writer.write(json.dumps({"version": 1, "request": request}).encode() + b"\n")
        reply = json.loads(await reader.readline())
        writer.close()
        return reply.get("answer", reply)

    @property
    def gate(self):
        return self.daemon.pipeline.gate.state

    @property
    def moving(self):
        return bool(self.car.pose.left or self.car.pose.right)

    async def until(self, condition, within_s):
        deadline_s = self.now_s() + within_s
        while not condition():
            assert self.now_s() < deadline_s, (within_s, self.log[-3:])
            await asyncio.sleep(0.01)

    async def until_told(self, reason, within_s=5):
        """Wait until the log, `bci status` and systemd all give this reason."""
        await self.until(lambda: reason in self.daemon.status()["reason"], within_s)
        assert reason in (await self.ask("status"))["reason"]
        assert any(reason in entry.get("reason", "") for entry in self.log)
        assert any(reason in line for line in self.notifications)

    async def drive(self, word="left"):
        """Rest until armed, then think until the car moves."""
        self.think("rest")
        await self.until(lambda: not self.daemon.pipeline.reason, within_s=15)
        self.think(word)
        await self.until(lambda: self.moving, within_s=3)

    async def stays_still(self, seconds):
        began_s = self.now_s()
        await asyncio.sleep(seconds)
        assert [order for order in self.car.orders if order[0] >= began_s] == []
