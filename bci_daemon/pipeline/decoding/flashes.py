"""Joins each flash to the signal that followed it, and turns that into evidence for its key."""

import heapq
import math
from collections import deque
from collections.abc import Callable, Iterable, Sequence

import numpy as np

from bci_daemon.pipeline.decoding.card import SignalSpec
from bci_daemon.pipeline.signal.blocks import DECISIONS_PER_S, Ring
from bci_daemon.pipeline.signal.front_end import JudgedBlock
from bci_daemon.reasons import Kind, Reason
from bci_daemon.stream import Flash, Floats
from bci_daemon.vocabulary import REST

DARK_S = 2.5  # without a flash for this long, the screen is gone or frozen
DARK_SCREEN = (Kind.NO_SCREEN, Kind.FROZEN_SCREEN)

_KEY_GONE_S = 5.0  # a key that has not flashed for this long is no longer on the screen
_SAME_FLASH_S = 0.1  # told twice, a flash must not count twice
_MOST_WAITING = 100_000

Response = tuple[Flash, Floats]  # with the (bands, channels, samples) that followed it


class Responses:
    """Cuts the window after each flash, in the block that completes it.

    A flash that is told after that block, or whose window holds a blink or trouble, gives none.
    """

    def __init__(self, spec: SignalSpec, keys: Sequence[str], lag_s: float) -> None:
        """`lag_s` is how much later a sample leaves the front end than it entered."""
        self._spec, self._keys, self._lag_s = spec, keys, lag_s
        room = spec.window_samples + math.ceil(2 * spec.rate_hz / DECISIONS_PER_S)
        self._ring = Ring((len(spec.filters), len(spec.channels), room), np.float32)
        self._told: deque[Flash] = deque(maxlen=_MOST_WAITING)  # filled from another thread
        self._coming: list[Flash] = []  # a heap
        self._under_way: list[Flash] = []
        self._shown_s: dict[str, float] = {}  # when each key last flashed
        self._now_s = 0.0

    @property
    def trouble(self) -> Reason | None:
        if not self._shown_s:
            return Reason(Kind.NO_SCREEN)
        dark = self._now_s - max(self._shown_s.values()) > DARK_S
        return Reason(Kind.FROZEN_SCREEN) if dark else None

    @property
    def keys_on_screen(self) -> list[str]:
        return [key for key, t_s in self._shown_s.items() if self._now_s - t_s <= _KEY_GONE_S]

    def tell(self, flashes: Iterable[Flash]) -> None:
        self._told.extend(f for f in flashes if f.key in self._keys and math.isfinite(f.t_s))

    def step(self, judged: JudgedBlock) -> list[Response]:
        """The windows that this block completes. The next block changes them."""
        self._begin_flashes(judged.t_s)
        self._now_s = judged.t_s
        if judged.added is None:
            self._ring.clear()
        else:
            self._ring.append(judged.added)
        ended = [flash for flash in self._under_way if self._end_s(flash) <= judged.t_s]
        self._under_way = self._under_way[len(ended) :]
        samples, responses = self._ring.newest(), []
        for flash in ended:
            stop = self._ring.count - round((judged.t_s - self._end_s(flash)) * self._spec.rate_hz)
            if (start := stop - self._spec.window_samples) >= 0:
                responses.append((flash, samples[..., start:stop]))
        return responses

    def _begin_flashes(self, until_s: float) -> None:
        while self._told and len(self._coming) < _MOST_WAITING:
            heapq.heappush(self._coming, self._told.popleft())
        while self._coming and self._coming[0].t_s <= until_s:
            flash = heapq.heappop(self._coming)
            is_new = flash.t_s - self._shown_s.get(flash.key, -math.inf) >= _SAME_FLASH_S
            if is_new and self._end_s(flash) > self._now_s:
                self._shown_s[flash.key] = flash.t_s
                self._under_way = sorted([*self._under_way, flash])

    def _end_s(self, flash: Flash) -> float:
        return flash.t_s + self._lag_s + self._spec.window_s


def likelihoods(
    classes: Sequence[str], on_screen: Iterable[str], odds: Iterable[tuple[str, float]]
) -> Floats:
    """How well each class explains one decision's responses, scaled to sum to 1.

    `odds` has, for each response, its key and how much likelier it is if that key is attended to.
    Rest and the other keys explain it equally. A key that is not on the screen explains nothing.
    """
    weights = dict.fromkeys((REST, *on_screen), 1.0)
    for key, ratio in odds:
        weights[key] *= ratio
    total = sum(weights.values())
    return np.array([weights.get(word, 0.0) / total for word in classes])


def odds_of_attention(predict: Callable[[Floats], Floats], window: Floats) -> float:
    """The graph gives the probabilities of unattended and attended, as if they were as common."""
    unattended, attended = predict(window).tolist()
    if not (unattended > 0 and attended > 0):
        raise ValueError("one flash cannot be certain")
    return float(attended / unattended)
