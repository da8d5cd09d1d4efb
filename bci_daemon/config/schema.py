"""The whole config file."""

from typing import Any, Literal

from pydantic import Field, field_validator

from bci_daemon.config.calibration import CalibrationSettings
from bci_daemon.config.car import CarSettings
from bci_daemon.config.console import ConsoleSettings
from bci_daemon.config.control import SafetySettings, SignalSettings, SteeringSettings
from bci_daemon.config.recording import RecordingSettings
from bci_daemon.config.section import FilePath, Section
from bci_daemon.config.source import SourceSettings
from bci_daemon.config.vote import VoteSettings


class Settings(Section):
    """The keys at the top of the file."""

    version: Literal[1] = 1
    """The version of this file's format."""

    model: FilePath | None = None
    """The `.onnx` file from `bci train`. Without one you can check the signal and calibrate."""

    log_level: Literal["debug", "info", "warning", "error"] = "info"
    """The least important kind of message that is logged."""

    source: SourceSettings = Field(default_factory=SourceSettings)
    car: CarSettings = Field(default_factory=CarSettings)
    signal: SignalSettings = SignalSettings()
    vote: VoteSettings = VoteSettings()
    steering: SteeringSettings = SteeringSettings()
    safety: SafetySettings = SafetySettings()
    console: ConsoleSettings = Field(default_factory=ConsoleSettings)
    calibration: CalibrationSettings = Field(default_factory=CalibrationSettings)
    recording: RecordingSettings = Field(default_factory=RecordingSettings)

    @field_validator("source", "car", mode="before")
    @classmethod
    def _device_alone(cls, section: Any) -> Any:
        return {"device": section} if isinstance(section, str) else section
