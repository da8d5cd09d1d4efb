"""What `--clean` asks for. Imports nothing heavy."""

import math
import re
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

from bci_daemon.errors import UserError
from bci_daemon.training.methods.registry import one_of

PRESETS = {
    "areeg": "notch=50,band=0.5-30",
    "nieto": "reference=average,band=0.5-100,notch=50,decimate=4,ica,mouth",
    "mindcontrol": "dc=butterworth",
    "milyani": "band=0.1-50,amplitude=300,flat=1",
}
AVERAGE = ("average",)


@dataclass(frozen=True)
class Recipe:
    """A field is None when its step is off. Channels are found by name when none is listed."""

    reference: tuple[str, ...] | None = None
    dc: str | None = None
    notch: float | None = None  # Hz
    band: tuple[float, float] | None = None  # Hz
    decimate: int | None = None
    amplitude: float | None = None  # µV
    flat: float | None = None  # µV
    ica: tuple[str, ...] | None = None
    mouth: tuple[str, ...] | None = None
    # Asked for by name. A preset's steps give way to recordings that cannot take them; these don't.
    insisted: frozenset[str] = frozenset()


def _names(text: str) -> tuple[str, ...]:
    return tuple(dict.fromkeys(name.strip() for name in text.split("+") if name.strip()))


def _reference(text: str) -> tuple[str, ...]:
    return AVERAGE if text.casefold() in ("", *AVERAGE) else _names(text)


def _number(text: str, least: float, most: float = math.inf) -> float:
    value = float(re.sub(r"(?i)\s*(hz|[uµμ]v)$", "", text))
    if not least <= value < most:
        raise ValueError(text)
    return value


def _band(text: str) -> tuple[float, float]:
    low, high = re.split("[-–]", text)
    return _number(low, 0.05), _number(high, float(low) + 1)


def _dc(text: str) -> str:
    return one_of(text.casefold() or "butterworth", ("butterworth", "tracker"), "DC remover")


def _factor(text: str) -> int:
    _number(text, 1, 1000)
    return int(text)


# Step: (how its value is read, what is allowed)
_STEPS: dict[str, tuple[Callable[[str], Any], str]] = {
    "reference": (_reference, "reference=average, or channels as in reference=T7+T8"),
    "dc": (_dc, "dc=butterworth or dc=tracker"),
    "notch": (lambda text: _number(text, 5), "notch=50, in Hz, from 5"),
    "band": (_band, "band=0.5-30, in Hz, from 0.05 and at least 1 wide"),
    "decimate": (_factor, "decimate=2, a whole number from 1 to 999"),
    "amplitude": (lambda text: _number(text or "300", 1), "amplitude=300, in µV, from 1"),
    "flat": (lambda text: _number(text or "1", 0.001), "flat=1, in µV, from 0.001"),
    "ica": (_names, "ica, or with its eye and muscle channels as in ica=Fp1+Fp2"),
    "mouth": (_names, "mouth, or with its channels as in mouth=EXG7+EXG8"),
}

HELP = (
    f"Cleaning, as a comma list of presets ({', '.join(PRESETS)}) and steps: reference=average, "
    "dc=tracker, notch=50, band=0.5-30, decimate=2, amplitude=300, flat=1, ica, mouth."
)


def parse_recipe(text: str) -> Recipe:
    """Later items override earlier ones, so `nieto,notch=60,ica=off` adapts a preset."""
    recipe = Recipe()
    for name, value in _items(text):
        if name not in PRESETS:
            recipe = replace(recipe, insisted=recipe.insisted | {name}, **_setting(name, value))
            continue
        if value:
            raise UserError(f"The preset {name} takes no value", f"Write --clean {name}.")
        for step in _items(PRESETS[name]):
            recipe = replace(recipe, **_setting(*step))
    return recipe


def _items(text: str) -> list[tuple[str, str]]:
    pairs = (item.partition("=") for item in text.split(",") if item.strip())
    return [
        (one_of(name.strip().casefold(), (*PRESETS, *_STEPS), "cleaning option"), value.strip())
        for name, _, value in pairs
        if name.strip().casefold() != "none"
    ]


def _setting(name: str, value: str) -> dict[str, Any]:
    read, allowed = _STEPS[name]
    try:
        return {name: None if value.casefold() == "off" else read(value)}
    except ValueError:
        raise UserError(
            f"--clean {name} cannot be {value[:40]!r}"
            if value
            else f"--clean {name} needs a value",
            f"Write {allowed}.",
        ) from None
