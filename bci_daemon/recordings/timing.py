"""What counters, timestamps and validity flags say about the rate and about missing samples.

A sample's *lateness* is its timestamp less the time at which a steady clock would have put it.
Jitter moves lateness up and down again. A gap raises it for good.
"""

import math
from collections.abc import Iterable
from itertools import pairwise

import numpy as np

from bci_daemon.recordings.channels import Role
from bci_daemon.stream import Floats

_COMMON_RATES_HZ = (
    100, 125, 128, 160, 200, 220, 240, 250, 256, 300, 400, 500, 512, 600, 1000, 1024, 1200, 1600,
    2000, 2048, 2400, 4000, 4096, 4800, 5000,
)  # fmt: skip
_LONGEST_STALL_S = 30.0
_FEW_SAMPLES = 16  # fewer than any epoch has, and enough to even out stamps rounded to milliseconds


def is_unix_time(seconds: float) -> bool:
    return bool(1e9 < seconds < 1e10)


def counts_up(values: Floats) -> bool:
    return len(values) > 2 and bool(np.mean(np.diff(values) == 1) > 0.9)


def find_gaps(
    flags: Iterable[tuple[Role, Floats]], times_s: Floats | None = None, rate_hz: float = 0.0
) -> set[int]:
    """The index of the first sample after each gap that any of the columns shows.

    A counter that wraps is the device's own, and knows better than stamps taken on arrival.
    The stamps then only add the long gaps, in which it may have gone round.
    """
    gaps: set[int] = set()
    shortest_s = 0.0
    for role, column in flags:
        if role is not Role.COUNTER:  # both ends of each run of samples that the device made up
            gaps.update((np.flatnonzero(np.diff(column > 0.5)) + 1).tolist())
        elif counted := _counter_gaps(column):
            jumps, turn_samples = counted
            gaps |= jumps
            shortest_s = max(shortest_s, turn_samples / 2 / rate_hz if rate_hz else 0.0)
    if times_s is not None:
        gaps |= _timestamp_gaps(times_s, measured_rate(times_s) or rate_hz, shortest_s)
    return gaps


def _counter_gaps(counter: Floats) -> tuple[set[int], float] | None:
    """Its jumps, and the samples in one turn if it wraps. None if it does not count samples."""
    if len(counter) < 3 or not np.isfinite(counter).all():
        return None
    steps = np.diff(counter)
    usual = float(np.median(steps))
    lowest, highest = float(counter.min()), float(counter.max())
    wraps = (counter[:-1] == highest) & (counter[1:] == lowest) & (lowest <= 1)
    jumps = np.flatnonzero((steps != usual) & ~wraps)
    if usual <= 0 or len(jumps) >= len(steps) / 4:
        return None
    return set((jumps + 1).tolist()), (highest - lowest) / usual + 1 if wraps.any() else 0.0


def _timestamp_gaps(times_s: Floats, rate_hz: float, shortest_s: float = 0.0) -> set[int]:
    if len(times_s) < 3:
        return set()
    second = max(round(rate_hz), 1)
    lateness_s = times_s - np.arange(len(times_s)) / rate_hz
    threshold_s = max(0.5 / rate_hz + _jitter_s(lateness_s, second), shortest_s)
    steps_s = np.diff(lateness_s)
    gaps = set()
    for index in (np.flatnonzero(np.abs(steps_s) > threshold_s) + 1).tolist():
        step_s = float(steps_s[index - 1])
        before_s = lateness_s[max(index - second, 0) : index]
        # Samples that were held up arrive together, so a stall takes its own length to catch up.
        reach = second + math.ceil(min(max(step_s, 0), _LONGEST_STALL_S) * rate_hz)
        after_s = lateness_s[index : index + reach]
        if step_s < 0:
            is_lasting = before_s.min() - after_s.max() > threshold_s / 2
        else:
            # The least lateness alone would also rise after a few stamps that came early.
            least_s = max(threshold_s, step_s / 10)
            is_lasting = after_s.min() - before_s.min() > least_s and (
                np.median(after_s) - np.median(before_s) > least_s / 2
            )
        if is_lasting:
            gaps.add(index)
    return gaps


