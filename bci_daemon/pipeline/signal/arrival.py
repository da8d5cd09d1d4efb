"""Whether samples arrive on time, and whether any are lost, repeated or out of order."""

import math
from collections import deque

import numpy as np

from bci_daemon.reasons import Kind, Reason
from bci_daemon.stream import Chunk, Floats, Ints, StreamInfo

SILENT_S = 0.3
MAX_AGE_S = 0.25
CLOCK_DRIFT = 0.01  # how much slower than ours a headset's clock may run

_GROSS_RATE_ERROR = 0.1  # in each of the last two seconds
_FINE_RATE_ERROR = 0.02  # over all the seconds kept
_SECONDS_KEPT = 30

# Timestamps may stray by three times their recent jitter, within these bounds.
_MIN_SLIP_S = 0.03
_MAX_SLIP_S = 0.25
_JITTER_DECAY_PER_S = 0.9
_CATCH_UP_S = 0.3  # of samples, within which stamps that were merely late are back in step


class Arrival:
    """Judges how old samples are, by our own clock and their count.

    A stream at its declared rate keeps `arrival time - samples / rate` level, and its lowest value
    is a sample that came at once. Whatever lies above that has waited in some buffer.
    """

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


class Continuity:
    """Finds gaps from a stream's counters and timestamps."""

    def __init__(self, info: StreamInfo) -> None:
        self._modulus = info.counter_modulus
        self._counter: int | None = None
        self._stamps = _Stamps(info.rate_hz)
        self.lost_samples = 0

    def gaps(self, chunk: Chunk) -> dict[int, str]:
        """Why the stream is broken before each sample where it is, by index in the chunk."""
        gaps = {0: "a gap in the samples"} if chunk.after_gap else {}
        if chunk.timestamps_s is not None:
            gaps |= self._stamps.gaps(chunk.timestamps_s, counted=chunk.counters is not None)
        if chunk.counters is not None:
            gaps |= self._counter_gaps(chunk.counters)
        return gaps

    def _counter_gaps(self, counters: Ints) -> dict[int, str]:
        values = counters.tolist()
        previous = values[0] - 1 if self._counter is None else self._counter
        self._counter = values[-1]
        gaps = {}
        for index, value in enumerate(values):
            lost = value - previous - 1
            previous = value
            if self._modulus:
                lost = (lost + self._modulus // 2) % self._modulus - self._modulus // 2
            if lost > 0:
                self.lost_samples += lost
                gaps[index] = "samples were lost"
            elif lost < 0:
                gaps[index] = "samples came twice or out of order"
        return gaps


class _Stamps:
    """Many senders stamp samples when they get them, so a hiccup looks like a loss at first.

    The difference is that late stamps catch up again.
    """

    def __init__(self, rate_hz: float) -> None:
        self._period_s = 1 / rate_hz
        self._last_s: float | None = None
        self._jitter_s = _MAX_SLIP_S / 3
        self._late_s = 0.0  # than the count of samples says
        self._catching_up_s = 0.0  # since a slip that may yet prove to be a loss

    def gaps(self, timestamps_s: Floats, *, counted: bool) -> dict[int, str]:
        """Where counters tell of losses, only a leap of the clock is left to find."""
        first_s = float(timestamps_s[0])
        previous_s = first_s - self._period_s if self._last_s is None else self._last_s
        self._last_s = float(timestamps_s[-1])
        slips_s = np.diff(timestamps_s, prepend=previous_s) - self._period_s
        allowed_s = min(max(3 * self._jitter_s, _MIN_SLIP_S), _MAX_SLIP_S)
        self._jitter_s *= _JITTER_DECAY_PER_S ** (len(slips_s) * self._period_s)
        gaps = {}
        for index, slip_s in enumerate(slips_s.tolist()):
            if way := self._leap(slip_s, _MAX_SLIP_S if counted else allowed_s):
                gaps[index] = f"timestamps leapt {way}"
                self._late_s = self._catching_up_s = 0.0
        return gaps

    def _leap(self, slip_s: float, allowed_s: float) -> str | None:
        if slip_s > _MAX_SLIP_S:
            return "forward"
        if not slip_s >= -min(self._late_s + allowed_s, _MAX_SLIP_S):  # NaN too
            return "back"
        late_s = self._late_s + slip_s - CLOCK_DRIFT * self._period_s
        self._late_s = min(max(late_s, 0.0), _MAX_SLIP_S)
        if slip_s <= allowed_s:
            self._jitter_s = max(self._jitter_s, abs(slip_s))
        if self._late_s > allowed_s and (self._catching_up_s or slip_s > allowed_s):
            self._catching_up_s += self._period_s
        else:
            self._catching_up_s = 0.0
        return "forward" if self._catching_up_s > _CATCH_UP_S else None
