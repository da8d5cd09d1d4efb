"""What a source hands to the pipeline."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.floating[Any]]
Ints = NDArray[np.integer[Any]]


@dataclass(frozen=True, slots=True)
class StreamInfo:
    """What stays the same for as long as one connection lasts."""

    name: str
    rate_hz: float
    channels: tuple[str, ...]  # EEG electrodes only, in the order of a chunk's rows
    rail_uv: float | None = None  # the amplifier's limit, where it is known
    counter_modulus: int | None = None  # where Chunk.counters wraps to zero
    simulated: bool = False
    # Not empty when the headset sends HeadsetCommand in place of Chunk.
    headset_commands: tuple[str, ...] = ()


@dataclass(frozen=True, slots=True)
class Chunk:
    """Samples as they arrived. Sources repair nothing: the pipeline must see every fault."""

    samples_uv: Floats  # (channels, samples), at least one sample
    counters: Ints | None = None  # (samples,), the device's own; invented samples are left out
    timestamps_s: Floats | None = None  # (samples,), only if stamped at sampling, on any epoch
    age_s: float = 0.0  # how old the newest sample is known to be on delivery
    after_gap: bool = False  # samples are missing before this chunk, and no counter says so
    battery_percent: float | None = None
    contact_percent: float | None = None  # the headset's own overall figure, while it is recent


@dataclass(frozen=True, slots=True)
class HeadsetCommand:
    """One guess from the headset maker's own classifier."""

    label: str  # rest, or one of StreamInfo.headset_commands
    power: float  # 0 to 1
    timestamp_s: float
    age_s: float = 0.0
    battery_percent: float | None = None
    contact_percent: float | None = None
