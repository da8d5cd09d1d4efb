"""A daemon with its console in a thread, on a simulated person who hurries through sittings."""

import asyncio
import math
import threading
from functools import partial
from urllib.parse import urlsplit

from bci_daemon.calibration.simulated import FastSource
from bci_daemon.car.maze import MAZE
from bci_daemon.car.simulated import SimulatedCar
from bci_daemon.config.schema import Settings
from bci_daemon.console.service import ConsoleService
from bci_daemon.folders import own_socket, state_folder
from bci_daemon.pipeline.signal.blocks import DECISIONS_PER_S
from bci_daemon.practice.driver import SimulatedDriver
from bci_daemon.service.control_server import claimed_socket, serve_control
from bci_daemon.service.daemon import Daemon
from bci_daemon.service.drive_recorder import record_driving
from bci_daemon.service.drivers import Choice, Driver, find_driver
from bci_daemon.service.history import keep_history
from bci_daemon.stream import Chunk
from bci_daemon.vocabulary import Paradigm
from tests.support.daemon import PATIENCE_S, wait_for
from tests.support.toy import toy_model

SLOW_FLICKER_HZ = {"left": 6, "right": 7}  # which even a loaded machine's frame rate can show


def flicker_model():
    """It asks for lights. The simulated person never makes it hear a word."""
    model = toy_model()
    lights = {"paradigm": Paradigm.SSVEP, "flicker_hz": SLOW_FLICKER_HZ}
    model.card = model.card.model_copy(update=lights)
    return model


class SpoilableSource(FastSource):
    """Electrodes in `flat` give nothing. With `hurries` off, a sitting takes its real time.

    So it does once `hurries_to_trials` are kept, which lets a slow page see that count.
    With `races` on, all time passes as fast as the daemon can follow.
    """

    def __init__(self, sitting):
        super().__init__(lambda: self._if_hurried(sitting()))
        self.flat = set()
        self.hurries = True
        self.hurries_to_trials = math.inf
        self.races = False

    def _if_hurried(self, sitting):
        is_hurried = self.hurries and sitting and sitting.kept < self.hurries_to_trials
        return sitting if is_hurried else None

    async def read(self):
        chunk = await (self._race() if self.races else super().read())
        for name in self.flat.copy():
            chunk.samples_uv[self.person.channels.index(name)] = 0
        return chunk

    async def _race(self):
        await asyncio.sleep(0.002)
        length = round(self.person.rate_hz / DECISIONS_PER_S)
        self._samples += length
        return Chunk(self.person.generate(length))


class Console:
    """The daemon's clock is the samples', so a loaded machine never makes them look stale."""

    def __init__(self, model=None, car=None, *, maze=False, **settings):
        page = {"enabled": True, "port": 0, **settings.pop("console", {})}
        self._settings = Settings(source="sim", console=page, **settings)
        self._model, self._car = model, car
        self.source = SpoilableSource(lambda: self.service.sitting)
        if maze:
            self._car = SimulatedCar(self.source.clock, maze=MAZE)
        self.service = ConsoleService()
        if model:
            self.source.person.paradigm = model.card.paradigm
            self.source.person.flicker_hz = model.card.flicker_hz
        self._thread = threading.Thread(target=asyncio.run, args=[self._run()], daemon=True)
        self._failure = None

    async def _run(self):
        self._loop = asyncio.get_running_loop()
        try:
            driver = Driver(self._settings, self._settings, self._model)
            if self._model is None:
                driver = find_driver(self._settings, Choice.stored_in(state_folder()))
            self.daemon = Daemon(
                driver.settings,
                driver.model,
                driver=driver,
                source=self.source,
                car=self._car,
                clock=self.source.clock,
            )
            with claimed_socket(own_socket()) as listening:
                control = partial(
                    serve_control, listening=listening, handlers=self.service.handlers
                )
                await self.daemon.run(self.service.run, control, record_driving, keep_history)
        except Exception as error:
            self._failure = error

    def __enter__(self):
        self._thread.start()
        self.url = wait_for(lambda: self.service.url or self._failure)
        assert self._failure is None
        self.port = urlsplit(self.url).port
        return self

    def __exit__(self, *_):
        if self._thread.is_alive():
            self._loop.call_soon_threadsafe(self.daemon.shut_down)
            self._thread.join()
        if self._failure:
            raise self._failure

    def run(self, work):
        """Awaits `work` on the daemon's loop."""
        return asyncio.run_coroutine_threadsafe(work, self._loop).result()

    def call(self, function, *arguments):
        async def calling():
            return function(*arguments)

        return self.run(calling())

    def pursue(self, goal):
        """Has the simulated person reach `goal(driver)` by the menu, in far less than real time."""

        async def racing():
            driver = SimulatedDriver(self.daemon)
            self.daemon.add_listener(driver)
            self.source.races = True
            try:
                await asyncio.wait_for(goal(driver), 3 * PATIENCE_S)
            finally:
                self.source.races = False
                self.daemon.remove_listener(driver)

        self.run(racing())

    def reconfigure(self, **sections):
        changed = Settings(**self._settings.model_dump(exclude_unset=True) | sections)
        self.run(self.daemon.reconfigure(changed, self._model))

    def status(self):
        return self.call(self.daemon.status)

    def until(self, gate=None, reason=""):
        def matching():
            status = self.status()
            return gate in (None, status["gate"]) and reason in status["reason"] and status

        return wait_for(matching, self.status)

    def order(self, action, **fields):
        return self.run(self.service.calibrate({"action": action, **fields}))
