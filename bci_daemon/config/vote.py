"""The `vote` section."""

from typing import Literal

from pydantic import Field

from bci_daemon.config.section import Section

VoteKind = Literal["evidence", "majority"]
MOST_UNWANTED_PER_MIN = 10


class VoteSettings(Section):
    """How the model's probabilities become a decision."""

    kind: VoteKind | None = None
    """`evidence` decides as soon as the probabilities so far suffice; `majority` needs 6 of the
    last 10 windows. Left out, the one the model was trained for."""

    unwanted_per_min: float | None = Field(None, gt=0, le=MOST_UNWANTED_PER_MIN)
    """The budget of unwanted moves: lower is calmer, higher is more responsive. It needs no
    retraining. Left out, the one the model was trained for."""
