"""The sections that decide when and how the car moves: `signal`, `steering` and `safety`."""

from typing import Annotated, Literal

from pydantic import Field, field_validator

from bci_daemon.config.section import Section

Move = Literal["forward", "backward", "left", "right"]
Meaning = Literal["forward", "backward", "left", "right", "stop", "select", "rest"]
Speed = Annotated[float, Field(ge=0.1, le=1.0)]


class SignalSettings(Section):
    """What counts as a signal good enough to drive on."""

    min_contact_percent: float = Field(90.0, ge=0, lt=100)
    """The headset's own contact figure must be above this, where it has one."""

    max_hum_uv: float = Field(100.0, ge=10, le=2000)
    """The most 50 or 60 Hz hum on any electrode, as RMS."""

    max_artefact_uv: float = Field(250.0, ge=50, le=1000)
    """The largest swing of half the electrodes at once. One alone may swing four times as far."""

    clench_ratio: float = Field(5.5, ge=3, le=20)
    """A jaw clench is muscle activity this many times the usual. Lower brakes more readily."""


class SteeringSettings(Section):
    """How a vote becomes motion."""

    mode: Literal["step", "hold"] = "step"
    """`step`: a vote buys one bounded action. `hold`: the car moves while the vote lasts."""

    drive_speed: Speed = 0.6
    """Forward and backward, as a share of full power."""

    turn_speed: Speed = 0.5
    """Turning on the spot, as a share of full power."""

    drive_s: float = Field(1.0, ge=0.2, le=3)
    """The length of a step forward or backward."""

    turn_s: float = Field(0.6, ge=0.2, le=3)
    """The length of a turning step. Set it so that your car makes a quarter turn."""

    max_hold_s: float = Field(5.0, ge=0.5, le=30)
    """In `hold` mode, the longest the car moves before the person must rest."""

    words: dict[str, Meaning] = Field(default_factory=dict)
    """What the model's words mean, where that differs from training, such as `left: forward`."""

    scan: tuple[Move, ...] = Field(("forward", "left", "right", "backward"), min_length=1)
    """What is offered in turn to a person whose one command is `select`."""

    scan_s: float = Field(3.0, ge=1.5, le=10)
    """How long each command is on offer."""

    @field_validator("words")
    @classmethod
    def _rest_stays_rest(cls, words: dict[str, Meaning]) -> dict[str, Meaning]:
        words = {word.strip().casefold(): meaning for word, meaning in words.items()}
        if words.get("rest", "rest") != "rest":
            raise ValueError("`rest` cannot be given a meaning, or the car would move by itself")
        return words


class SafetySettings(Section):
    """When the car may be armed."""

    auto_arm: bool = False
    """Arm without an operator once every check has passed for `auto_arm_after_s`."""

    auto_arm_after_s: float = Field(2.0, ge=1, le=60)
    """How long every check must have passed."""

    disarm_after_s: float = Field(10.0, ge=1, le=60)
    """Trouble that lasts this long disarms; shorter trouble only holds."""

    allow_unfit_model: bool = False
    """Let a model that has not proved itself drive a real car, at no more than `unfit_speed`."""

    unfit_speed: float = Field(0.35, ge=0.1, le=0.5)
    """The speed cap under `allow_unfit_model`."""
