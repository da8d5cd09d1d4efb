"""What the emulated headsets share: a sampling clock, and faults that can be set at any time."""

import threading
import time
from dataclasses import dataclass, replace

import numpy as np

_TICK_S = 0.02
ROWS = {"left": 1, "right": 3, "forward": 2}  # where the toy model listens for each word


def looping(samples_uv):
    """A signal that plays (channels, samples) again and again."""
    position = 0

    def generate(n_samples):
        nonlocal position
        position += n_samples
        return np.take(samples_uv, range(position - n_samples, position), axis=1, mode="wrap")

    return generate


class ToyPerson:
    """The signal that the model of `toy.py` reads, for whatever was last thought."""

    def __init__(self, rate_hz=250.0):
        self._rate_hz = rate_hz
        self._rng = np.random.default_rng(0)
        self._position = 0
        self._row = None

    def think(self, label):
        self._row = ROWS.get(label)

    def __call__(self, n_samples):
        samples_uv = self._rng.normal(0, 8, (n_samples, 8)).T
        time_s = (self._position + np.arange(n_samples)) / self._rate_hz
        self._position += n_samples
        if (row := self._row) is not None:
            samples_uv[row] += 20 * np.sin(2 * np.pi * 20 * time_s)
        return samples_uv


@dataclass(frozen=True)
class Batch:
    samples_uv: np.ndarray  # (channels, samples)
    indices: np.ndarray  # of each sample, counting lost ones too
    times_s: np.ndarray  # when each was taken, on the monotonic clock


class Emulator:
    """Samples in real time on a thread, whether or not anyone listens."""

    def __init__(self, signal, rate_hz):
        self.signal = signal
        self.rate_hz = rate_hz
        self.delay_s = 0.0  # every sample is at least this old when it is sent
        self.speed = 1.0  # samples come this many times faster than declared
        self.silent = False  # samples are lost, and the connection stays open
        self.stalled = False  # samples queue, and come as a backlog afterwards
        self.frozen = False  # the last values come again and again, under new counters
        self.sent = 0
        self._lock = threading.RLock()
        self._taken = self._to_lose = 0
        self._repeat = self._swap = False
        self._on_the_way, self._queue = [], []
        self._last = None
        self._ending = threading.Event()
        self._thread = threading.Thread(target=self._run, daemon=True)

    def __enter__(self):
        self._thread.start()
        return self

    def __exit__(self, *_):
        self._ending.set()
        self._thread.join()

    def lose(self, n_samples):
        self._to_lose = n_samples

    def repeat_last(self):
        self._repeat = True

    def swap_next(self):
        self._swap = True

    def _send(self, batch):
        raise NotImplementedError

    def _listen(self):
        """Called on every tick, for whatever the device does besides sampling."""

    def _run(self):
        clock_s = time.monotonic()
        while not self._ending.wait(_TICK_S):
            period_s = 1 / (self.rate_hz * self.speed)
            n_samples = int((time.monotonic() - clock_s) / period_s)
            times_s = clock_s + period_s * np.arange(1, n_samples + 1)
            clock_s += n_samples * period_s
            with self._lock:
                self._listen()
                if n_samples:
                    self._take(times_s)
                    self._flush()

    def _take(self, times_s):
        n_samples = len(times_s)
        batch = Batch(self.signal(n_samples), self._taken + np.arange(n_samples), times_s)
        self._taken += n_samples
        if self.frozen and self._last:
            batch = replace(batch, samples_uv=looping(self._last.samples_uv)(n_samples))
        else:
            self._last = batch
        self._on_the_way.append(batch)
        while self._on_the_way and self._on_the_way[0].times_s[-1] <= times_s[-1] - self.delay_s:
            self._arrive(self._on_the_way.pop(0))

    def _arrive(self, batch):
        n_samples = len(batch.indices)
        lost = n_samples if self.silent else min(self._to_lose, n_samples)
        self._to_lose = max(0, self._to_lose - lost)
        if lost < n_samples:
            self._queue.append(
                Batch(batch.samples_uv[:, lost:], batch.indices[lost:], batch.times_s[lost:])
            )

    def _flush(self):
        if self.stalled or len(self._queue) < (2 if self._swap else 1):
            return
        batches, self._queue = self._queue, []
        if self._swap:
            batches.reverse()
        if self._repeat:
            batches.append(batches[-1])
        self._swap = self._repeat = False
        for batch in batches:
            self._send(batch)
            self.sent += len(batch.indices)
