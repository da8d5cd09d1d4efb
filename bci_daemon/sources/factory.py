"""From settings to a source. Only the chosen one is imported."""

from collections.abc import Mapping, Sequence
from pathlib import Path

from bci_daemon.config.schema import FORMS, SourceSettings, split_device
from bci_daemon.electrodes import UNICORN_CHANNELS, UNICORN_RATE_HZ
from bci_daemon.errors import ConfigError
from bci_daemon.sources.base import Source
from bci_daemon.vocabulary import DEFAULT_PARADIGM, Paradigm


def make_source(
    settings: SourceSettings,
    *,
    channels: Sequence[str] | None = None,
    rate_hz: float | None = None,
    paradigm: Paradigm | None = None,
    flicker_hz: Mapping[str, float] | None = None,
) -> Source:
    """A source that is not yet open. The keywords describe the model, if there is one."""
    if settings.device is None:
        raise ConfigError("No source is set", f"Give --source or source.device one of {FORMS}.")
    try:
        kind, argument = split_device(settings.device)
    except ValueError as error:
        raise ConfigError(str(error), "Correct --source or source.device.") from None
    match kind:
        case "unicorn":
            from bci_daemon.sources.unicorn import UnicornSource

            return UnicornSource(argument, settings.unicorn)
        case "cortex":
            from bci_daemon.sources.cortex.source import CortexSource

            return CortexSource(settings.cortex)
        case "brainflow":
            from bci_daemon.sources.brainflow import BrainFlowSource

            return BrainFlowSource(argument, settings.brainflow)
        case "lsl":
            from bci_daemon.sources.lsl import LslSource

            return LslSource(argument, settings.lsl)
        case "replay":
            from bci_daemon.sources.replay import ReplaySource

            return ReplaySource(Path(argument), settings.replay, channels)
        case _:
            from bci_daemon.sources.person import SimulatedPerson
            from bci_daemon.sources.simulated import SimulatedSource

            person = SimulatedPerson(
                paradigm or DEFAULT_PARADIGM,
                channels=channels or UNICORN_CHANNELS,
                rate_hz=rate_hz or UNICORN_RATE_HZ,
                flicker_hz=flicker_hz,
            )
            return SimulatedSource(person)
