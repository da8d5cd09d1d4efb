"""Takes orders from pages and terminals, and tells them all what to show."""

import asyncio
from collections.abc import Callable
from contextlib import suppress
from typing import Any

import structlog

from bci_daemon.calibration.job import Job
from bci_daemon.calibration.plan import Request, SittingPlan, checked
from bci_daemon.calibration.sitting import Sitting, Stage
from bci_daemon.errors import UserError
from bci_daemon.pipeline.signal.quality import FAULTS
from bci_daemon.service.daemon import Daemon
from bci_daemon.sources.simulated import person_behind

log = structlog.get_logger()

_WATCH_S = 1.0  # well within what a client of the control socket waits


class Calibrator:
    def __init__(self, daemon: Daemon, clock: Callable[[], float]) -> None:
        self.watchers: list[Callable[[], None]] = []  # called when there is something new to show
        self.has_begun = False  # any calibration, ever
        self._daemon = daemon
        self._clock = clock
        self._job: Job | None = None
        self._task: asyncio.Task[None] | None = None
        self._failure: UserError | None = None
        self._presenter = ""
        self._revision = 0
        self._last_seen: object = None
        self._revised = asyncio.Event()
        self._starting = asyncio.Lock()

    @property
    def busy(self) -> bool:
        return self._task is not None and not self._task.done()

    @property
    def sitting(self) -> Sitting | None:
        return self._job.sitting if self._job else None

    async def handle(self, request: dict[str, Any]) -> dict[str, Any]:
        """The view after the order; for `preview`, the plan. Raises UserError."""
        order = checked(Request, request)
        match order.action:
            case "preview":
                return await asyncio.to_thread(lambda: self._plan(order).preview())
            case "watch" if order.revision == self._revision:
                with suppress(TimeoutError):
                    await asyncio.wait_for(self._revised.wait(), _WATCH_S)
            case "start":
                await self._start(order)
            case "abandon":
                await self.abandon()
            case "use" if self._job and not self.busy:
                await self._job.use_model()
            case "dismiss" if not self.busy:
                self._job = self._failure = None
            case _:
                self._steer(order)
        self._look()
        return self.view()

    def left(self, client: str) -> None:
        if client == self._presenter:
            self._steer(Request(action="pause", reason="the page that showed the cues has gone"))

    async def abandon(self) -> None:
        if self._task and self.busy:
            if not self._task.cancelling():
                self._task.cancel()
            await asyncio.wait([self._task])
            self._job = None

    def view(self) -> dict[str, Any]:
        view = {"stage": self._stage(), "revision": self._revision}
        if (job := self._job) is None:
            return view
        return view | {
            "presenter": self._presenter,
            "plan": job.plan.summary(),
            "result": job.result,
            "failure": self._failure and {"cause": self._failure.cause, "cure": self._failure.cure},
            **self._signal_view(job),
            **_sitting_view(job),
        }

    def _stage(self) -> str:
        if self._job is None:
            return "idle"
        if not self.busy:
            return "failed" if self._job.result is None else "done"
        stage = self.sitting.stage if self.sitting else Stage.CHECKING
        return "training" if stage is Stage.OVER else str(stage)

    def _signal_view(self, job: Job) -> dict[str, Any]:
        if job.tap is None:
            return {"trouble": self._daemon.snapshot.headset.as_json()["trouble"], "advice": []}
        advice = dict.fromkeys(FAULTS[fault][1] for fault in job.tap.faults.values())
        return {"trouble": job.tap.trouble, "advice": list(advice)}

    def _plan(self, order: Request) -> SittingPlan:
        simulated = person_behind(self._daemon.source) is not None
        return SittingPlan.for_request(order, self._daemon.settings, simulated=simulated)

    async def _start(self, order: Request) -> None:
        async with self._starting:
            if self.busy:
                raise UserError("A calibration is already under way", "Finish that one first.")
            plan = await asyncio.to_thread(self._plan, order)
            await asyncio.to_thread(plan.take_consent, order)
            self._job = Job(self._daemon, plan, self._clock, self._look)
            self._presenter, self._failure, self.has_begun = order.client, None, True
            self._task = asyncio.create_task(self._run(self._job))
            self._task.add_done_callback(lambda _: self._look())
            await asyncio.sleep(0)  # the car is still before anyone hears that it has begun

    async def _run(self, job: Job) -> None:
        log.info("calibration began", person=job.plan.person.name)
        try:
            await job.run()
        except UserError as error:
            self._failure = error
            log.warning("calibration failed", reason=str(error))
        except Exception as error:  # it must not leave a page waiting, nor end the daemon
            self._failure = UserError(f"Calibration broke: {error!r}", "Please report this.")
            log.error("calibration failed", reason=repr(error))
        else:
            log.info("calibration ended", model=job.result and job.result["model"])

    def _steer(self, order: Request) -> None:
        job = self._job
        if job is None or job.sitting is None or job.tap is None:
            return
        sitting, now_s = job.sitting, job.tap.now_s()
        match order.action:
            case "shown" if order.client == self._presenter:
                sitting.shown(order.screen, now_s)
            case "press":
                sitting.press(now_s)
            case "answer":
                sitting.answer(order.command, now_s)
            case "spoil":
                sitting.reject(order.reason or "it was asked for again", now_s)
            case "pause":
                sitting.pause(order.reason, now_s)
            case "resume" if sitting.stage is Stage.PAUSED:
                _check_may_present(job.plan, order)
                self._presenter = order.client
                sitting.resume()
            case "finish":
                sitting.end(now_s)
        job.follow()

    def _look(self) -> None:
        job, sitting = self._job, self.sitting
        seen = (self._stage(), sitting and sitting.screen, job and job.tap and job.tap.trouble)
        if seen != self._last_seen:
            self._last_seen = seen
            self._revision += 1
            self._revised.set()
            self._revised.clear()
            for watcher in self.watchers:
                watcher()


def _check_may_present(plan: SittingPlan, order: Request) -> None:
    if plan.cues.flicker_hz and not (plan.settings.leds or plan.simulated or order.refresh_hz):
        raise UserError("A terminal cannot flicker", "Resume this sitting in the console.")


def _sitting_view(job: Job) -> dict[str, Any]:
    sitting = job.sitting
    if sitting is None:
        return {"note": "", "kept": 0, "spoiled": 0, "remaining_s": None, "cue": None}
    phase, command = sitting.phase, sitting.command
    # The command is told only while it is on show, since a question may ask for it.
    told = command if phase and phase.picture in ("word", "triangle") else None
    cue = phase and {
        "screen": sitting.screen,
        "picture": phase.picture,
        "command": told,
        "word": told and job.plan.cues.words[told],
        "hint": phase.hint,
        "tone": phase.tone,
        "speech": phase.speech,
        "keyed": phase.keyed,
        "action": phase.action,
    }
    return {
        "note": sitting.note,
        "kept": sitting.kept,
        "spoiled": sitting.spoiled,
        "remaining_s": round(sitting.remaining_s),
        "cue": cue,
    }
