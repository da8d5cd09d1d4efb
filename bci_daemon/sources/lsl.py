"""`lsl:NAME`: a Lab Streaming Layer stream. pylsl is loaded only when one is looked for."""

import re
import time
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import structlog

from bci_daemon.config.schema import LslSettings
from bci_daemon.electrodes import (
    EMOTIV_DELAY_S,
    INSIGHT_CHANNELS,
    UNICORN_CHANNELS,
    UNICORN_DELAY_S,
    UNICORN_RAIL_UV,
    UNICORN_RATE_HZ,
    is_position,
    tidy_name,
)
from bci_daemon.errors import DeviceError
from bci_daemon.recordings.channels import Channel, Role, role_by_name
from bci_daemon.recordings.units import MICROVOLTS_IN, known_unit
from bci_daemon.sources.base import WAIT_S, ContactReport, PolledSource
from bci_daemon.sources.columns import ColumnReader, Columns
from bci_daemon.sources.timing import Lateness
from bci_daemon.stream import Chunk, Floats, StreamInfo

log = structlog.get_logger()

_SEARCH_S = 1.0
_ANSWER_S = 5.0
_BUFFER_S = 10
_MOST_SAMPLES = 4096

LAYOUTS = {
    "unicorn": (*UNICORN_CHANNELS, *["skip"] * 6, "battery", "counter", "valid"),
    "unicorn-eeg": UNICORN_CHANNELS,
    "insight": ("skip", "counter", "interpolate", *INSIGHT_CHANNELS, "skip", "skip"),
}

_POWERS_OF_TEN = {"-6": "uV", "-3": "mV", "0": "V"}  # as MNE-LSL states units
_BATTERY = re.compile(r"(eeg\W)?bat(tery)?[ _]?(level|percent)?", re.IGNORECASE)
_NAME_THEM = (
    f"Set source.lsl.layout to one of {', '.join(LAYOUTS)}, "
    "or name every column in source.lsl.channels."
)


@dataclass(frozen=True, slots=True)
class Announcement:
    """What an outlet tells anyone who looks for streams."""

    name: str
    kind: str
    n_columns: int
    rate_hz: float
    host: str
    is_text: bool
    is_float32: bool
    handle: Any


def _pylsl() -> Any:
    try:
        import pylsl
    except (RuntimeError, OSError, AttributeError):  # absent, foreign, or too old
        raise DeviceError(
            "LSL's native library, liblsl, cannot be loaded on this computer",
            "Build it from github.com/sccn/liblsl, and set PYLSL_LIB to the path of liblsl.so. "
            "The sources unicorn:PORT-or-MAC and cortex need no library.",
        ) from None
    return pylsl


def find_streams(search_s: float = _SEARCH_S) -> list[Announcement]:
    pylsl = _pylsl()
    found = {info.uid(): info for info in pylsl.resolve_streams(search_s)}
    return [
        Announcement(
            info.name(),
            info.type(),
            info.channel_count(),
            info.nominal_srate(),
            info.hostname(),
            info.channel_format() == pylsl.cf_string,
            info.channel_format() == pylsl.cf_float32,
            info,
        )
        for info in found.values()
    ]


class Inlet:
    """Without liblsl's recovery, which would hide a lost outlet and can hang on one.

    Dropping the last reference disconnects, which may block for a moment.
    """

    def __init__(self, stream: Announcement) -> None:
        self._name = stream.name
        self._inlet = _pylsl().StreamInlet(stream.handle, max_buflen=_BUFFER_S, recover=False)
        self._offset_s = 0.0
        self._peeked: list[tuple[list[float], float]] = []
        try:
            info = self._inlet.info(_ANSWER_S)
        except RuntimeError:  # pylsl's own timeout and loss both derive from it
            raise self._lost() from None
        self.channels = []
        column = info.desc().child("channels").child("channel")
        while not column.empty():
            texts = (column.child_value(key).strip() for key in ("label", "unit", "type"))
            self.channels.append(Channel(*texts))
            column = column.next_sibling()

    def start(self, *, compare_clocks: bool) -> None:
        try:
            if compare_clocks:  # this takes a while, during which no samples should queue
                self._offset_s = self._inlet.time_correction(_ANSWER_S)
            self._inlet.open_stream(_ANSWER_S)
        except RuntimeError:
            raise self._lost() from None

    def wait(self, timeout_s: float) -> None:
        """Block until there is a sample. liblsl cannot peek, so it is kept for `pull`."""
        with suppress(RuntimeError):  # `pull` reports a loss
            if not self._peeked and (sample := self._inlet.pull_sample(timeout_s))[0] is not None:
                self._peeked.append(sample)

    def pull(self) -> tuple[Floats, Floats]:
        """(samples, columns), and their timestamps on the sender's clock."""
        with suppress(RuntimeError):
            rows, timestamps_s = self._inlet.pull_chunk(0.0, _MOST_SAMPLES)
            if self._peeked:
                row, timestamp_s = self._peeked.pop()
                rows, timestamps_s = [row, *rows], [timestamp_s, *timestamps_s]
            return np.array(rows, np.float64), np.array(timestamps_s, np.float64)
        raise self._lost()

    def now_s(self) -> float:
        """The time on the sender's clock, which liblsl keeps comparing with ours."""
        with suppress(RuntimeError):
            self._offset_s = self._inlet.time_correction(0.0)
        return _pylsl().local_clock() - self._offset_s

    def close(self) -> None:
        self._inlet = None

    def _lost(self) -> DeviceError:
        return DeviceError(
            f"The LSL stream {self._name} was lost", "Start it again in the program that sends it."
        )


