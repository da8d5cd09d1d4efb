"""The card inside a model file: everything besides the graph that driving needs.

A model may come from anywhere, so each number has bounds, which lie well beyond what training
writes. Within them no card can hang the daemon or exhaust its memory.
"""

from typing import Annotated, Literal, Self

from pydantic import BaseModel, ConfigDict, Field, computed_field, model_validator

from bci_daemon.config.schema import VoteKind, VoteSettings
from bci_daemon.paradigms import Stimulus, definition_of
from bci_daemon.vocabulary import COMMANDS, KEYS, REST, SELECT, STOP, Paradigm

METADATA_KEY = "bci_card"
VERSION = 1
LEAST_HIT_PERCENT = 30.0

_USUAL_CHOICES = 3  # at a fork: two ways on, and the way back
_OFFER_MARGIN_S = 3.0  # to react to an offer, and to rest after a try

_MOST_CHANNELS = 512
_MOST_BANDS = 32
_MOST_SECTIONS = 32
_MOST_CLASSES = 64
_LONGEST_WINDOW_S = 10.0
_MOST_WINDOW_VALUES = 4_000_000

_Name = Annotated[str, Field(min_length=1, max_length=200)]
_Share = Annotated[float, Field(ge=0, le=1)]
_Percent = Annotated[float, Field(ge=0, le=100)]
_LogOdds = Annotated[float, Field(ge=-1000, le=1000)]
_Microvolts = tuple[Annotated[float, Field(ge=0.001, le=1e6)], ...]
_Weight = Annotated[float, Field(ge=-100, le=100)]
_Section = tuple[_Weight, _Weight, _Weight, _Weight, _Weight, _Weight]  # b0, b1, b2, 1, a1, a2
_Cascade = Annotated[tuple[_Section, ...], Field(max_length=_MOST_SECTIONS)]


class _Part(BaseModel):
    model_config = ConfigDict(frozen=True, allow_inf_nan=False)


class SignalSpec(_Part):
    """What the graph expects to be given."""

    channels: tuple[_Name, ...] = Field(min_length=1, max_length=_MOST_CHANNELS)
    rate_hz: float = Field(ge=50, le=2048)
    bands_hz: tuple[tuple[float, float], ...] = Field(min_length=1, max_length=_MOST_BANDS)
    # For each band, its whole cascade of second-order sections: DC removal, notch, band-pass.
    filters: tuple[_Cascade, ...]
    window_samples: int = Field(gt=0, le=_MOST_WINDOW_VALUES)

    @property
    def window_s(self) -> float:
        return self.window_samples / self.rate_hz

    @model_validator(mode="after")
    def _can_be_run(self) -> Self:
        _check_distinct("channels", self.channels)
        if len(self.filters) != len(self.bands_hz):
            raise ValueError("each band needs one filter")
        if not all(0 <= low < high <= self.rate_hz / 2 for low, high in self.bands_hz):
            raise ValueError("each band must lie between 0 Hz and half the rate")
        for *_, a0, a1, a2 in (section for cascade in self.filters for section in cascade):
            if not (a0 == 1 and abs(a2) < 1 and abs(a1) < 1 + a2):
                raise ValueError("a filter is unstable")
        values = len(self.filters) * len(self.channels) * self.window_samples
        if self.window_s > _LONGEST_WINDOW_S or values > _MOST_WINDOW_VALUES:
            raise ValueError("the window is too large")
        return self


class Levels(_Part):
    """How large each electrode's signal was in calibration: the median RMS in a few bands."""

    low_uv: _Microvolts
    beta_uv: _Microvolts
    most_beta_uv: _Microvolts  # nine blocks in ten were below this
    muscle_uv: _Microvolts | None = None


class FlashSpec(_Part):
    """The stimulus of calibration. The graph then judges the window that follows one flash."""

    interval_s: float = Field(ge=0.05, le=2)  # from one flash to the next


class DriftSpec(_Part):
    """Where calibration lay, in log-odds against rest."""

    usual_log_odds: tuple[_LogOdds, ...]  # of each class, while no command was clearly held
    rest_level: _LogOdds  # the commands' mean, during rest


class Figures(_Part):
    hit_percent: _Percent | None  # None without cues
    unwanted_per_min: float = Field(ge=0)
    astray_percent: float = Field(ge=0)
    latency_s: float | None = Field(ge=0, le=3600)  # None without hits


