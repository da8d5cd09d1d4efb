"""Finds a person's way: a sitting of each paradigm that suits the headset, and a recommendation."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any

from bci_daemon.calibration.job import Result, Unattended
from bci_daemon.calibration.plan import Plan, SittingPlan
from bci_daemon.calibration.teaching import Teaching
from bci_daemon.calibration.timetable import with_briefing
from bci_daemon.errors import UserError
from bci_daemon.service.daemon import Daemon
from bci_daemon.text import percent


class Search(Teaching):
    def __init__(self, daemon: Daemon, plan: Plan, changed: Callable[[], None]) -> None:
        super().__init__(daemon, plan, changed)
        self._sittings_left = list(plan.sittings)
        self._tried: list[dict[str, Any]] = []
        self._was_ended = False  # the present sitting, by the helper

    def finish(self) -> None:
        self._sittings_left.clear()
        self.skip()

    def skip(self) -> None:
        """End this paradigm's sitting, and go on with the next."""
        self._was_ended = True
        super().finish()

    def news(self) -> Sequence[str]:
        return [each["text"] for each in self._tried]

    async def _work(self) -> Result:
        channels, results = (await self._stream()).channels, []
        while self._sittings_left:
            sitting = self._sittings_left.pop(0)
            if not sitting.suits(channels):
                self._note_outcome(sitting, "not tried, as this headset lacks its electrodes")
                continue
            first, *others = sitting.blocks
            self._begin(replace(sitting, blocks=(with_briefing(first, sitting.cues), *others)))
            self._was_ended = False
            try:
                result = await self._sit_and_train()
            except UserError as error:
                was_skipped = self._was_ended and not self.kept
                why = "skipped" if was_skipped else f"no model was made. {error.cause.rstrip('.')}"
                self._note_outcome(sitting, why)
                if isinstance(error, Unattended):
                    break
            else:
                self._note_outcome(sitting, _figures(result), result)
                results.append((result, sitting))
        if not results:
            raise UserError(" ".join(self.news()), "Check the signal, and try again.")
        best, self.current = min(results, key=lambda pair: _rank(pair[0]))
        title, who = self.current.cues.paradigm.title.lower(), self._person.name
        recommendation = (
            f"For {who} we recommend {title}: of the ways that are fit, it is the quickest."
            if best["fit"]
            else f"No way is fit for {who} yet. The nearest was {title}."
        )
        found = {
            "goal": "search",
            "tried": self._tried,
            "recommended": best["paradigm"] if best["fit"] else None,
            "recommendation": recommendation,
        }
        return await self._offer(best | found)

    def _note_outcome(self, sitting: SittingPlan, text: str, result: Result | None = None) -> None:
        paradigm = sitting.cues.paradigm
        self._tried.append(
            {
                "paradigm": str(paradigm.name),
                "text": f"{paradigm.title}: {text}.",
                "fit": bool(result and result["fit"]),
                "model": result and result["model"],
            }
        )


def _rank(result: Result) -> tuple[bool, float]:
    """Lower is better."""
    if result["fit"]:
        return False, result["seconds_per_choice"]
    return True, -(result["hit_percent"] or 0)


def _figures(result: Result) -> str:
    figures = (
        f"hit {percent((result['hit_percent'] or 0) / 100)} of cues with "
        f"{result['unwanted_per_min']:g} unwanted moves a minute"
    )
    if not result["fit"]:
        return f"not fit; it {figures}"
    return f"fit; it {figures}, and a choice should take about {result['seconds_per_choice']:.0f} s"
