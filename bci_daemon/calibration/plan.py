"""Everything about a sitting that is settled, and checked, before it starts."""

from dataclasses import dataclass
from pathlib import Path
from random import Random
from typing import Any, Self

from bci_daemon.calibration import flicker
from bci_daemon.calibration.instructions import briefing
from bci_daemon.calibration.orders import Order, checked
from bci_daemon.calibration.presets import Block, plan_blocks, seconds_of
from bci_daemon.calibration.scheme import Scheme, choose_scheme
from bci_daemon.config.schema import CalibrationSettings, Settings
from bci_daemon.errors import UserError
from bci_daemon.model_file import check_writable
from bci_daemon.recordings.people import CONSENT_TEXT, Person

SIMULATED_PSEUDONYM = "sim"


@dataclass(frozen=True)
class Plan:
    person: Person
    settings: CalibrationSettings
    scheme: Scheme
    blocks: list[Block]
    out: Path | None
    simulated: bool
    flickers: bool  # somebody will see flickering light

    @classmethod
    def for_order(cls, order: Order, base: Settings, *, simulated: bool) -> Self:
        chosen = base.calibration.model_dump(exclude_unset=True) | order.choices
        settings = checked(CalibrationSettings, chosen)
        scheme = choose_scheme(settings, order.refresh_hz)
        has_light = settings.leds or order.refresh_hz is not None
        if scheme.flicker_hz and not (has_light or simulated):
            raise UserError(
                "A terminal cannot flicker",
                "Calibrate ssvep in the console, or set calibration.leds and flicker_hz.",
            )
        fallback = SIMULATED_PSEUDONYM if simulated else base.recording.person
        if not (pseudonym := order.person.strip() or fallback):
            raise UserError("Nobody is named", "Give a pseudonym such as p01, with --person.")
        if order.out:
            check_writable(order.out)
        return cls(
            Person.named(pseudonym, base.recording.folder),
            settings,
            scheme,
            plan_blocks(settings, scheme, Random()),
            order.out,
            simulated,
            flickers=bool(scheme.flicker_hz) and has_light,
        )

    def take_consent(self, order: Order) -> None:
        if self.flickers and not order.flicker_accepted:
            raise UserError("The warning about flicker has not been accepted", flicker.WARNING)
        if order.consent:
            self.person.note_consent()
        self.person.require_consent()

    def summary(self) -> dict[str, Any]:
        scheme = self.scheme
        return {
            "person": self.person.name,
            "simulated": self.simulated,
            "paradigm": str(scheme.paradigm),
            "preset": self.settings.preset,
            "words": scheme.words,
            "flicker_hz": scheme.flicker_hz,
            "leds": self.settings.leds,
            "trials": sum(block.command is not None for block in self.blocks),
            "seconds": round(seconds_of(self.blocks)),
            "needs_keys": any(phase.keyed for block in self.blocks for phase in block.phases),
            "briefing": briefing(scheme.paradigm, scheme.manner),
        }

    def preview(self) -> dict[str, Any]:
        """The summary, and what must be agreed to first."""
        return self.summary() | {
            "consent_text": None if self.person.has_consented else CONSENT_TEXT,
            "flicker_warning": flicker.WARNING if self.flickers else None,
        }
