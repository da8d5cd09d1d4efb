"""The card inside a model file: everything besides the graph that driving needs."""

from typing import Literal, Self

from pydantic import BaseModel, ConfigDict, Field, computed_field, model_validator

from bci_daemon.config.schema import VoteKind, VoteSettings
from bci_daemon.vocabulary import COMMANDS, REST, SELECT, STOP, Paradigm

METADATA_KEY = "bci_card"
VERSION = 1
LEAST_HIT_PERCENT = 30.0


class _Part(BaseModel):
    model_config = ConfigDict(frozen=True, allow_inf_nan=False)


class SignalSpec(_Part):
    """What the graph expects to be given."""

    channels: tuple[str, ...] = Field(min_length=1)
    rate_hz: float = Field(gt=0)
    bands_hz: tuple[tuple[float, float], ...] = Field(min_length=1)
    # For each band, its whole cascade of second-order sections: DC removal, notch, band-pass.
    filters: tuple[tuple[tuple[float, float, float, float, float, float], ...], ...]
    window_samples: int = Field(gt=0)

    @property
    def window_s(self) -> float:
        return self.window_samples / self.rate_hz


class DriftSpec(_Part):
    """Where calibration lay, in log-odds against rest."""

    usual_log_odds: tuple[float, ...]  # of each class, while no command was clearly held
    rest_level: float  # the commands' mean, during rest


class Figures(_Part):
    hit_percent: float | None  # None without cues
    unwanted_per_min: float
    astray_percent: float
    latency_s: float | None  # None without hits


class OperatingPoint(_Part):
    """A threshold for a vote, and what it did on held-out calibration."""

    threshold: float
    expected_per_min: float  # unwanted moves on new signal; never below the number seen
    figures: Figures


class VoteSpec(_Part):
    kind: VoteKind
    unwanted_per_min: float
    points: dict[VoteKind, tuple[OperatingPoint, ...]]  # the strictest first

    def choose(self, settings: VoteSettings) -> tuple[VoteKind, float, OperatingPoint]:
        """The vote, the budget, and the most responsive point within it, or else the strictest."""
        kind, budget = (
            settings.kind or self.kind,
            settings.unwanted_per_min or self.unwanted_per_min,
        )
        within = [point for point in self.points[kind] if point.expected_per_min <= budget]
        return kind, budget, within[-1] if within else self.points[kind][0]

    def shortfall(self, settings: VoteSettings) -> str | None:
        """Why control under these settings is too poor to drive with."""
        _, budget, point = self.choose(settings)
        return shortfall(point.figures, budget)


def shortfall(figures: Figures, budget_per_min: float) -> str | None:
    allowed = f"{budget_per_min:g} unwanted move{'' if budget_per_min == 1 else 's'} a minute"
    if figures.unwanted_per_min > budget_per_min:
        return f"it cannot keep within {allowed}"
    if (hit_percent := figures.hit_percent or 0.0) < LEAST_HIT_PERCENT:
        return (
            f"it hit {hit_percent:g} % of cues within {allowed}, and needs {LEAST_HIT_PERCENT:g} %"
        )
    return None


class HeldOut(_Part):
    """Results on calibration that the model was not fitted to, one prediction for each trial."""

    split: str
    balanced_accuracy: float
    chance: float
    p_value: float
    confusion: tuple[tuple[int, ...], ...]  # rows were cued, columns were decoded
    figures: Figures


class Card(_Part):
    version: Literal[1] = 1
    paradigm: Paradigm
    method: str = ""
    cleaning: str = ""
    signal: SignalSpec
    classes: tuple[str, ...]  # in the graph's order, lower case
    commands: tuple[str, ...]  # what each class means: a command, or rest
    flicker_hz: dict[str, float] = {}
    simulated: bool = False  # trained on simulated EEG
    drift: DriftSpec | None = None
    vote: VoteSpec
    held_out: HeldOut | None = None
    flaw: str | None = None  # what makes the model unfit under any vote and budget

    @property
    def is_switch(self) -> bool:
        return set(self.commands) - {REST, STOP} == {SELECT}

    def why_unfit(self, settings: VoteSettings) -> str | None:
        return self.flaw or self.vote.shortfall(settings)

    @computed_field  # type: ignore[prop-decorator]
    @property
    def fit(self) -> bool:
        """The verdict under the vote and budget that the model was trained for."""
        return self.why_unfit(VoteSettings()) is None

    @model_validator(mode="after")
    def _parts_agree(self) -> Self:
        meanings = dict(zip(self.classes, self.commands, strict=True))
        if meanings.get(REST) != REST or not set(self.commands) <= {REST, *COMMANDS}:
            raise ValueError("the classes need rest, and a known command each")
        if self.drift and len(self.drift.usual_log_odds) != len(self.classes):
            raise ValueError("drift needs a level for each class")
        if not (self.vote.points.get("evidence") and self.vote.points.get("majority")):
            raise ValueError("each vote needs a threshold")
        return self
