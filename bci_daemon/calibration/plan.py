"""What a page or a terminal may ask for, and the checked plan that a request to start becomes."""

import re
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from math import ceil
from pathlib import Path
from random import Random
from typing import Any, Literal, TypeVar

from pydantic import BaseModel, ConfigDict, Field, ValidationError

from bci_daemon.calibration import flicker
from bci_daemon.calibration.cues import LADDER, USUAL_TASK, CueSet, choose_cues, cues_for_model
from bci_daemon.calibration.progress import Ladder, Unfinished
from bci_daemon.calibration.timetable import (
    Block,
    Segment,
    plan_blocks,
    plan_check,
    seconds_of,
    trials_in,
)
from bci_daemon.config.schema import CalibrationSettings, ConsoleSettings, Settings
from bci_daemon.errors import UserError
from bci_daemon.model_file import check_writable
from bci_daemon.paradigms import Stimulus, definitions
from bci_daemon.pipeline.decoding.card import Card
from bci_daemon.recordings.people import CONSENT_TEXT, Person, made_at

SIMULATED_PSEUDONYM = "sim"

_ABOUT_THE_BAR = " In some blocks, a bar shows how clearly you are heard. Try to fill it."
_Model = TypeVar("_Model", bound=BaseModel)
# A new sitting; the rest of an unfinished one, or only its training; the quick check of the model
# in use; or a sitting of each paradigm, to find the best.
Goal = Literal["sitting", "resume", "train", "check", "search"]


class Request(BaseModel):
    model_config = ConfigDict(frozen=True, allow_inf_nan=False)

    action: Literal[
        "watch", "preview", "start", "shown", "press", "answer", "spoil", "pause", "resume",
        "leave-out", "skip", "finish", "abandon", "use", "retrain", "dismiss",
        "overview", "let-go",
    ]  # fmt: skip
    client: str = Field(default="", max_length=64)  # whoever starts or resumes shows the cues

    # For preview and start
    goal: Goal = "sitting"
    person: str = ""
    choices: dict[str, Any] = {}  # keys of the `calibration` section, which override the daemon's
    rung: int | None = Field(default=None, ge=1, le=len(LADDER))  # None for the person's next
    refresh_hz: float | None = Field(default=None, ge=1, le=1000)  # None in a terminal
    consent: bool = False
    flicker_accepted: bool = False
    out: Path | None = None

    revision: int = -1  # for watch: the one last seen
    screen: int = -1  # for shown
    command: str = ""  # for answer
    advice: int = -1  # for retrain: an index into the result's advice
    reason: str = Field(default="", max_length=100)  # for pause and spoil


def checked(model: type[_Model], values: object) -> _Model:
    try:
        return model.model_validate(values)
    except ValidationError as error:
        mistake = error.errors()[0]
        place = ".".join(map(str, mistake["loc"]))[:80] or "the request"
        cause = mistake["msg"].removeprefix("Value error, ")
        raise UserError(f"In {place}: {cause}", "Correct it and try again.") from None


@dataclass(frozen=True)
class SittingPlan:
    """One paradigm's cues and their timetable."""

    settings: CalibrationSettings
    cues: CueSet
    blocks: tuple[Block, ...]
    shows_lights: bool  # somebody will see them, on a screen or as lamps
    rung: int | None = None  # on the ladder
    earlier: Unfinished | None = None  # the sitting that this one completes

    @property
    def segments(self) -> list[Segment]:
        return [segment for block in self.blocks for segment in block.segments]

    @property
    def has_feedback(self) -> bool:
        return any(block.feedback for block in self.blocks)

    @property
    def uses_lamps(self) -> bool:
        return _uses_lamps(self.cues, self.settings)

    def suits(self, channels: Sequence[str]) -> bool:
        return all(
            any(re.fullmatch(pattern, name, re.IGNORECASE) for name in channels)
            for pattern in self.cues.paradigm.electrodes
        )

    def summary(self) -> dict[str, Any]:
        cues, segments = self.cues, self.segments
        return {
            "paradigm": str(cues.paradigm.name),
            "title": cues.paradigm.title,
            "stimulus": str(cues.paradigm.stimulus),
            "preset": self.settings.preset,
            "rung": self.rung,
            "feedback": self.has_feedback,
            "words": cues.words,
            "tasks": self._tasks() if cues.paradigm.tasks else [],
            "flicker_hz": cues.flicker_hz,
            "leds": self.uses_lamps,
            "trials": trials_in(segments),
            "seconds": round(seconds_of(segments)),
            "needs_keys": any(phase.keyed for segment in segments for phase in segment.phases),
            "briefing": cues.briefing + _ABOUT_THE_BAR * self.has_feedback,
        }

    def _tasks(self) -> list[dict[str, str]]:
        """Under the commands that `calibration.tasks` has them by, also for a switch."""
        cued = self.cues.words
        return [
            {"command": command, "word": cued[key], "task": self.cues.tasks.get(key, USUAL_TASK)}
            for command, key in zip(LADDER if self.rung else cued, cued, strict=False)
        ]


