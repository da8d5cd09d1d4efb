"""What counters, timestamps and validity flags say about the rate and about missing samples."""

from collections.abc import Mapping
from itertools import pairwise

import numpy as np

from bci_daemon.recordings.channels import Role
from bci_daemon.stream import Floats

_COMMON_RATES_HZ = (100, 125, 128, 160, 200, 250, 256, 300, 500, 512, 1000, 1024, 2000, 2048)


def flagged_gaps(columns: Mapping[Role, Floats]) -> set[int]:
    """Where the counter jumps, and both ends of each run of samples that the device made up."""
    gaps = _counter_gaps(columns[Role.COUNTER]) if Role.COUNTER in columns else set()
    for role in (Role.VALID, Role.INVENTED):
        if role in columns:
            gaps.update((np.flatnonzero(np.diff(columns[role] > 0.5)) + 1).tolist())
    return gaps


def is_unix_time(seconds: float) -> bool:
    return bool(1e9 < seconds < 1e10)


def counts_up(values: Floats) -> bool:
    return len(values) > 2 and bool(np.mean(np.diff(values) == 1) > 0.9)


def _counter_gaps(counter: Floats) -> set[int]:
    if len(counter) < 3 or not np.isfinite(counter).all():
        return set()
    steps = np.diff(counter)
    usual = np.median(steps)
    if usual <= 0:
        return set()
    wraps = (counter[:-1] == counter.max()) & (counter[1:] == counter.min())
    jumps = np.flatnonzero((steps != usual) & ~(wraps & (counter.min() <= 1)))
    # A column that jumps all the time counts something other than samples.
    return set((jumps + 1).tolist()) if len(jumps) < len(steps) / 4 else set()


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


def timestamp_gaps(times_s: Floats, rate_hz: float) -> set[int]:
    """Jumps that last. Stamps taken on arrival jitter and stall, but then they catch up."""
    if len(times_s) < 3:
        return set()
    excess_s = np.diff(times_s) - 1 / rate_hz
    jitter_s = np.quantile(np.abs(excess_s), 0.98, method="lower")
    threshold_s = 0.5 / rate_hz + 2 * jitter_s
    reach = max(round(rate_hz), 1)
    gaps = set()
    for index in (np.flatnonzero(np.abs(excess_s) > threshold_s) + 1).tolist():
        start = max(index - reach, 0)
        nearby_s = times_s[start : index + reach]
        lateness_s = nearby_s - np.arange(len(nearby_s)) / rate_hz
        before_s, after_s = lateness_s[: index - start], lateness_s[index - start :]
        if after_s.min() - before_s.min() > threshold_s or after_s.max() < before_s.min():
            gaps.add(index)
    return gaps


def measured_rate(times: Floats) -> float | None:
    """Samples per unit of `times`, leaving gaps out. None if they do not advance."""
    lag = min(len(times) // 8, 256) or 1
    if len(times) < 2 or (period := np.median(times[lag:] - times[:-lag]) / lag) <= 0:
        return None
    # In these units the rate is about 250, so that a stall has a second's samples to catch up in.
    gaps = timestamp_gaps((times - times[0]) / period / 250, 250)
    spread = covariation = 0.0  # of a straight line through each stretch, all with one slope
    for start, stop in pairwise((0, *sorted(gaps), len(times))):
        centred = np.arange(stop - start) - (stop - start - 1) / 2
        spread += float(centred @ centred)
        covariation += float(centred @ (times[start:stop] - times[start]))
    return float(spread / covariation if covariation > 0 else 1 / period)


def nominal_rate(measured_hz: float) -> float:
    """Clocks disagree a little, so a rate near a common one is that one."""
    nearest = min(_COMMON_RATES_HZ, key=lambda rate: abs(rate - measured_hz))
    if abs(measured_hz / nearest - 1) < 0.005:
        return float(nearest)
    whole = round(measured_hz)
    return float(whole) if abs(measured_hz - whole) < 0.0005 * whole else round(measured_hz, 3)
