"""What the pages are told. It is encoded once for all, and never while a decision is being made."""

import asyncio
import hashlib
import json
import time
from collections import deque
from dataclasses import asdict
from functools import lru_cache
from typing import Any, NoReturn

import numpy as np

from bci_daemon.calibration.calibrator import Calibrator
from bci_daemon.calibration.flicker import LEAST_FRAMES_PER_CYCLE
from bci_daemon.car.simulated import SimulatedCar
from bci_daemon.console.driver_view import driver_view, language_of
from bci_daemon.console.flashes import FlashingScreen
from bci_daemon.console.speaker import Speaker
from bci_daemon.folders import state_folder
from bci_daemon.paradigms import Stimulus, definition_of
from bci_daemon.pipeline.control.gate import State
from bci_daemon.pipeline.decoding.decoders import Reading
from bci_daemon.pipeline.decoding.model import Model
from bci_daemon.pipeline.pipeline import Decision
from bci_daemon.pipeline.signal.quality import FAULTS
from bci_daemon.practice.course import Course
from bci_daemon.practice.driver import SimulatedDriver
from bci_daemon.reasons import Kind
from bci_daemon.recordings.people import Person
from bci_daemon.service.daemon import Daemon
from bci_daemon.service.listener import Listener
from bci_daemon.sources.simulated import person_behind
from bci_daemon.stream import Chunk, Floats, StreamInfo

_HEARTBEAT_S = 0.25
_LEAST_INTERVAL_S = 0.04
_MOST_WAITING = 64
_MOST_CHUNKS = 1000


class Outbox:
    """Of bounded size: a page that is behind skips to the newest state, and loses old samples."""

    def __init__(self) -> None:
        self.wants_samples = False
        self._replies: deque[str] = deque(maxlen=_MOST_WAITING)
        self._state: deque[str] = deque(maxlen=1)
        self._samples: deque[bytes] = deque(maxlen=_MOST_WAITING)
        self._filled = asyncio.Event()

    def tell(self, message: dict[str, Any]) -> None:
        self._replies.append(json.dumps(message))
        self._filled.set()

    def update(self, state: str, samples: bytes | None) -> None:
        self._state.append(state)
        if samples and self.wants_samples:
            self._samples.append(samples)
        self._filled.set()

    async def take(self) -> str | bytes:
        while not (waiting := self._replies or self._state or self._samples):
            self._filled.clear()
            await self._filled.wait()
        return waiting.popleft()


