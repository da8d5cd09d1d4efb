"""Electrode names: the headsets' own, and how to match them however they are spelled."""

import re
from collections.abc import Sequence

from bci_daemon.errors import ConfigError

UNICORN_CHANNELS = ("Fz", "C3", "Cz", "C4", "Pz", "PO7", "Oz", "PO8")
UNICORN_RATE_HZ = 250.0
UNICORN_RAIL_UV = 750_000.0
UNICORN_DELAY_S = 0.04  # as g.tec's own software assumes
INSIGHT_CHANNELS = ("AF3", "T7", "Pz", "T8", "AF4")
INSIGHT_RATE_HZ = 128.0
EMOTIV_DELAY_S = 0.26  # Emotiv's software filters for 60 ms and holds samples back for 200 ms

_TEN_TEN = re.compile(
    r"(?:EEG[ ._-]*)?(N|FP|AF|F|FC|FT|C|T|CP|TP|P|PO|O|I)(Z|\d{1,2})(?:-REF)?\.*", re.IGNORECASE
)


def is_position(label: str) -> bool:
    """Whether a label names a place of the 10-10 system, however it is spelled."""
    return bool(_TEN_TEN.fullmatch(label.strip()))


def tidy_name(label: str) -> str:
    """Spell a 10-10 position the usual way ("Po7." is PO7); leave other labels as they are."""
    label = label.strip()
    match = _TEN_TEN.fullmatch(label)
    if not match:
        return label
    return match[1].upper().replace("FP", "Fp") + match[2].lower()


def pick_channels(wanted: Sequence[str], offered: Sequence[str], origin: str) -> list[int]:
    """The row of each wanted channel among those that `origin` offers."""
    rows = {tidy_name(name).casefold(): row for row, name in enumerate(offered)}
    missing = [name for name in wanted if tidy_name(name).casefold() not in rows]
    if missing:
        raise ConfigError(
            f"{origin} has no channel {', '.join(missing)}; it has {', '.join(offered)}",
            "Use the headset that the model was trained on, or train a model on these channels.",
        )
    return [rows[tidy_name(name).casefold()] for name in wanted]
