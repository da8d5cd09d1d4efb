"""Writes samples, cues, decisions and gate changes as they come, off the control loop."""

import json
import os
import threading
from collections import deque
from collections.abc import Mapping
from contextlib import suppress
from typing import Any, NamedTuple, Self

import numpy as np

from bci_daemon.errors import UserError
from bci_daemon.recordings import xdf_writing as xdf
from bci_daemon.recordings.headsets import model_named
from bci_daemon.recordings.people import Person, Purpose
from bci_daemon.stream import Chunk, Flash, Floats, Ints, StreamInfo
from bci_daemon.vocabulary import FLASH

_WRITE_EVERY_S = 0.25
_QUEUE_LIMIT = 20_000  # entries: over a minute, even if samples come one at a time
_CLOSE_TIMEOUT_S = 5.0


class _Samples(NamedTuple):
    first: int  # on the samples' clock
    samples_uv: Floats
    counters: Ints | None
    after_gap: bool


class _Cue(NamedTuple):
    label: str
    onset_s: float
    duration_s: float


class _Note(NamedTuple):
    time_s: float
    fields: dict[str, Any]


class Recorder:
    """One file for one stream. Only opening and closing can wait, and only opening can raise.

    Times are on the samples' clock: the number of samples given so far, divided by the rate.
    When recording fails, `trouble` says why and what was written stays readable.
    """

    def __init__(
        self,
        person: Person,
        info: StreamInfo,
        purpose: Purpose,
        metadata: Mapping[str, Any] | None = None,
        max_mb: float = float("inf"),
    ) -> None:
        """`max_mb` caps all of the person's recordings of this purpose, so restarts add nothing."""
        person.require_consent()
        headset = {"headset": model} if (model := model_named(info.name)) else {}
        header = xdf.header(info, person.name, {**headset, **(metadata or {})})
        used_bytes = sum(path.stat().st_size for path in person.recordings(purpose))
        self._room_bytes = max_mb * 1e6 - used_bytes
        self._cap_reached = f"{person.folder / purpose} has reached recording.max_mb ({max_mb:g})"
        self.path = person.new_recording(purpose)
        self.channels = info.channels
        self.trouble = ""
        self._info = info
        self._given = 0
        self._gap_pending = False
        self._written_bytes = 0
        self._last_counter: int | None = None
        self._queue: deque[_Samples | _Cue | _Note] = deque()
        self._closing = threading.Event()
        self._file = os.open(self.path, os.O_WRONLY | os.O_APPEND)
        try:
            self._append(header)
        except OSError as error:
            os.close(self._file)
            self.path.unlink()
            raise UserError(
                f"Cannot record: {error.strerror}", "Make room, or move old recordings away."
            ) from error
        self._writer = threading.Thread(target=self._write, name="recorder", daemon=True)
        self._writer.start()

    @property
    def time_s(self) -> float:
        return self._given / self._info.rate_hz

    def samples(self, chunk: Chunk) -> None:
        # Copies, because a source may fill its buffer again.
        with np.errstate(over="ignore"):
            samples_uv = np.array(chunk.samples_uv, np.float32)
        counters = None if chunk.counters is None else np.array(chunk.counters, np.int64)
        self._put(_Samples(self._given, samples_uv, counters, chunk.after_gap or self._gap_pending))
        self._given += samples_uv.shape[-1]
        self._gap_pending = False

    def gap(self) -> None:
        """The next samples do not follow on. Needless where the chunk or its counters say so."""
        self._gap_pending = True

    def cue(self, label: str, onset_s: float, duration_s: float) -> None:
        self._put(_Cue(label, onset_s, duration_s))

    def flash(self, flash: Flash) -> None:
        """Its time is on this recording's clock. It is read back as an event `flash/KEY`."""
        self._put(_Cue(f"{FLASH}{flash.key}", flash.t_s, 0.0))

    def withdraw_cue(self, onset_s: float) -> None:
        """The cue given with this onset was spoiled, and will not be read back."""
        self._put(_Note(self.time_s, {"kind": "withdrawn", "onset_s": onset_s}))

    def decision(self, **fields: Any) -> None:
        """Anything JSON can hold, and NumPy values: intent, command, probabilities."""
        self._put(_Note(self.time_s, {**fields, "kind": "decision"}))

    def gate(self, state: str, reason: str = "") -> None:
        self._put(_Note(self.time_s, {"kind": "gate", "state": state, "reason": reason}))

    def close(self) -> None:
        """Write what is queued. A disk that hangs is not waited for for ever."""
        self._closing.set()
        self._writer.join(_CLOSE_TIMEOUT_S)
        if self._writer.is_alive():
            self.trouble = "the end of the recording may be lost: the disk does not answer"

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def _put(self, entry: _Samples | _Cue | _Note) -> None:
        if self._closing.is_set():
            return
        if len(self._queue) < _QUEUE_LIMIT:
            self._queue.append(entry)
        else:
            # Going on would leave holes, and a lost withdrawal would keep a spoiled cue.
            self._stop("the disk is too slow")

    def _stop(self, reason: str) -> None:
        self.trouble = self.trouble or f"recording stopped: {reason}"
        self._closing.set()

    def _write(self) -> None:
        try:
            closing = False
            while not closing:
                closing = self._closing.wait(_WRITE_EVERY_S)
                self._write_queued()
            os.fsync(self._file)
        except OSError as error:
            self._stop(error.strerror or str(error))
        except Exception as error:
            self._stop(repr(error))
        finally:
            self._queue.clear()
            os.close(self._file)

    def _write_queued(self) -> None:
        """Entries go out in order, in batches of at most a quarter of a second of samples."""
        batch, batch_samples = bytearray(), 0
        try:
            for _ in range(len(self._queue)):
                entry = self._queue.popleft()
                batch += self._encode(entry)
                if isinstance(entry, _Samples):
                    batch_samples += entry.samples_uv.shape[1]
                if batch_samples >= _WRITE_EVERY_S * self._info.rate_hz:
                    whole, batch, batch_samples = batch, bytearray(), 0
                    self._append(whole)
        finally:
            self._append(batch)

    def _encode(self, entry: _Samples | _Cue | _Note) -> bytes:
        if isinstance(entry, _Cue):
            return xdf.texts(
                xdf.Stream.CUES, entry.onset_s, entry.label, repr(float(entry.duration_s))
            )
        if isinstance(entry, _Note):
            text = json.dumps(entry.fields, separators=(",", ":"), default=_plain)
            return xdf.texts(xdf.Stream.LOG, entry.time_s, text)
        if entry.samples_uv.shape[:-1] != (len(self._info.channels),):
            raise OSError(0, "the number of channels changed")
        if not entry.samples_uv.size:
            return b""
        rate_hz = self._info.rate_hz
        gaps = (_Note(index / rate_hz, {"kind": "gap"}) for index in self._gaps_in(entry))
        return b"".join(map(self._encode, gaps)) + xdf.samples(
            entry.first / rate_hz, entry.samples_uv
        )

    def _gaps_in(self, entry: _Samples) -> list[int]:
        gaps = {entry.first} if entry.after_gap else set()
        if entry.counters is not None:
            before = entry.counters[0] - 1 if self._last_counter is None else self._last_counter
            missing = np.diff(entry.counters, prepend=before) - 1
            if self._info.counter_modulus:
                missing %= self._info.counter_modulus
            gaps.update((entry.first + np.flatnonzero(missing)).tolist())
            self._last_counter = int(entry.counters[-1])
        return sorted(gaps)

    def _append(self, chunks: bytes | bytearray) -> None:
        """All of `chunks` or none, so that the file always ends where a chunk does."""
        if os.fstat(self._file).st_nlink == 0:
            raise OSError(0, "its file was deleted")
        if self._written_bytes + len(chunks) > self._room_bytes:
            raise OSError(0, self._cap_reached)
        remaining = memoryview(chunks)
        try:
            while remaining:
                remaining = remaining[os.write(self._file, remaining) :]
        except OSError:
            with suppress(OSError):
                os.ftruncate(self._file, self._written_bytes)
            raise
        self._written_bytes += len(chunks)


def _plain(value: object) -> object:
    if isinstance(value, np.ndarray) and value.dtype.kind == "f":
        return value.astype(float).round(4).tolist()
    return value.tolist() if isinstance(value, np.ndarray | np.generic) else str(value)
