"""The daemon's companion for the page, calibration and speech. Each is imported when first used."""

import asyncio
from importlib import import_module
from typing import TYPE_CHECKING, Any, NoReturn

import structlog

from bci_daemon import calibration
from bci_daemon.config.schema import ConsoleSettings
from bci_daemon.console.connections import listen
from bci_daemon.console.speaker import Speaker
from bci_daemon.errors import UserError
from bci_daemon.service.daemon import Companion, Daemon

if TYPE_CHECKING:
    from bci_daemon.calibration.calibrator import Calibrator
    from bci_daemon.calibration.sitting import Sitting
    from bci_daemon.console.feed import Feed

log = structlog.get_logger()

_RETRY_S = 3.0
_LOOK_S = 0.05


class ConsoleService:
    def __init__(self) -> None:
        self.url: str | None = None
        self.handlers = {calibration.REQUEST: self.calibrate, "people": self.people}
        self._calibrator: Calibrator | None = None
        self._feed: Feed | None = None
        self._spoken_screen = 0

    @property
    def sitting(self) -> "Sitting | None":
        return self._calibrator.sitting if self._calibrator else None

    @property
    def in_charge(self) -> bool:
        """Somebody has taken over the simulated person or car from the page."""
        feed = self._feed
        return feed is not None and (feed.in_charge or feed.calibrator.has_begun)

    async def calibrate(self, request: dict[str, Any]) -> dict[str, Any]:
        return await (await self._load_calibrator()).handle(request)

    async def people(self, request: dict[str, Any]) -> dict[str, Any]:
        calibrator = await self._load_calibrator()
        await asyncio.to_thread(import_module, "bci_daemon.people.in_daemon")
        from bci_daemon.people.in_daemon import handle

        return await handle(self._daemon, calibrator, request)

    async def run(self, daemon: Daemon) -> NoReturn:
        self._daemon, self._speaker = daemon, Speaker(daemon)
        try:
            while True:
                async with asyncio.TaskGroup() as group:
                    works = (self._keep_serving(daemon.settings.console), self._keep_speaking())
                    tasks = [group.create_task(work) for work in works]
                    await daemon.until_changed("console")
                    for task in tasks:
                        task.cancel()
                self._note(None)
        finally:
            if self._calibrator:
                await self._calibrator.abandon()

    async def _load_calibrator(self) -> "Calibrator":
        if self._calibrator is None:
            await asyncio.to_thread(import_module, "bci_daemon.calibration.simulated")
        from bci_daemon.calibration.calibrator import Calibrator
        from bci_daemon.calibration.simulated import SimulatedSitter

        if self._calibrator is None:
            self._calibrator = Calibrator(self._daemon)
            SimulatedSitter(self._daemon, self._calibrator).attach()
            self._calibrator.watchers.append(self._speak_cue)
        return self._calibrator

    async def _keep_serving(self, settings: ConsoleSettings) -> None:
        """Nothing here ends the daemon: a person can drive without the page."""
        while settings.enabled:
            try:
                await self._serve(settings)
            except UserError as error:
                self._note(None, error)
            except Exception as error:
                self._note(None, UserError(f"It broke: {error!r}", "Please report this."))
            await asyncio.sleep(_RETRY_S)

    async def _keep_speaking(self) -> None:
        while True:
            try:
                return await self._speaker.run()
            except Exception as error:
                self._daemon.warn("speaker", f"speech broke: {error!r}; please report this")
            await asyncio.sleep(_RETRY_S)

    async def _serve(self, settings: ConsoleSettings) -> None:
        await asyncio.to_thread(import_module, "bci_daemon.console.server")
        from bci_daemon.console.feed import Feed
        from bci_daemon.console.server import serve_page

        self._feed = feed = Feed(self._daemon, await self._load_calibrator(), self._speaker)
        works = (feed.run(), serve_page(settings, feed, self._note))
        tasks = [asyncio.create_task(work) for work in works]
        try:
            await asyncio.gather(*tasks)
        finally:
            for task in tasks:
                task.cancel()
            await asyncio.wait(tasks)

    def _note(self, url: str | None, trouble: UserError | None = None) -> None:
        self.url = url
        self._daemon.warn("console", f"the console is off: {trouble}" if trouble else None)
        if url:
            log.info("console", url=url)

    def _speak_cue(self) -> None:
        sitting = self.sitting
        if sitting and sitting.phase and sitting.screen != self._spoken_screen:
            self._spoken_screen = sitting.screen
            self._speaker.say(sitting.phase.speech)


def page_overrides() -> dict[str, Any]:
    """The usual port, or any if a real daemon has that."""
    usual = ConsoleSettings()
    try:
        listen(usual.host, usual.port).close()
    except UserError:
        return {"console.enabled": True, "console.port": 0}
    return {"console.enabled": True}


def with_page(script: Companion) -> list[Companion]:
    console = ConsoleService()

    async def give_way(daemon: Daemon) -> NoReturn:
        while console.url is None:
            await asyncio.sleep(_LOOK_S)
        print(f"Open {console.url}#drive in a browser. Ctrl-C ends the demo.", flush=True)
        playing = asyncio.create_task(script(daemon))
        try:
            while True:
                await asyncio.sleep(_LOOK_S)
                if console.in_charge:
                    playing.cancel()
        finally:
            playing.cancel()

    return [console.run, give_way]