def likely_layout(stream: Announcement) -> str | None:
    """A suggestion only: eight columns at this rate need not be a Unicorn's."""
    if stream.rate_hz != UNICORN_RATE_HZ:
        return None
    return {len(LAYOUTS[name]): name for name in ("unicorn", "unicorn-eeg")}.get(stream.n_columns)


def name_columns(
    stream: Announcement, channels: Sequence[Channel], settings: LslSettings
) -> Columns:
    if len(channels) != stream.n_columns:  # then no description can be matched to its column
        channels = [Channel("")] * stream.n_columns
    # A stream's own positions outrank a layout, which is only a guess at them.
    layout = None if any(is_position(channel.name) for channel in channels) else settings.layout
    if names := settings.channels or (LAYOUTS[layout] if layout else None):
        if len(names) != stream.n_columns:
            naming = "source.lsl.channels" if settings.channels else f"the layout {layout}"
            raise DeviceError(
                f"The LSL stream {stream.name} has {stream.n_columns} columns, "
                f"but {naming} has {len(names)}",
                f"Check what the sending program includes. {_NAME_THEM}",
            )
        channels = [Channel(name, n.unit, "EEG") for name, n in zip(names, channels, strict=True)]
    electrodes = _electrodes(stream, channels)
    places = {
        role: tuple(at for at, channel in enumerate(channels) if role_by_name(channel.name) is role)
        for role in (Role.COUNTER, Role.INVENTED, Role.VALID)
    }
    columns = Columns(
        electrodes,
        tuple(
            _uv_per_unit(stream, settings.unit or channels[at].unit) for at in electrodes.values()
        ),
        places[Role.COUNTER],
        tuple(at for at, channel in enumerate(channels) if _BATTERY.fullmatch(channel.name)),
        next(iter(places[Role.INVENTED]), None),
        next(iter(places[Role.VALID]), None),
        exact_below=2.0 ** (24 if stream.is_float32 else 53),
    )
    if layout in ("unicorn", "unicorn-eeg"):
        either = columns.batteries + columns.counters
        return replace(columns, counters=either, batteries=either, rail_uv=UNICORN_RAIL_UV)
    return columns


def _known_delay_s(stream: Announcement, columns: Columns) -> float:
    """Zero unless the stream's name or columns show which maker's program sends it."""
    if stream.name.startswith("Emotiv") or columns.invented is not None:
        return EMOTIV_DELAY_S
    if stream.name.startswith(("Unicorn", "UN-")) or columns.rail_uv == UNICORN_RAIL_UV:
        return UNICORN_DELAY_S
    return 0.0


def _electrodes(stream: Announcement, channels: Sequence[Channel]) -> dict[str, int]:
    """Named positions, and other columns if the stream calls them EEG or has no positions."""
    has_positions = any(is_position(channel.name) for channel in channels)
    kinds = ("eeg",) if has_positions else ("eeg", "exg", "")
    electrodes: dict[str, int] = {}
    for at, channel in enumerate(channels):
        name = tidy_name(channel.name)
        may_be_eeg = name != "skip" and role_by_name(name) in (Role.EEG, Role.UNKNOWN)
        if is_position(name) or (may_be_eeg and channel.kind.casefold() in kinds):
            if name in electrodes:
                raise DeviceError(
                    f"The LSL stream {stream.name} has two columns called {name}",
                    "Name every column once in source.lsl.channels.",
                )
            electrodes[name] = at
    if not electrodes:
        raise DeviceError(
            f"None of the {stream.n_columns} columns of the LSL stream {stream.name} "
            "is labelled as an electrode",
            _NAME_THEM,
        )
    return electrodes


