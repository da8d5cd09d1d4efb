"""Everything about a sitting that is settled, and checked, before it starts."""

from dataclasses import dataclass
from pathlib import Path
from random import Random
from typing import Any, Literal, Self, TypeVar

from pydantic import BaseModel, ConfigDict, Field, ValidationError

from bci_daemon.calibration import flicker
from bci_daemon.calibration.cues import CueSet, choose_cues
from bci_daemon.calibration.timetable import Segment, plan_segments, seconds_of
from bci_daemon.config.schema import CalibrationSettings, Settings
from bci_daemon.errors import UserError
from bci_daemon.model_file import check_writable
from bci_daemon.recordings.people import CONSENT_TEXT, Person

_Model = TypeVar("_Model", bound=BaseModel)


class Request(BaseModel):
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


SIMULATED_PSEUDONYM = "sim"


@dataclass(frozen=True)
class SittingPlan:
    person: Person
    settings: CalibrationSettings
    cues: CueSet
    segments: list[Segment]
    out: Path | None
    simulated: bool
    flickers: bool  # somebody will see flickering light

    @classmethod
    def for_request(cls, order: Request, base: Settings, *, simulated: bool) -> Self:
        chosen = base.calibration.model_dump(exclude_unset=True) | order.choices
        settings = checked(CalibrationSettings, chosen)
        cues = choose_cues(settings, order.refresh_hz)
        has_light = settings.leds or order.refresh_hz is not None
        if cues.flicker_hz and not (has_light or simulated):
            raise UserError(
                "A terminal cannot flicker",
                "Calibrate in the console, or set calibration.leds and flicker_hz.",
            )
        fallback = SIMULATED_PSEUDONYM if simulated else base.recording.person
        if not (pseudonym := order.person.strip() or fallback):
            raise UserError("Nobody is named", "Give a pseudonym such as p01, with --person.")
        if order.out:
            check_writable(order.out)
        return cls(
            Person.named(pseudonym, base.recording.folder),
            settings,
            cues,
            plan_segments(settings, cues, Random()),
            order.out,
            simulated,
            flickers=bool(cues.flicker_hz) and has_light,
        )

    def take_consent(self, order: Request) -> None:
        if self.flickers and not order.flicker_accepted:
            raise UserError("The warning about flicker has not been accepted", flicker.WARNING)
        if order.consent:
            self.person.note_consent()
        self.person.require_consent()

    def summary(self) -> dict[str, Any]:
        cues = self.cues
        return {
            "person": self.person.name,
            "simulated": self.simulated,
            "paradigm": str(cues.paradigm.name),
            "stimulus": str(cues.paradigm.stimulus),
            "preset": self.settings.preset,
            "words": cues.words,
            "flicker_hz": cues.flicker_hz,
            "leds": self.settings.leds,
            "trials": sum(segment.command is not None for segment in self.segments),
            "seconds": round(seconds_of(self.segments)),
            "needs_keys": any(phase.keyed for segment in self.segments for phase in segment.phases),
            "briefing": cues.briefing,
        }

    def preview(self) -> dict[str, Any]:
        """The summary, and what must be agreed to first."""
        return self.summary() | {
            "consent_text": None if self.person.has_consented else CONSENT_TEXT,
            "flicker_warning": flicker.WARNING if self.flickers else None,
        }
