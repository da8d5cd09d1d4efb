"""Which page may flash the keys, and which of its flashes are believed.

Only one may: a person who sees one screen does not answer the flashes of another.
"""

import math
import time
from collections.abc import Callable
from typing import Any

from bci_daemon.calibration.calibrator import Calibrator
from bci_daemon.service.daemon import Daemon
from bci_daemon.vocabulary import KEYS

_CLAIM_S = 1.5  # a page that draws frames renews its claim three times in this while
# A stamp is early by the quickest way to the page, so its age on arrival bounds its error too.
_OLDEST_S = 0.25
_SHORTEST_INTERVAL_S = 0.125  # whatever a model asks for
# In intervals. Flashes that came closer would count one response several times.
_LEAST_GAP = 0.5
_LEAST_GAP_OF_A_KEY = 1.5


class FlashingScreen:
    """`clock` is the one that the pages are told in each state."""

    def __init__(
        self, daemon: Daemon, calibrator: Calibrator, clock: Callable[[], float] = time.monotonic
    ) -> None:
        self._daemon = daemon
        self._calibrator = calibrator
        self._clock = clock
        self._claimant, self._rank, self._claimed_s = "", 0, -math.inf
        self._shown_s = dict.fromkeys(KEYS, -math.inf)

    def view(self) -> dict[str, Any]:
        return {"page": self._page(), "rank": self._rank, "interval_s": self._interval_s()}

    def claim(self, page: str, rank: int) -> None:
        """A page raises its rank when it is touched. Of equals, the first keeps the keys."""
        if self._live_claimant() in (None, page) or rank > self._rank:
            self._claimant, self._rank, self._claimed_s = page, rank, self._clock()

    def flashed(self, page: str, key: str, at_s: float) -> None:
        """What cannot be true, or has come too late to be trusted, is no evidence."""
        age_s, interval_s = self._clock() - at_s, self._interval_s()
        if page != self._page() or key not in KEYS or not interval_s or not 0 <= age_s <= _OLDEST_S:
            return
        if at_s - max(self._shown_s.values()) < _LEAST_GAP * interval_s:
            return
        if at_s - self._shown_s[key] < _LEAST_GAP_OF_A_KEY * interval_s:
            return
        self._shown_s[key] = at_s
        self._daemon.flashed(key, self._daemon.clock() - age_s)

    def _page(self) -> str | None:
        if self._calibrator.busy:
            return self._calibrator.presenter
        return self._live_claimant() if self._daemon.snapshot.is_armed else None

    def _live_claimant(self) -> str | None:
        return self._claimant if self._clock() - self._claimed_s < _CLAIM_S else None

    def _interval_s(self) -> float | None:
        """From one flash to the next. None where no keys flash."""
        job, model = self._calibrator.job, self._daemon.snapshot.model
        if job and self._calibrator.busy:
            interval_s = job.current.cues.flash_interval_s
        else:
            interval_s = model.card.flashes.interval_s if model and model.card.flashes else None
        return interval_s and max(interval_s, _SHORTEST_INTERVAL_S)
