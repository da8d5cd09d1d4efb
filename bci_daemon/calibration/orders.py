"""What a page or a terminal may ask of calibration."""

from pathlib import Path
from typing import Any, Literal, TypeVar

from pydantic import BaseModel, ConfigDict, Field, ValidationError

from bci_daemon.errors import UserError

_Model = TypeVar("_Model", bound=BaseModel)


class Order(BaseModel):
    model_config = ConfigDict(frozen=True, allow_inf_nan=False)

    action: Literal[
        "watch", "preview", "start", "shown", "press", "answer", "spoil",
        "pause", "resume", "finish", "abandon", "use", "dismiss",
    ]  # fmt: skip
    client: str = Field(default="", max_length=64)  # whoever starts or resumes shows the cues

    # For preview and start
    person: str = ""
    choices: dict[str, Any] = {}  # keys of the `calibration` section, which override the daemon's
    refresh_hz: float | None = Field(default=None, ge=1, le=1000)  # None in a terminal
    consent: bool = False
    flicker_accepted: bool = False
    out: Path | None = None

    revision: int = -1  # for watch: the one last seen
    screen: int = -1  # for shown
    command: str = ""  # for answer
    reason: str = Field(default="", max_length=100)  # for pause and spoil


def checked(model: type[_Model], values: object) -> _Model:
    try:
        return model.model_validate(values)
    except ValidationError as error:
        mistake = error.errors()[0]
        place = ".".join(map(str, mistake["loc"]))[:80] or "the request"
        cause = mistake["msg"].removeprefix("Value error, ")
        raise UserError(f"In {place}: {cause}", "Correct it and try again.") from None
