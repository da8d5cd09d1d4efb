"""`replay:FILE`: a recording, in real time."""

import asyncio
import time
from bisect import bisect_right
from collections.abc import Sequence
from pathlib import Path

import structlog

from bci_daemon.config.schema import ReplaySettings
from bci_daemon.errors import ConfigError, UserError
from bci_daemon.recordings.read import ReadOptions, read_recording
from bci_daemon.recordings.recording import Recording
from bci_daemon.sources.base import EndOfStream, Source
from bci_daemon.sources.timing import Pacer
from bci_daemon.stream import Chunk, StreamInfo

log = structlog.get_logger()


class ReplaySource(Source):
    """Plays from the first `open` on. Like a headset, it does not wait while it is closed."""

    def __init__(
        self, path: Path, settings: ReplaySettings, channels: Sequence[str] | None = None
    ) -> None:
        self._path = path
        self._loop = settings.loop
        self._options = ReadOptions(
            rate_hz=settings.rate_hz,
            unit=settings.unit,
            channels=tuple(channels or ()),
            column_names=tuple(map(str.strip, settings.columns.split(",")))
            if settings.columns
            else (),
        )
        self._began_s: float | None = None

    async def open(self) -> StreamInfo:
        if self._began_s is None:
            self._recording = await asyncio.to_thread(self._load)
            self._began_s, self._missed = time.monotonic(), 0
        else:
            self._missed = int((time.monotonic() - self._began_s) * self._recording.rate_hz)
        self._pacer = Pacer(self._recording.rate_hz)
        self._delivered = self._due = 0  # these count on through every lap
        return self._recording.info

    async def read(self) -> Chunk:
        length = self._recording.samples_uv.shape[1]
        position = self._missed + self._delivered
        if position >= length and not self._loop:
            raise EndOfStream
        while self._due == self._delivered:
            self._due = await self._pacer.wait()
        # A chunk never spans a gap; what is due beyond one follows at once.
        start = position % length
        edges = (0, *self._recording.breaks, length)
        stretch = bisect_right(edges, start)
        stop = min(start + self._due - self._delivered, edges[stretch])
        after_gap = self._delivered > 0 and start == edges[stretch - 1]
        self._delivered += stop - start
        return Chunk(
            self._recording.samples_uv[:, start:stop],
            age_s=self._pacer.age_s(self._delivered),
            after_gap=after_gap,
        )

    async def close(self) -> None:
        """The file was closed as soon as it was read."""

    def _load(self) -> Recording:
        try:
            recording = read_recording(self._path, self._options)
        except UserError as error:
            raise ConfigError(error.cause, _with_keys(error.cure)) from None
        if not recording.samples_uv.size:
            raise ConfigError(f"{self._path} holds no samples", "Replay another recording.")
        for warning in recording.warnings:
            log.warning(_with_keys(warning), file=str(self._path))
        return recording


def _with_keys(advice: str) -> str:
    """`bci run` has keys in the config file where other commands have flags."""
    for flag, key in (("--rate", "rate_hz"), ("--unit", "unit"), ("--columns", "columns")):
        advice = advice.replace(flag, f"source.replay.{key}")
    return advice
