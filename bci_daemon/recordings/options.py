"""What a user can say about files that do not say it themselves. Imports nothing heavy."""

from collections.abc import Mapping
from dataclasses import dataclass, field

CONDITIONS = ("inner", "spoken", "visualised")


@dataclass(frozen=True, slots=True)
class ReadOptions:
    rate_hz: float | None = None  # for files that state none
    unit: str | None = None  # overrides the file's
    channels: tuple[str, ...] = ()  # the EEG channels to load, in this order; empty for all
    column_names: tuple[str, ...] = ()  # for files that name none; "-" skips a column
    labels: Mapping[str, str] = field(default_factory=dict)  # old to new, in any letter case
    conditions: tuple[str, ...] = ("inner",)  # the manners of saying words; others are left out
    auxiliary: bool = False  # load eye and muscle channels even though `channels` are chosen
    needs_eeg: bool = True  # False shows what a file of other streams holds
    paradigm: str | None = None  # sittings that name another are left out
    mixes_manners: bool = False  # keep whole sittings whatever `conditions` say

    def renamed(self, label: str) -> str | None:
        """What the user calls this label, if they have said."""
        wanted = label.strip().casefold()
        return next((new for old, new in self.labels.items() if old.casefold() == wanted), None)