@dataclass(frozen=True)
class Plan:
    """Everything that is settled before a calibration starts."""

    goal: Goal
    person: Person | None  # only a check, which stores nothing, can do without
    simulated: bool
    out: Path | None
    sittings: tuple[SittingPlan, ...]  # one, except in a search

    @property
    def shows_lights(self) -> bool:
        return any(sitting.shows_lights for sitting in self.sittings)

    @property
    def needs_consent(self) -> bool:
        return self.goal != "check" and self.person is not None and not self.person.has_consented

    def summary(self, sitting: SittingPlan) -> dict[str, Any]:
        who = self.person.name if self.person else ""
        whole = {"goal": self.goal, "person": who, "simulated": self.simulated}
        return whole | {"shows_lights": self.shows_lights} | sitting.summary()

    def preview(self) -> dict[str, Any]:
        """The summary, and what must be agreed to first."""
        return self.summary(self.sittings[0]) | {
            "sittings": [sitting.summary() for sitting in self.sittings],
            "unfinished": self._unfinished(),
            "known": self._known(),
            "consent_text": CONSENT_TEXT if self.needs_consent else None,
            "flicker_warning": flicker.WARNING if self.shows_lights else None,
        }

    def _known(self) -> str | None:
        """So that two people with one name do not end up in one model."""
        if not (self.person and self.goal in ("sitting", "search")):
            return None
        if not (earlier := self.person.recordings()):
            return None
        return (
            f"{self.person.name} already exists, and last sat on {made_at(earlier[-1]):%Y-%m-%d}. "
            "This sitting joins theirs; give anyone else another name."
        )

    def _unfinished(self) -> dict[str, Any] | None:
        """A sitting that a new one would take the place of."""
        if self.person and self.goal in ("sitting", "search"):
            with suppress(UserError):
                earlier = Unfinished.of(self.person)
                return earlier.summary(self.person) if earlier else None
        return None

    def check_screen(self, request: Request) -> None:
        """Raises UserError if whoever asks to resume could not show the lights."""
        needs_screen = any(s.shows_lights and not s.uses_lamps for s in self.sittings)
        if needs_screen and not (self.simulated or request.refresh_hz):
            raise UserError("A terminal cannot flicker", "Resume this sitting in the console.")

    def agreed_to(self, request: Request) -> "Plan":
        """Notes the consent, or raises UserError. A search goes on without lights if it must."""
        plan = self
        if self.goal == "search" and not request.flicker_accepted:
            plan = replace(self, sittings=tuple(s for s in self.sittings if not s.shows_lights))
        if plan.shows_lights and not request.flicker_accepted:
            raise UserError("The warning about flicker has not been accepted", flicker.WARNING)
        if self.person and self.needs_consent:
            if request.consent:
                self.person.note_consent()
            self.person.require_consent()
        return plan


def make_plan(request: Request, settings: Settings, card: Card | None) -> Plan:
    """`card` is that of the model in use. Raises UserError, and stores nothing."""
    planner = _Planner(request, settings)
    match request.goal:
        case "sitting":
            sittings = [planner.sitting(planner.chosen, request.rung)]
        case "resume" | "train":
            sittings = [planner.rest_of_unfinished()]
        case "check":
            sittings = [planner.check(card)]
        case "search":
            sittings = planner.one_of_each()
    if planner.person is None and request.goal != "check":
        raise _nobody_named()
    if request.out:
        if request.goal in ("check", "search"):
            raise UserError("--out names one new model, which this does not make", "Leave it out.")
        check_writable(request.out)
    return Plan(request.goal, planner.person, planner.simulated, request.out, tuple(sittings))


