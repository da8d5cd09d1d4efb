"""A preallocated ring buffer."""

import numpy as np
from numpy.typing import DTypeLike

from bci_daemon.stream import Floats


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
