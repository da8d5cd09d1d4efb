"""Which column of an LSL stream is what: from its labels, or from the config."""

import re
from collections.abc import Sequence
from dataclasses import replace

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
from bci_daemon.sources.columns import Columns
from bci_daemon.sources.lsl.inlet import Announcement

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


def likely_layout(stream: Announcement) -> str | None:
    """A suggestion only: eight columns at this rate need not be a Unicorn's."""
    if stream.rate_hz != UNICORN_RATE_HZ:
        return None
    return {len(LAYOUTS[name]): name for name in ("unicorn", "unicorn-eeg")}.get(stream.n_columns)


def name_columns(stream: Announcement, notes: Sequence[Channel], settings: LslSettings) -> Columns:
    if len(notes) != stream.n_columns:  # then no note can be matched to its column
        notes = [Channel("")] * stream.n_columns
    # A stream's own positions outrank a layout, which is only a guess at them.
    layout = None if any(is_position(note.name) for note in notes) else settings.layout
    if names := settings.channels or (LAYOUTS[layout] if layout else None):
        if len(names) != stream.n_columns:
            naming = "source.lsl.channels" if settings.channels else f"the layout {layout}"
            raise DeviceError(
                f"The LSL stream {stream.name} has {stream.n_columns} columns, "
                f"but {naming} has {len(names)}",
                f"Check what the sending program includes. {_NAME_THEM}",
            )
        notes = [Channel(name, n.unit, "EEG") for name, n in zip(names, notes, strict=True)]
    electrodes = _electrodes(stream, notes)
    places = {
        role: tuple(at for at, note in enumerate(notes) if role_by_name(note.name) is role)
        for role in (Role.COUNTER, Role.INVENTED, Role.VALID)
    }
    columns = Columns(
        electrodes,
        tuple(_uv_per_unit(stream, settings.unit or notes[at].unit) for at in electrodes.values()),
        places[Role.COUNTER],
        tuple(at for at, note in enumerate(notes) if _BATTERY.fullmatch(note.name)),
        next(iter(places[Role.INVENTED]), None),
        next(iter(places[Role.VALID]), None),
        exact_below=2.0 ** (24 if stream.is_float32 else 53),
    )
    if layout in ("unicorn", "unicorn-eeg"):
        either = columns.batteries + columns.counters
        return replace(columns, counters=either, batteries=either, rail_uv=UNICORN_RAIL_UV)
    return columns


def known_delay_s(stream: Announcement, columns: Columns) -> float:
    """Zero unless the stream's name or columns show which maker's program sends it."""
    if stream.name.startswith("Emotiv") or columns.invented is not None:
        return EMOTIV_DELAY_S
    if stream.name.startswith(("Unicorn", "UN-")) or columns.rail_uv == UNICORN_RAIL_UV:
        return UNICORN_DELAY_S
    return 0.0


def _electrodes(stream: Announcement, notes: Sequence[Channel]) -> dict[str, int]:
    """Named positions, and other columns if the stream calls them EEG or has no positions."""
    has_positions = any(is_position(note.name) for note in notes)
    kinds = ("eeg",) if has_positions else ("eeg", "exg", "")
    electrodes: dict[str, int] = {}
    for at, note in enumerate(notes):
        name = tidy_name(note.name)
        may_be_eeg = name != "skip" and role_by_name(name) in (Role.EEG, Role.UNKNOWN)
        if is_position(name) or (may_be_eeg and note.kind.casefold() in kinds):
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