class Feed(Listener):
    def __init__(self, daemon: Daemon, calibrator: Calibrator, speaker: Speaker) -> None:
        self.daemon = daemon
        self.calibrator = calibrator
        self.flashing = FlashingScreen(daemon, calibrator)
        self.outboxes: list[Outbox] = []
        self.in_charge = False  # of the simulated person or car, which a demo then leaves alone
        self.is_stopped = daemon.snapshot.decision.gate is State.STOPPED
        self._speaker = speaker
        self._course = Course(daemon)
        self._driver = SimulatedDriver(daemon)
        self._chunks: deque[Floats] = deque(maxlen=_MOST_CHUNKS)
        self._due = asyncio.Event()
        self._published_s = 0.0
        self._stops = 0

    async def run(self) -> NoReturn:
        self.daemon.add_listener(self)
        self.daemon.add_listener(self._driver)
        self.calibrator.watchers.append(self._due.set)
        self._speaker.watchers.append(self._due.set)
        try:
            while True:
                heartbeat = asyncio.get_running_loop().call_later(_HEARTBEAT_S, self._due.set)
                await self._due.wait()
                heartbeat.cancel()
                self._due.clear()
                if self.outboxes:
                    self._publish()
        finally:
            self.calibrator.watchers.remove(self._due.set)
            self._speaker.watchers.remove(self._due.set)
            self._course.close()
            self._driver.rest()
            self.daemon.remove_listener(self._driver)
            self.daemon.remove_listener(self)

    def join(self, outbox: Outbox) -> None:
        self.outboxes.append(outbox)
        self._due.set()

    def think(self, word: str) -> None:
        self._driver.think(word)
        self.in_charge = True

    def practise(self, *, on: bool) -> None:
        if on:
            self._course.start()
            self._driver.rest()
            self.in_charge = True
        else:
            self._course.leave()

    def person_driving(self, model: Model | None) -> Person | None:
        """Without a name, each model stands for one person."""
        return (self.daemon.person or _unnamed_owner(model)) if model else None

    def greeting(self) -> dict[str, Any]:
        settings = self.daemon.settings
        return {
            "kind": "hello",
            "advice": {fault: cure for fault, (_, cure) in FAULTS.items()},
            "least_frames_per_cycle": LEAST_FRAMES_PER_CYCLE,
            "choices": settings.calibration.model_dump(mode="json"),
        }

    def connected(self, info: StreamInfo) -> None:
        self._chunks.clear()

    def samples(self, chunk: Chunk) -> None:
        if any(outbox.wants_samples for outbox in self.outboxes):
            self._chunks.append(chunk.samples_uv.copy())

    def decided(self, decision: Decision, reading: Reading) -> None:
        # Encoding now leaves the most time before the loop is needed for the next decision.
        if self.outboxes and time.monotonic() - self._published_s > _LEAST_INTERVAL_S:
            self._due.set()

    def gate_changed(self, state: str, reason: str) -> None:
        self.is_stopped = state == State.STOPPED
        self._stops += self.is_stopped
        self._due.set()

    def _publish(self) -> None:
        self._published_s = time.monotonic()
        state, samples = json.dumps(self._state()), self._take_samples()
        for outbox in self.outboxes:
            outbox.update(state, samples)

    def _take_samples(self) -> bytes | None:
        """Little-endian floats: the number of channels, then the samples channel by channel."""
        if not self._chunks:
            return None
        joined = np.hstack(self._chunks)
        self._chunks.clear()
        with np.errstate(over="ignore"):
            return np.append(len(joined), joined).astype("<f4").tobytes()

    def _state(self) -> dict[str, Any]:
        daemon, snapshot, settings = self.daemon, self.daemon.snapshot, self.daemon.settings
        headset, ranges = snapshot.headset, snapshot.car.status.ranges
        person = person_behind(daemon.source)
        return {
            "kind": "state",
            "now": self._published_s,
            **snapshot.as_json(),
            "electrodes": headset.info.channels if headset.info else (),
            "settling": headset.trouble is not None and headset.trouble.kind is Kind.SETTLING,
            "evidence": snapshot.vote.evidence,
            "meanings": snapshot.vote.meanings,
            "guided": settings.steering.mode == "guided",
            "driver": asdict(driver_view(snapshot, settings)),
            "language": language_of(settings),
            "speech": asdict(self._speaker.newest) | {"count": self._speaker.count},
            "flicker_hz": snapshot.model.card.flicker_hz if snapshot.model else {},
            "lights": self._lights(snapshot.model),
            "thinking": person and person.thinking,
            "ranges": ranges and asdict(ranges),
            "pose": asdict(daemon.car.pose) if isinstance(daemon.car, SimulatedCar) else None,
            "practice": self._course.view(),
            "calibration": self.calibrator.view(),
        }

    def _lights(self, model: Model | None) -> dict[str, Any]:
        """What the pages' guard on flickering and flashing light goes by."""
        stimulus = definition_of(model.card.paradigm).stimulus if model else Stimulus.NONE
        if stimulus is Stimulus.FLICKER and self.daemon.settings.calibration.leds:
            stimulus = Stimulus.NONE
        driver = None if stimulus is Stimulus.NONE else self.person_driving(model)
        accepted = driver is not None and driver.has_accepted_lights
        guard = {"stimulus": stimulus, "accepted": accepted, "stops": self._stops}
        return guard | {"flashes": self.flashing.view()}


@lru_cache(maxsize=1)
def _unnamed_owner(model: Model) -> Person:
    digest = hashlib.sha256(model.card.model_dump_json().encode()).hexdigest()
    return Person(state_folder() / "unnamed" / digest[:16])