class OperatingPoint(_Part):
    """A threshold for a vote, and what it did on held-out calibration."""

    threshold: float = Field(ge=-5, le=30)  # log-odds for evidence, a probability for a majority
    expected_per_min: float = Field(ge=0)  # unwanted moves on new signal; never below those seen
    figures: Figures


class VoteSpec(_Part):
    kind: VoteKind
    unwanted_per_min: float = Field(ge=0)  # training from Python is not held to the config's range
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
    balanced_accuracy: _Share
    chance: _Share
    p_value: _Share
    confusion: tuple[tuple[int, ...], ...]  # rows were cued, columns were decoded
    figures: Figures


class Card(_Part):
    version: Literal[1] = 1
    paradigm: Paradigm
    method: str = ""
    cleaning: str = ""
    manner: str = ""  # whether the words were inner, spoken or visualised, if that is known
    graph_sha256: str | None = (
        None  # of the graph that earned the verdict; not in the first release
    )
    signal: SignalSpec
    levels: Levels | None = None  # missing from the first release's cards
    # In the graph's order, lower case.
    classes: tuple[_Name, ...] = Field(min_length=2, max_length=_MOST_CLASSES)
    commands: tuple[str, ...]  # what each class means: a command, or rest
    switch_words: tuple[_Name, ...] = ()  # the recorded words that were made one switch
    # By class or switch word, what the person knows it as, where that is not its name.
    labels: dict[_Name, str] = {}  # the word as it was cued
    tasks: dict[_Name, str] = {}  # what they did in place of saying it
    flicker_hz: dict[_Name, Annotated[float, Field(gt=0, le=1000)]] = {}
    flashes: FlashSpec | None = None  # with it, the classes are rest and keys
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

    def seconds_per_choice(self) -> float | None:
        """A rough estimate for guided steering, to rank models by. None for one that never hits.

        Words that are fewer than the choices are offered in turn, and a miss costs a whole round.
        """
        figures = self.vote.choose(VoteSettings())[2].figures
        words = sum(command not in (REST, STOP) for command in self.commands)
        if not (words and figures.hit_percent and figures.latency_s):
            return None
        offer_s = figures.latency_s + _OFFER_MARGIN_S
        offers = max(1.0, _USUAL_CHOICES / words)
        # Few cues flatter the luckiest model most, so two misses are added to those measured.
        cues = sum(map(sum, self.held_out.confusion[1:])) if self.held_out else 0
        misses = 100 / figures.hit_percent * (1 + 2 / cues if cues else 1) - 1
        return round(figures.latency_s + offer_s * ((offers - 1) / 2 + offers * misses), 1)

    @computed_field  # type: ignore[prop-decorator]
    @property
    def fit(self) -> bool:
        """The verdict under the vote and budget that the model was trained for."""
        return self.why_unfit(VoteSettings()) is None

    @model_validator(mode="after")
    def _parts_agree(self) -> Self:
        _check_distinct("classes", self.classes)
        meanings = dict(zip(self.classes, self.commands, strict=False))
        allowed = {REST, *(KEYS if self.flashes else COMMANDS)}
        known = len(self.commands) == len(self.classes) and set(self.commands) <= allowed
        if meanings.get(REST) != REST or not known:
            raise ValueError("the classes need rest, and a known command each")
        if (definition_of(self.paradigm).stimulus is Stimulus.FLASHES) != bool(self.flashes):
            raise ValueError("flashes and the paradigm disagree")
        if self.drift and self.flashes:
            raise ValueError("drift is not followed for flashes")
        if self.drift and len(self.drift.usual_log_odds) != len(self.classes):
            raise ValueError("drift needs a level for each class")
        if not (self.vote.points.get("evidence") and self.vote.points.get("majority")):
            raise ValueError("each vote needs a threshold")
        if not all(0 <= point.threshold <= 1 for point in self.vote.points["majority"]):
            raise ValueError("a majority's threshold must be from 0 to 1")
        bands_uv = self.levels.model_dump(exclude_none=True).values() if self.levels else ()
        if any(len(band_uv) != len(self.signal.channels) for band_uv in bands_uv):
            raise ValueError("each channel needs its levels")
        return self


def _check_distinct(what: str, names: tuple[str, ...]) -> None:
    if len({name.casefold() for name in names}) < len(names):
        raise ValueError(f"two {what} have the same name")
