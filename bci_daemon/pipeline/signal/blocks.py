"""Cuts a stream into one block for each decision, wherever its chunks happened to end."""

import math
from dataclasses import dataclass

import numpy as np

from bci_daemon.stream import Floats

DECISIONS_PER_S = 10


def ticks(seconds: float) -> int:
    """The number of decisions that make up a time."""
    return round(seconds * DECISIONS_PER_S)


@dataclass(frozen=True, slots=True)
class Block:
    samples_uv: Floats  # (channels, samples), float64
    end_s: float  # on the samples' clock: the samples so far, over the rate
    gap: str | None = None  # why these samples do not simply follow the last ones


class BlockCutter:
    def __init__(self, rate_hz: float, n_channels: int, samples_seen: int = 0) -> None:
        """Begun in mid-stream, it cuts at the same places, which are where the source wakes."""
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

    def cut(self, samples_uv: Floats, gap: str | None = None) -> list[Block]:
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
                blocks.append(Block(self._pending, self.samples_seen / self._rate_hz, self._gap))
                self._blocks_cut += 1
                self._begin_block()
        return blocks