def _uv_per_unit(stream: Announcement, unit: str) -> float:
    if known := known_unit(_POWERS_OF_TEN.get(unit, unit or "uV")):
        return MICROVOLTS_IN[known]
    raise DeviceError(
        f"The LSL stream {stream.name} gives its unit as {unit!r}, which is not a voltage",
        "Set source.lsl.unit to uV, mV or V.",
    )


class LslSource(PolledSource):
    def __init__(self, name: str, settings: LslSettings) -> None:
        super().__init__()
        self._name = name
        self._settings = settings
        self._eeg: Inlet | None = None
        self._quality: Inlet | None = None
        self._had_quality = False

    async def close(self) -> None:
        await self._in_thread(self._stop)

    async def _connect(self) -> StreamInfo:
        return await self._in_thread(self._start)

    async def _wait_for_samples(self) -> None:
        if eeg := self._eeg:
            await self._in_thread(lambda: eeg.wait(WAIT_S))

    def _poll(self) -> Chunk | None:
        if (eeg := self._eeg) is None:
            raise DeviceError(f"The LSL stream {self._name} is not open", "Open it first.")
        table, timestamps_s = eeg.pull()
        if not len(table):
            return None
        age_s = self._lateness.age_s(float(timestamps_s[-1]), eeg.now_s())
        return self._reader.chunk(
            table, timestamps_s, age_s, self._contact_percent(), self._contact.battery_percent
        )

    def _contact_percent(self) -> float | None:
        if self._quality is None:
            return None
        now_s = time.monotonic()
        table, _ = self._quality.pull()
        if len(table):
            labels = (channel.name.casefold() for channel in self._quality.channels)
            figures = dict(zip(labels, table[-1].tolist(), strict=False))
            self._contact.update(figures.get("overall", 0), figures.get("batterypercent"), now_s)
        return self._contact.contact_percent(now_s)

    def _start(self) -> StreamInfo:
        streams = find_streams()
        if (stream := _only(self._name, streams)) is None:
            others = ", ".join(sorted(other.name for other in streams))
            raise DeviceError(
                f"No LSL stream is called {self._name}; "
                + (f"there are {others}" if others else "none was found at all"),
                "Start the stream in the program that sends it, or correct the name.",
            )
        if stream.is_text or stream.rate_hz <= 0:
            raise DeviceError(
                f"The LSL stream {stream.name} is not EEG: it holds text or has no fixed rate",
                "Name the stream with the samples; `bci init` lists the streams.",
            )
        self._eeg = Inlet(stream)
        columns = name_columns(stream, self._eeg.channels, self._settings)
        self._start_quality(stream, streams)
        self._eeg.start(compare_clocks=True)
        self._reader = ColumnReader(columns)
        delay_s = _known_delay_s(stream, columns)
        self._lateness = Lateness(most_fresh_lag_s=delay_s)
        names = tuple(columns.electrodes)
        return StreamInfo(stream.name, stream.rate_hz, names, columns.rail_uv, delay_s=delay_s)

    def _start_quality(self, eeg: Announcement, streams: list[Announcement]) -> None:
        """EmotivPRO sends contact quality as a stream of its own, if that is ticked."""
        self._contact = ContactReport()
        if not eeg.name.endswith("-EEG"):
            return
        name = eeg.name.removesuffix("EEG") + "Contact-Quality"
        numeric = [other for other in streams if other.host == eeg.host and not other.is_text]
        if stream := _only(name, numeric):
            self._quality = Inlet(stream)
            self._quality.start(compare_clocks=False)
            self._had_quality = True
        elif self._had_quality:
            # Carrying on without it would turn poor contact into none to complain of.
            raise DeviceError(
                f"The LSL stream {name} has gone",
                "Send it again from EmotivPRO, or restart bci to do without it.",
            )
        elif eeg.name.startswith("Emotiv"):
            log.warning("EmotivPRO sends no contact quality; tick it in its LSL outlet settings")

    def _stop(self) -> None:
        inlets, self._eeg, self._quality = (self._eeg, self._quality), None, None
        for inlet in filter(None, inlets):
            inlet.close()


def _only(name: str, streams: list[Announcement]) -> Announcement | None:
    # EmotivPRO's manual prints some of its names with a space in them.
    wanted = name.casefold().replace(" ", "")
    matches = [stream for stream in streams if stream.name == name] or [
        stream for stream in streams if stream.name.casefold().replace(" ", "") == wanted
    ]
    if len(matches) > 1:
        # Guessing could hand the car to somebody else's brain.
        hosts = ", ".join(sorted(stream.host for stream in matches))
        raise DeviceError(
            f"{len(matches)} LSL streams are called {name}, on {hosts}",
            "Stop the others, or give the driver's a name of its own.",
        )
    return matches[0] if matches else None
