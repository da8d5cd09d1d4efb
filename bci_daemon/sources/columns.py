"""Turns a table of samples, one column for each thing that a device sends, into a chunk."""

from dataclasses import dataclass

import numpy as np

from bci_daemon.stream import Chunk, Floats, Ints

_ROWS_TO_TRUST = 4
_SHORTEST_LAP = 64


@dataclass(frozen=True, slots=True)
class Columns:
    """Where things are in a row."""

    electrodes: dict[str, int]
    uv_per_unit: tuple[float, ...] = (1.0,)  # one for all electrodes, or one for each
    # Whichever of these counts up is the counter: the Unicorn's programs differ on its place.
    counters: tuple[int, ...] = ()
    batteries: tuple[int, ...] = ()  # the first of these that is not the counter
    invented: int | None = None  # 1 where the maker's software filled in a lost sample
    valid: int | None = None  # 0 where it did, if this column ever holds 1
    exact_below: float = 2.0**53  # where the stream's number format can no longer count
    rail_uv: float | None = None


class ColumnReader:
    """Serves one connection."""

    def __init__(self, columns: Columns) -> None:
        self._columns = columns
        self._electrodes = list(columns.electrodes.values())
        self._uv_per_unit = np.array(columns.uv_per_unit)[:, None]
        self._counter_at: int | None = None
        self._unwrapper = _Unwrapper()
        self._seen_valid = False
        self._dropped = False

    def chunk(
        self,
        table: Floats,
        timestamps_s: Floats | None,
        age_s: float,
        contact_percent: float | None = None,
        battery_percent: float | None = None,
    ) -> Chunk | None:
        """`table` is (samples, columns). None if no sample in it was really measured."""
        counters = self._counters(table)
        if (real := self._real_rows(table)) is not None:
            self._dropped = True
            if not real.any():
                return None
            table = table[real]
            counters = None if counters is None else counters[real]
            timestamps_s = None if timestamps_s is None else timestamps_s[real]
        after_gap, self._dropped = self._dropped and counters is None, False
        return Chunk(
            table[:, self._electrodes].T * self._uv_per_unit,
            counters,
            timestamps_s,
            age_s,
            after_gap,
            self._battery_percent(table[-1]) if battery_percent is None else battery_percent,
            contact_percent,
        )

    def _counters(self, table: Floats) -> Ints | None:
        if self._counter_at is None and len(table) >= _ROWS_TO_TRUST:
            counting = (at for at in self._columns.counters if _counts_up(table[:, at]))
            self._counter_at = next(counting, None)
        if self._counter_at is None:
            return None
        values = table[:, self._counter_at]
        if not np.abs(values).max() < self._columns.exact_below:  # NaN too
            return None
        return self._unwrapper.unwrap(values.astype(np.int64))

    def _real_rows(self, table: Floats) -> np.ndarray | None:
        """None when all are."""
        invented, valid = self._columns.invented, self._columns.valid
        real = np.ones(len(table), bool) if invented is None else table[:, invented] != 1
        if valid is not None:
            self._seen_valid = self._seen_valid or bool((table[:, valid] == 1).any())
            if self._seen_valid:
                real &= table[:, valid] != 0
        return None if real.all() else real

    def _battery_percent(self, row: Floats) -> float | None:
        columns = self._columns
        if self._counter_at is None and set(columns.batteries) & set(columns.counters):
            return None
        percents = (float(row[at]) for at in columns.batteries if at != self._counter_at)
        return next((percent for percent in percents if 0 <= percent <= 100), None)


def _counts_up(values: Floats) -> bool:
    return bool(np.mean(values[1:] == values[:-1] + 1) > 0.6)


class _Unwrapper:
    """No stream says where its counter wraps, so that is learnt from seeing it start again."""

    def __init__(self) -> None:
        self._last: int | None = None
        self._offset = 0
        self._lap = 0

    def unwrap(self, values: Ints) -> Ints:
        counts = []
        for value in values.tolist():
            if value > self._lap:
                self._lap = 0  # what looked like a wrap was none
            if self._last is not None and value < self._last:
                fall = self._last - value + 1
                if value in (0, 1) and fall >= max(self._lap, _SHORTEST_LAP):
                    self._lap = fall
                if fall > self._lap / 2:
                    self._offset += self._lap
            self._last = value
            counts.append(value + self._offset)
        return np.array(counts, np.int64)
