"""Holds samples: one block for each decision, and a ring buffer of the newest."""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import DTypeLike

from bci_daemon.stream import Floats

DECISIONS_PER_S = 10


def ticks(seconds: float) -> int:
    """The number of decisions that make up a time."""
    return round(seconds * DECISIONS_PER_S)


@dataclass(frozen=True, slots=True)
class SampleBlock:
    samples_uv: Floats  # (channels, samples), float64
    end_s: float  # on the samples' clock: the samples so far, over the rate
    gap: str | None = None  # why these samples do not simply follow the last ones


class BlockCutter:
    """Cuts at the same samples, wherever the chunks happened to end."""

    def __init__(self, rate_hz: float, n_channels: int, samples_seen: int = 0) -> None:
        """`samples_seen` keeps the cuts in place when it begins in mid-stream."""
        self._rate_hz = rate_hz
        self._n_channels = n_channels
        self._blocks_cut = math.ceil(samples_seen * DECISIONS_PER_S / rate_hz)
        self.samples_seen = samples_seen
        self._begin_block()

    def _begin_block(self) -> None:
        end = math.ceil((self._blocks_cut + 1) * self._rate_hz / DECISIONS_PER_S)
        self._pending = np.empty((self._n_channels, end - self.samples_seen))
        self._filled = 0
        self._gap: str | None = None

    def cut(self, samples_uv: Floats, gap: str | None = None) -> list[SampleBlock]:
        """The blocks that these samples complete. `gap` marks the one holding the first sample."""
        self._gap = self._gap or gap
        blocks = []
        while samples_uv.shape[1]:
            taken = min(samples_uv.shape[1], self._pending.shape[1] - self._filled)
            self._pending[:, self._filled : self._filled + taken] = samples_uv[:, :taken]
            samples_uv = samples_uv[:, taken:]
            self._filled += taken
            self.samples_seen += taken
            if self._filled == self._pending.shape[1]:
                blocks.append(
                    SampleBlock(self._pending, self.samples_seen / self._rate_hz, self._gap)
                )
                self._blocks_cut += 1
                self._begin_block()
        return blocks


class Ring:
    """Keeps the newest values along the last axis.

    Everything is stored twice, one capacity apart, so reading never has to wrap or copy.
    """

    def __init__(self, shape: tuple[int, ...], dtype: DTypeLike = np.float64) -> None:
        self._capacity = shape[-1]
        self._store: Floats = np.zeros((*shape[:-1], 2 * self._capacity), dtype)
        self._head = 0
        self.count = 0

    @property
    def full(self) -> bool:
        return self.count == self._capacity

    def clear(self) -> None:
        self.count = 0

    def append(self, values: Floats) -> None:
        capacity, head = self._capacity, self._head
        values = values[..., -capacity:]
        length = values.shape[-1]
        before_wrap = min(length, capacity - head)
        self._store[..., head : head + length] = values
        self._store[..., head + capacity : head + capacity + before_wrap] = values[
            ..., :before_wrap
        ]
        if before_wrap < length:
            self._store[..., : length - before_wrap] = values[..., before_wrap:]
        self._head = (head + length) % capacity
        self.count = min(capacity, self.count + length)

    def newest(self) -> Floats:
        """A view of all that is held, oldest first. The next append changes it."""
        end = self._head + self._capacity
        return self._store[..., end - self.count : end]