class _Planner:
    def __init__(self, request: Request, settings: Settings) -> None:
        self._request = request
        self._console = settings.console
        self.simulated = settings.source.device == "sim"
        # Simulated EEG goes under a real person's name only if that is asked for.
        is_made_up = self.simulated and request.goal != "check"
        usual_name = SIMULATED_PSEUDONYM if is_made_up else settings.recording.person
        name = request.person.strip() or usual_name
        self.person = Person.named(name, settings.recording.folder) if name else None
        configured = settings.calibration.model_dump(exclude_unset=True)
        self.chosen = checked(CalibrationSettings, configured | request.choices)

    def sitting(self, settings: CalibrationSettings, rung: int | None = None) -> SittingPlan:
        if settings.preset == "ladder":
            settings = self._with_own_tasks(settings)
            rung = self._allowed_rung(rung, settings.manner)
        elif rung:
            raise UserError("Only the ladder has rungs", "Add --preset ladder, or drop --rung.")
        cues = choose_cues(settings, self._request.refresh_hz, rung or 1)
        if settings.feedback and not cues.paradigm.takes_feedback:
            suited = " and ".join(each.name for each in definitions() if each.takes_feedback)
            raise UserError(f"Feedback is for {suited}", "Leave it out, or choose one of them.")
        blocks = plan_blocks(settings, cues, Random())
        return SittingPlan(settings, cues, blocks, self._shows_lights(cues, settings), rung)

    def rest_of_unfinished(self) -> SittingPlan:
        if self.person is None:
            raise _nobody_named()
        earlier = Unfinished.of(self.person)
        if earlier is None or earlier.simulated != self.simulated:
            raise UserError(
                f"{self.person.name} has no unfinished sitting with this headset",
                "Start a new one.",
            )
        cues = choose_cues(earlier.settings, rung=earlier.rung or 1)
        rounds = ceil((earlier.planned - earlier.kept) / len(cues.words))
        if self._request.goal == "train" or rounds <= 0:
            return SittingPlan(earlier.settings, cues, (), False, earlier.rung, earlier)
        settings = earlier.settings.model_copy(update={"trials": rounds, "feedback": False})
        return replace(self.sitting(settings, earlier.rung), earlier=earlier)

    def check(self, card: Card | None) -> SittingPlan:
        if card is None:
            raise UserError("There is no model to check", "Calibrate first, or say who drives.")
        settings, cues = self.chosen, cues_for_model(card)
        if cues.flicker_hz and self._request.refresh_hz and not settings.leds:
            flicker.check_display(cues.flicker_hz, self._request.refresh_hz)
        block = plan_check(cues, Random())
        return SittingPlan(settings, cues, (block,), self._shows_lights(cues, settings))

    def one_of_each(self) -> list[SittingPlan]:
        """Those that can be shown here, the shortest first."""
        sittings = []
        for paradigm in definitions():
            preset = paradigm.recommended_preset
            changes: dict[str, Any] = {"paradigm": paradigm.name, "preset": preset}
            changes["feedback"] = False
            if paradigm.stimulus is Stimulus.FLASHES:  # its trials are long blocks, one for a key
                changes |= dict.fromkeys(("trials", "cue_s", "rest_s"))
            with suppress(UserError):  # such as lights, in a terminal
                sittings.append(self.sitting(self.chosen.model_copy(update=changes)))
        return sorted(sittings, key=lambda sitting: seconds_of(sitting.segments))

    def _ladder(self, manner: str) -> Ladder:
        if self.person is None:
            return Ladder()
        return Ladder.of(self.person, manner, simulated=self.simulated)

    def _with_own_tasks(self, settings: CalibrationSettings) -> CalibrationSettings:
        tasks = self._ladder(settings.manner).tasks | settings.tasks
        return settings.model_copy(update={"tasks": tasks})

    def _allowed_rung(self, wanted: int | None, manner: str) -> int:
        highest = self._ladder(manner).next_rung
        if wanted and wanted > highest:
            raise UserError(
                f"Rung {wanted} comes after rung {wanted - 1} has been passed",
                f"Choose rung {highest} or a lower one.",
            )
        return wanted or highest

    def _shows_lights(self, cues: CueSet, settings: CalibrationSettings) -> bool:
        if not cues.paradigm.has_lights:
            return False
        can_show = _uses_lamps(cues, settings) or self._request.refresh_hz is not None
        if not (can_show or self.simulated) and cues.flash_interval_s:
            raise UserError("A terminal cannot flash the keys", _way_to_page(self._console, cues))
        if not (can_show or self.simulated):
            raise UserError(
                "A terminal cannot flicker",
                "Calibrate in the console, or set calibration.leds and flicker_hz.",
            )
        return can_show


def _uses_lamps(cues: CueSet, settings: CalibrationSettings) -> bool:
    return settings.leds and cues.paradigm.stimulus is Stimulus.FLICKER


def _way_to_page(console: ConsoleSettings, cues: CueSet) -> str:
    is_known = console.port and console.host in ("127.0.0.1", "localhost", "0.0.0.0")
    address = f"http://127.0.0.1:{console.port}/#calibrate" if is_known else "the log's address"
    start = "" if console.enabled else "The config needs `console: {enabled: true}`. "
    return (
        f"{start}With `bci run` or the service running, open {address} on the screen that the "
        f"person will drive by, and choose {cues.paradigm.title}."
    )


def _nobody_named() -> UserError:
    return UserError("Nobody is named", "Give a pseudonym such as p01, with --person.")
