"""The `vote` section."""

from typing import Literal

from pydantic import Field

from bci_daemon.config.section import Section


class VoteSettings(Section):
    """How the model's probabilities become a decision."""

    kind: Literal["majority"] | None = None
    """Left out, the model's own choice."""

    unwanted_per_min: float | None = Field(None, gt=0, le=10)
    """The budget of unwanted moves. Left out, the one the model was trained for."""