def _jitter_s(lateness_s: Floats, second: int) -> float:
    """How far lateness falls within a usual second. Gaps only raise it, however many there are."""
    length = min(second, len(lateness_s))
    seconds_s = lateness_s[: len(lateness_s) // length * length].reshape(-1, length)
    falls_s = (np.maximum.accumulate(seconds_s, axis=1) - seconds_s).max(axis=1)
    return 1.5 * float(np.quantile(falls_s, 0.5, method="lower"))


def between_ticks(times: Floats) -> Floats:
    """A time for each sample, where the clock is so coarse that many share one."""
    ticks = np.flatnonzero(np.diff(times)) + 1
    if not 3 <= len(ticks) < len(times) / 16:
        return times
    periods = np.diff(times[ticks]) / np.diff(ticks)
    usual = np.median(periods)
    # A tick that took too long for its samples holds a gap, which must not be spread over them.
    periods = np.r_[usual, np.where(np.abs(periods - usual) < 0.1 * usual, periods, usual), usual]
    lengths = np.diff(np.r_[0, ticks, len(times)])
    anchors = np.repeat(np.r_[ticks[0], ticks], lengths)
    spread: Floats = (np.arange(len(times)) - anchors) * np.repeat(periods, lengths)
    spread += times[anchors]
    spread -= spread[0]
    return spread


def measured_rate(times: Floats) -> float | None:
    """Samples per unit of `times`, leaving gaps out. None if they do not advance."""
    if len(times) < 2:
        return None
    period = float(np.median(_periods(times, min(len(times) // 8, 256) or 1)))
    if (within := _period_within_epochs(times)) and not 0.95 < period / within < 1.05:
        return 1 / within
    if not period > 0:
        return None
    # In these units the rate is about 250, so that a stall has a second's samples to catch up in.
    gaps = _timestamp_gaps((times - times[0]) / period / 250, 250)
    spread = covariation = 0.0  # of a straight line through each stretch, all with one slope
    for start, stop in pairwise((0, *sorted(gaps), len(times))):
        centred = np.arange(stop - start) - (stop - start - 1) / 2
        spread += float(centred @ centred)
        covariation += float(centred @ (times[start:stop] - times[start]))
    return float(spread / covariation if covariation > 0 else 1 / period)


def _periods(times: Floats, lag: int) -> Floats:
    return (times[lag:] - times[:-lag]) / lag


def _period_within_epochs(times: Floats) -> float | None:
    """Short pieces cut from a recording have even steps at a common rate, however far apart.

    The stamps of samples that arrived in one burst are neither so even nor at such a rate.
    """
    if len(times) <= _FEW_SAMPLES:
        return None
    periods = _periods(times, _FEW_SAMPLES)
    usual = np.median(periods)
    even = periods[np.abs(periods - usual) < 0.04 * usual]
    if len(even) < len(periods) / 2 or not usual / 2 < np.median(np.diff(times)) < 2 * usual:
        return None
    period = float(even.mean())
    return period if any(common_rate(unit / period) for unit in (1, 1e3, 1e6, 1e9)) else None


def common_rate(measured_hz: float, tolerance: float = 0.005) -> float | None:
    """Clocks disagree a little, so a rate near one that amplifiers use is that one."""
    nearest = min(_COMMON_RATES_HZ, key=lambda rate: abs(rate - measured_hz))
    return float(nearest) if abs(measured_hz / nearest - 1) < tolerance else None


def rate_from_timestamps(measured_hz: float) -> tuple[float, list[str]]:
    """The rate to read at, and a warning if it is a strange one."""
    if rate_hz := common_rate(measured_hz):
        return rate_hz, []
    whole = round(measured_hz)
    rate_hz = float(whole) if abs(measured_hz - whole) < 0.0005 * whole else round(measured_hz, 3)
    return rate_hz, [f"its timestamps give {rate_hz:g} Hz, an unusual rate (--rate overrides)"]
