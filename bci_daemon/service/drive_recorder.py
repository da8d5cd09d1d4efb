"""Records while driving, if the settings ask for it. Nothing here can stop the car."""

import asyncio
from contextlib import suppress
from typing import TYPE_CHECKING, NoReturn

from bci_daemon.errors import UserError
from bci_daemon.pipeline.decoding.decoders import Reading
from bci_daemon.pipeline.pipeline import Decision
from bci_daemon.service.daemon import Daemon
from bci_daemon.service.listener import Listener
from bci_daemon.stream import Chunk, Flash, StreamInfo

if TYPE_CHECKING:
    from bci_daemon.recordings.recorder import Recorder

_CHECK_S = 1.0


async def record_driving(daemon: Daemon) -> NoReturn:
    while True:
        recording = asyncio.create_task(_record(daemon))
        try:
            await daemon.until_changed("recording")
        finally:
            recording.cancel()
            with suppress(asyncio.CancelledError):
                await recording
            daemon.warn("recorder", None)


class _Tap(Listener):
    """One file lasts for as long as the stream keeps its shape, across reconnections."""

    def __init__(self, daemon: Daemon) -> None:
        self._daemon, self._person = daemon, daemon.person
        self.recorder: Recorder | None = None
        self.info: StreamInfo | None = None
        self.new_stream = asyncio.Event()

    def connected(self, info: StreamInfo) -> None:
        if info != self.info:
            self.info, self.recorder = info, None
            self.new_stream.set()
        elif self.recorder:
            self.recorder.gap()

    def samples(self, chunk: Chunk) -> None:
        if self.recorder and self._is_theirs():
            self.recorder.samples(chunk)
        elif self.recorder:
            self.recorder.gap()

    def flashed(self, key: str, lead_s: float) -> None:
        if self.recorder and self._is_theirs() and (t_s := self.recorder.time_s + lead_s) >= 0:
            self.recorder.flash(Flash(t_s, key))

    def decided(self, decision: Decision, reading: Reading) -> None:
        if self.recorder and self._is_theirs():
            self.recorder.decision(
                intent=decision.intent,
                command=decision.command,
                probabilities=reading.probabilities,
            )

    def gate_changed(self, state: str, reason: str) -> None:
        if self.recorder:
            self.recorder.gate(state, reason)

    def _is_theirs(self) -> bool:
        """A sitting may be anybody's, and makes a recording of its own."""
        return self._daemon.person == self._person and not self._daemon.is_calibrating


async def _record(daemon: Daemon) -> None:
    if not daemon.settings.recording.while_driving:
        return
    tap = _Tap(daemon)
    daemon.add_listener(tap)
    try:
        while await tap.new_stream.wait():
            tap.new_stream.clear()
            try:
                await _record_stream(daemon, tap)
            except UserError as error:
                daemon.warn("recorder", f"not recording: {error}")
                # Consent may be given, or room made, while the daemon runs.
                await asyncio.sleep(5 * _CHECK_S)
                tap.new_stream.set()
    finally:
        daemon.remove_listener(tap)


async def _record_stream(daemon: Daemon, tap: _Tap) -> None:
    assert tap.info
    recorder = await asyncio.to_thread(_open, daemon, tap.info)
    try:
        if not tap.new_stream.is_set():
            tap.recorder = recorder
            decision = daemon.snapshot.decision
            recorder.gate(decision.gate, decision.reason)
        while not tap.new_stream.is_set():
            daemon.warn("recorder", recorder.trouble)
            await asyncio.sleep(_CHECK_S)
    finally:
        tap.recorder = None
        await asyncio.to_thread(recorder.close)


def _open(daemon: Daemon, info: StreamInfo) -> "Recorder":
    from bci_daemon.recordings.recorder import Recorder

    settings, model = daemon.settings.recording, daemon.snapshot.model
    if (person := daemon.person) is None:
        raise UserError("nobody is named", "Say who drives, with `bci use NAME`.")
    if info.headset_commands:
        raise UserError("the headset sends commands, not EEG", "Turn recording.while_driving off.")
    metadata = {"classes": model.card.classes} if model else {}
    return Recorder(person, info, "drive", metadata, settings.max_mb)
