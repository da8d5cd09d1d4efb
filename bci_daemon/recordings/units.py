"""From a file's unit to microvolts, without ever being silently off by a thousand."""

import re
from pathlib import Path

import numpy as np

from bci_daemon.errors import UserError
from bci_daemon.stream import Floats

MICROVOLTS_IN = {"nV": 1e-3, "µV": 1.0, "mV": 1e3, "V": 1e6}
_SPELLINGS = {
    "nV": r"nv|nanovolts?",
    "µV": r"(u|μ|mu|mc|micro)v|(u|μ|micro)volts?",
    "mV": r"mv|millivolts?",
    "V": r"v|volts?",
}
# Bounds on the typical swing. Units lie a thousand apart, so only one can fit the usual range.
_USUAL_UV = (1.0, 500.0)
_POSSIBLE_UV = (0.1, 20_000.0)  # from a narrow filter's output to an unshielded, humming lead
_PIECES = 64


def known_unit(text: str) -> str | None:
    key = re.sub(r"[\s_-]", "", text).casefold()  # casefold turns the micro sign into mu
    return next((unit for unit, spelt in _SPELLINGS.items() if re.fullmatch(spelt, key)), None)


def microvolts_per_unit(
    path: Path, written: str, override: str | None, rows: list[Floats], rate_hz: float
) -> tuple[float, str]:
    """The factor for `rows`, which share the unit `written`, and a warning or an empty string.

    A unit of "?" and anything else that ends in V are most likely microvolts in a lost encoding.
    """
    if override is not None and known_unit(override) is None:
        raise UserError(f"--unit {override!r} is not known", "Choose uV, mV, V or nV.")
    swing = _typical_swing(rows, rate_hz)
    fitting = [unit for unit in ("µV", "mV", "V") if _within(swing, unit, _USUAL_UV)]
    if unit := known_unit(override or written):
        if not swing or _within(swing, unit, _POSSIBLE_UV):
            return MICROVOLTS_IN[unit], ""
        size_uv = swing * MICROVOLTS_IN[unit]
        cure = f"--unit {fitting[0].replace('µ', 'u')} would fit" if fitting else "check --unit"
        return MICROVOLTS_IN[unit], f"in {unit} the signal is {size_uv:.3g} µV, unlike EEG; {cure}"
    said = f"the unit reads {written!r}" if written.strip("? ") else "no unit is given"
    leans_to_micro = written.strip().casefold().endswith(("v", "?"))
    if not swing or (leans_to_micro and _within(swing, "µV", _POSSIBLE_UV)):
        return 1.0, f"{said}; taken as µV, the usual one (--unit overrides)"
    if not fitting:
        raise UserError(
            f"{path}: {said}, and swings of {swing:.3g} are not typical of EEG in any unit",
            "Say which it is with --unit uV, mV, V or nV.",
        )
    warning = f"{said}; taken as {fitting[0]}, the only one plausible for EEG (--unit overrides)"
    return MICROVOLTS_IN[fitting[0]], warning


def _within(swing: float, unit: str, bounds_uv: tuple[float, float]) -> bool:
    return bounds_uv[0] <= swing * MICROVOLTS_IN[unit] <= bounds_uv[1]


def _typical_swing(rows: list[Floats], rate_hz: float) -> float:
    """The median standard deviation of half seconds, which offsets and artefacts barely move."""
    deviations = [np.zeros(0)]
    for row in rows:
        length = min(max(round(rate_hz / 2), 8), len(row))
        pieces = row[: len(row) // length * length].reshape(-1, length)
        with np.errstate(all="ignore"):
            deviations.append(pieces[:: len(pieces) // _PIECES + 1].std(axis=1, dtype=np.float64))
    alive = [value for value in np.concatenate(deviations).tolist() if 0 < value < np.inf]
    return sorted(alive)[len(alive) // 2] if alive else 0.0
