"""The card inside a model file: everything besides the graph that driving needs."""

from typing import Literal

from pydantic import BaseModel, ConfigDict

from bci_daemon.vocabulary import Paradigm

METADATA_KEY = "bci_card"


class _Part(BaseModel):
    model_config = ConfigDict(frozen=True, allow_inf_nan=False)


class SignalSpec(_Part):
    """What the graph expects to be given."""

    channels: tuple[str, ...]
    rate_hz: float
    bands_hz: tuple[tuple[float, float], ...]
    # For each band, its whole cascade of second-order sections: DC removal, notch, band-pass.
    filters: tuple[tuple[tuple[float, float, float, float, float, float], ...], ...]
    window_samples: int

    @property
    def window_s(self) -> float:
        return self.window_samples / self.rate_hz


class Card(_Part):
    version: Literal[1] = 1
    paradigm: Paradigm
    signal: SignalSpec
    classes: tuple[str, ...]  # in the graph's order, lower case
    commands: tuple[str, ...]  # what each class means: a command, or rest
    flicker_hz: dict[str, float] = {}
    simulated: bool = False  # trained on simulated EEG
    confidence_floor: float = 0.6
    fit: bool = False
