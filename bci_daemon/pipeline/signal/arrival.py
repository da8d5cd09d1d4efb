"""Judges how old samples are, by our own clock and their count.

A stream at its declared rate keeps `arrival time - samples / rate` level, and its lowest value
is a sample that came at once. Whatever lies above that has waited in some buffer.
"""

import math
from collections import deque

from bci_daemon.reasons import Kind, Reason

SILENT_S = 0.3
MAX_AGE_S = 0.25
CLOCK_DRIFT = 0.01  # how much slower than ours a headset's clock may run

_GROSS_RATE_ERROR = 0.1  # in each of the last two seconds
_FINE_RATE_ERROR = 0.02  # over all the seconds kept
_SECONDS_KEPT = 30


class Arrival:
    def __init__(self, rate_hz: float, now_s: float) -> None:
        self._rate_hz = rate_hz
        self._samples = 0
        self._floor_s = math.inf
        self._marks: deque[tuple[float, int]] = deque(maxlen=_SECONDS_KEPT)
        self._rate_trouble: Reason | None = None
        self._rate_measured = False
        self.last_s = now_s
        self.last_prompt_s = now_s

    @property
    def wrong_rate(self) -> bool:
        return self._rate_trouble is not None

    @property
    def trouble(self) -> Reason | None:
        return self._rate_trouble or (None if self._rate_measured else Reason(Kind.TIMING))

    def restart(self) -> None:
        """An unknown number of samples is missing, so the count says nothing of the time.

        What follows could be a backlog, until it has been seen to flow at the declared rate.
        """
        self._floor_s = math.inf
        self._rate_measured = False
        self._marks.clear()

    def seconds_past_newest(self, at_s: float) -> float | None:
        """How far beyond the newest sample lies the one that would arrive promptly at `at_s`."""
        lead_s = at_s - self._floor_s - self._samples / self._rate_hz
        return lead_s if math.isfinite(lead_s) else None

    def age_s(self, n_samples: int, now_s: float, known_age_s: float) -> float:
        """Count a chunk in, and tell its newest sample's age: at least what its source knows."""
        waited_s = now_s - self.last_s
        self.last_s = now_s
        self._samples += n_samples
        if waited_s > max(SILENT_S, 4 * n_samples / self._rate_hz) or waited_s > 1.0:
            self._marks.clear()
        self._measure_rate(now_s)
        lag_s = now_s - self._samples / self._rate_hz
        self._floor_s = min(lag_s, self._floor_s + CLOCK_DRIFT * min(waited_s, SILENT_S))
        age_s = max(known_age_s, lag_s - self._floor_s)
        if age_s <= MAX_AGE_S:
            self.last_prompt_s = now_s
        return age_s

    def _measure_rate(self, now_s: float) -> None:
        marks = self._marks
        if marks and now_s - marks[-1][0] < 1.0:
            return
        marks.append((now_s, self._samples))
        if len(marks) < 3:
            return
        gross = self._both_halves_err(list(marks)[-3:], _GROSS_RATE_ERROR)
        while gross and len(marks) > 3:
            marks.popleft()
        error = self._error(marks[0], marks[-1])
        self._rate_measured = True
        fine = len(marks) == _SECONDS_KEPT and self._both_halves_err(list(marks), _FINE_RATE_ERROR)
        if not (gross or fine):
            if self._rate_trouble:
                marks.clear()  # or the seconds that were wrong would count again
            self._rate_trouble = None
            return
        sent_hz = _nearest_usual(self._rate_hz * (1 + error))
        rates = f"{self._rate_hz:g} Hz but sends about {sent_hz:.0f} Hz"
        self._rate_trouble = Reason(Kind.WRONG_RATE, rates)

    def _both_halves_err(self, marks: list[tuple[float, int]], limit: float) -> bool:
        """A backlog that comes in one burst spoils only one half."""
        middle = marks[len(marks) // 2]
        errors = (self._error(marks[0], middle), self._error(middle, marks[-1]))
        return min(errors) > limit or max(errors) < -limit

    def _error(self, earlier: tuple[float, int], later: tuple[float, int]) -> float:
        return (later[1] - earlier[1]) / (later[0] - earlier[0]) / self._rate_hz - 1


def _nearest_usual(rate_hz: float) -> float:
    """Two seconds measure a rate only roughly; a round one is steadier in a message."""
    usual_hz = (100, 125, 128, 160, 200, 250, 256, 500, 512, 1000, 1024)
    nearest_hz = min(usual_hz, key=lambda hz: abs(hz - rate_hz))
    return nearest_hz if abs(nearest_hz / rate_hz - 1) < 0.03 else rate_hz
