"""Takes requests from pages and terminals, and tells them all what to show."""

import asyncio
from collections.abc import Callable
from contextlib import suppress
from typing import Any

import structlog

from bci_daemon.calibration.check import Check
from bci_daemon.calibration.cues import USUAL_TASK
from bci_daemon.calibration.job import Job
from bci_daemon.calibration.listener import SittingListener
from bci_daemon.calibration.plan import Plan, Request, checked, make_plan
from bci_daemon.calibration.progress import Unfinished, unfinished_sittings
from bci_daemon.calibration.search import Search
from bci_daemon.calibration.sitting import Sitting, Stage
from bci_daemon.calibration.teaching import Teaching
from bci_daemon.errors import UserError
from bci_daemon.paradigms import definitions
from bci_daemon.recordings.people import Person
from bci_daemon.service.daemon import Daemon
from bci_daemon.service.drivers import usual_model

log = structlog.get_logger()

View = dict[str, Any]

_WATCH_S = 1.0  # well within what a client of the control socket waits
_JOBS: dict[str, type[Job]] = {"check": Check, "search": Search}


class Calibrator:
    def __init__(self, daemon: Daemon) -> None:
        self.watchers: list[Callable[[], None]] = []  # called when there is something new to show
        self.has_begun = False  # any calibration, ever
        self.job: Job | None = None  # under way, or ended and not yet dismissed
        self.presenter = ""  # the client that shows the cues
        self._daemon = daemon
        self._task: asyncio.Task[None] | None = None
        self._failure: UserError | None = None
        self._revision = 0
        self._last_seen: object = None
        self._revised = asyncio.Event()
        self._starting = asyncio.Lock()

    @property
    def busy(self) -> bool:
        return self._task is not None and not self._task.done()

    @property
    def sitting(self) -> Sitting | None:
        return self.job.listener.sitting if self.job and self.job.listener else None

    async def handle(self, fields: dict[str, Any]) -> View:
        """The view after the request, or what it asked for. Raises UserError."""
        request = checked(Request, fields)
        ended = self.job if isinstance(self.job, Teaching) and not self.busy else None
        match request.action:
            case "preview":
                return await asyncio.to_thread(lambda: self._plan(request).preview())
            case "overview":
                store = self._daemon.settings.recording.folder
                unfinished = await asyncio.to_thread(unfinished_sittings, store)
                return {"unfinished": unfinished, "paradigms": _paradigms_view()}
            case "let-go":
                person = Person.named(request.person, self._daemon.settings.recording.folder)
                await asyncio.to_thread(Unfinished.clear, person)
            case "watch" if request.revision == self._revision:
                with suppress(TimeoutError):
                    await asyncio.wait_for(self._revised.wait(), _WATCH_S)
            case "start":
                await self._start(request)
            case "abandon":
                await self.abandon()
            case "use" if ended:
                await ended.use_model()
            case "retrain" if ended:
                await self._launch(ended.retraining(request.advice), request.client)
            case "dismiss" if not self.busy:
                self.job = self._failure = None
            case _:
                self._pass_on(request)
        self._tell_watchers()
        return self.view()

    def left(self, client: str) -> None:
        if client == self.presenter:
            self._pass_on(Request(action="pause", reason="the page that showed the cues has gone"))
            self._tell_watchers()

    async def abandon(self) -> None:
        if self._task and self.busy:
            if not self._task.cancelling():
                self._task.cancel()
            await asyncio.wait([self._task])

    async def forget(self, person: Person) -> None:
        """End their calibration, and take its result off the screens."""
        if self.job and self.job.plan.person and person.is_called(self.job.plan.person.name):
            self._failure = UserError(
                "The calibration was ended, as its person is being forgotten",
                "Nothing of it will be kept.",
            )
            await self.abandon()
            self.job = None
            self._tell_watchers()

    def view(self) -> View:
        failure = self._failure and {"cause": self._failure.cause, "cure": self._failure.cure}
        view = {"stage": self._stage(), "revision": self._revision, "failure": failure}
        if (job := self.job) is None:
            return view
        headset = self._daemon.snapshot.headset
        trouble = job.listener.trouble if job.listener else headset.trouble
        return view | {
            "presenter": self.presenter,
            "plan": job.plan.summary(job.current),
            "result": job.result,
            "trouble": trouble and str(trouble),
            "cure": trouble and trouble.kind.cure,
            "signal_advice": headset.quality.advice,
            "bad_electrodes": job.bad_electrodes() if isinstance(job, Teaching) else [],
            "note": self.sitting.note if self.sitting else "",
            "news": list(job.news()),
            "kept": job.kept,
            "spoiled": job.spoiled,
            "remaining_s": round(job.remaining_s),
            "cue": _cue_view(job),
        }

    def _stage(self) -> str:
        """Idle, checking, running, paused, training, done or failed."""
        if self.job is None:
            return "idle"
        if not self.busy:
            return "failed" if self.job.result is None else "done"
        if self.sitting and self.sitting.stage is not Stage.OVER:
            return str(self.sitting.stage)
        return "training" if self.job.is_training else "checking"

    def _plan(self, request: Request) -> Plan:
        settings, model = self._daemon.settings, self._daemon.snapshot.model
        if request.goal == "check" and request.person.strip():
            person = Person.named(request.person, settings.recording.folder)
            model = usual_model(person, settings) if self._must_hand_over(person) else model
        return make_plan(request, settings, model.card if model else None)

    def _must_hand_over(self, person: Person) -> bool:
        """Whoever sits wears the headset. A model that is nobody's stays until they have one."""
        driver, has_model = self._daemon.person, self._daemon.snapshot.model is not None
        if driver == person:
            return not has_model and bool(person.models())
        return driver is not None or not has_model or bool(person.models())

    async def _start(self, request: Request) -> None:
        async with self._starting:
            self._refuse_if_busy()
            plan = await asyncio.to_thread(lambda: self._plan(request).agreed_to(request))
            is_named = plan.goal != "check" or request.person.strip()
            if plan.person and is_named and self._must_hand_over(plan.person):
                await self._daemon.changes.use(plan.person.name)
            job = _JOBS.get(plan.goal, Teaching)(self._daemon, plan, self._tell_watchers)
            await self._launch(job, request.client)

    async def _launch(self, job: Job, client: str) -> None:
        self._refuse_if_busy()
        self.job, self.presenter, self._failure, self.has_begun = job, client, None, True
        self._task = asyncio.create_task(self._run(job))
        self._task.add_done_callback(lambda _: self._tell_watchers())
        await asyncio.sleep(0)  # the car is still before anyone hears that it has begun

    def _refuse_if_busy(self) -> None:
        if self.busy:
            raise UserError("A calibration is already under way", "Finish that one first.")

    async def _run(self, job: Job) -> None:
        person = job.plan.person
        log.info("calibration began", person=person and person.name, goal=job.plan.goal)
        try:
            await job.run()
        except asyncio.CancelledError:
            self.job = None  # at once, or a page would see an end with neither result nor failure
            raise
        except UserError as error:
            self._failure = error
            log.warning("calibration failed", reason=str(error))
        except Exception as error:  # it must not leave a page waiting, nor end the daemon
            self._failure = UserError(f"Calibration broke: {error!r}", "Please report this.")
            log.error("calibration failed", reason=repr(error))
        else:
            log.info("calibration ended", model=job.result and job.result["model"])

    def _pass_on(self, request: Request) -> None:
        """One that comes at the wrong moment is ignored: a second click, or a slow page's."""
        match request.action, self.job:
            case "finish", Job() as job:
                job.finish()
            case "leave-out", Teaching() as job:
                job.leave_out_bad_electrodes()
            case "skip", Search() as job:
                job.skip()
            case _, Job(listener=SittingListener() as listener) as job:
                self._tell_sitting(request, job.plan, listener.sitting, listener.now_s())

    def _tell_sitting(self, request: Request, plan: Plan, sitting: Sitting, now_s: float) -> None:
        match request.action:
            case "shown" if request.client == self.presenter:
                sitting.shown(request.screen, now_s)
            case "press":
                sitting.press(now_s)
            case "answer":
                sitting.answer(request.command, now_s)
            case "spoil":
                sitting.reject(request.reason or "it was asked for again", now_s)
            case "pause":
                sitting.pause(request.reason, now_s)
            case "resume" if sitting.stage is Stage.PAUSED:
                plan.check_screen(request)
                self.presenter = request.client
                sitting.resume()

    def _tell_watchers(self) -> None:
        job, sitting = self.job, self.sitting
        seen = (
            self._stage(),
            sitting and (sitting.screen, sitting.awaits_screen),
            job and job.listener and (job.listener.trouble, _bar(job)),
        )
        if seen != self._last_seen:
            self._last_seen = seen
            self._revision += 1
            self._revised.set()
            self._revised.clear()
            for watcher in self.watchers:
                watcher()


def _paradigms_view() -> list[View]:
    return [
        {
            "name": str(paradigm.name),
            "title": paradigm.title,
            "summary": paradigm.summary,
            "presets": paradigm.presets,
            "tasks": [USUAL_TASK, *paradigm.tasks],
            "takes_feedback": paradigm.takes_feedback,
        }
        for paradigm in definitions()
    ]


def _cue_view(job: Job) -> View | None:
    if job.listener is None or (phase := job.listener.sitting.phase) is None:
        return None
    sitting = job.listener.sitting
    # The command is told only while it is on show, since a question may ask for it.
    command = sitting.command if phase.picture in ("word", "triangle") else None
    return {
        "screen": sitting.screen,
        "picture": phase.picture,
        "command": command,
        "word": command and job.current.cues.words[command],
        "hint": phase.hint,
        "tone": phase.tone,
        "speech": phase.speech,
        "keyed": phase.keyed,
        "action": phase.action,
        "bar": _bar(job),
    }


def _bar(job: Job) -> float | None:
    if not (job.listener and job.block and job.block.feedback):
        return None
    phase = job.listener.sitting.phase
    return round(job.listener.bar, 2) if phase and phase.action else None
