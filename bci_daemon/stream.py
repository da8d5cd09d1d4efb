"""What a headset, a screen with flashing keys, and a car with sonars hand to the pipeline."""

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
    # How long even the fastest sample takes from the scalp to us. It is no part of Chunk.age_s.
    delay_s: float = 0.0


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


@dataclass(frozen=True, slots=True, order=True)
class Flash:
    """A key lit up. It is a stimulus, so the decoder may know of it, as it never may of a cue."""

    t_s: float  # on the samples' clock: the samples so far, over the rate
    key: str


@dataclass(frozen=True, slots=True)
class Echo:
    """One sonar's newest reading."""

    range_m: float | None  # from the car's rim; None when nothing answered
    age_s: float = 0.0  # a real sonar is slower than the decisions, so a reading may be seen twice


@dataclass(frozen=True, slots=True)
class Ranges:
    """What the car's sonars hear. A sonar that is not fitted, dead or stuck is None."""

    front: Echo | None = None
    left: Echo | None = None
    right: Echo | None = None
