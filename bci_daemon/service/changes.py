"""Changes the running daemon's config, person or model. After a UserError nothing has changed."""

import asyncio
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import TYPE_CHECKING, NoReturn

from bci_daemon.config.schema import Settings
from bci_daemon.errors import ConfigError, UserError
from bci_daemon.model_file import load_model
from bci_daemon.pipeline.control.gate import Origin
from bci_daemon.reasons import Kind, Reason
from bci_daemon.recordings.people import Person
from bci_daemon.service.control_client import LOAD_LIMIT_S
from bci_daemon.service.drivers import Driver, find_driver
from bci_daemon.service.tasks import Worker

if TYPE_CHECKING:
    from bci_daemon.service.daemon import Daemon

_LOOK_S = 1.0


class Changes:
    def __init__(self, daemon: "Daemon", driver: Driver) -> None:
        self._daemon = daemon
        self._one_at_a_time = asyncio.Lock()
        self._seen_stored: Person | None = None  # the driver, once they had a folder
        self._remember(driver)

    async def reload(self, load_settings: Callable[[], Settings]) -> None:
        await self._apply(lambda: find_driver(load_settings(), self._choice), lenient=False)

    async def use(self, name: str | None) -> None:
        """Hand the car to this person, or with None to whomever the config names."""
        await self._apply(lambda: find_driver(self.config, self._choice.of(name)))

    async def use_model(self, person: Person, path: Path) -> None:
        """Make it their chosen model, and them the driver."""
        model = await asyncio.to_thread(load_model, path)
        tuned = await asyncio.to_thread(find_driver, self.config, self._choice.of(person.name))
        self._daemon.check(tuned.settings, model)
        await asyncio.to_thread(person.choose_model, path)
        await self.use(person.name)

    async def refresh(self) -> None:
        """Take up a change in the driver's own files."""
        await self._apply(lambda: find_driver(self.config, self._choice))

    async def drop(self, person: Person) -> None:
        """They have been forgotten, and with them any model that they shared with the driver."""
        daemon = self._daemon
        is_driving, path = person == daemon.person, daemon.settings.model
        if not (is_driving or (path and not path.exists())):
            return
        daemon.disarm("a person was forgotten")

        def find() -> Driver:
            with suppress(UserError):
                return find_driver(
                    self.config, self._choice.of(None) if is_driving else self._choice
                )
            recording = self.config.recording.model_copy(update={"person": None})
            nobody = self.config.model_copy(update={"model": None, "recording": recording})
            return Driver(self.config, nobody, None)

        await self._apply(find)

    async def watch(self) -> NoReturn:
        """Notices a `bci forget` that could not reach this daemon."""
        while True:
            await asyncio.sleep(_LOOK_S)
            person = self._daemon.person
            if person and person.exists:
                self._seen_stored = person
            elif person and person == self._seen_stored:
                with suppress(UserError):
                    await self.drop(person)

    async def _apply(self, find: Callable[[], Driver], *, lenient: bool = True) -> None:
        """If `lenient`, a person whose model cannot be used goes without one."""
        daemon = self._daemon
        async with self._one_at_a_time:
            daemon.inhibit(Origin.SETTINGS, Reason(Kind.RELOADING))
            try:
                driver = await _in_time(find)
                is_same = driver.choice.last_driver == self._choice.last_driver
                if driver.failure and is_same and daemon.snapshot.model and not lenient:
                    raise driver.failure
                try:
                    await daemon.reconfigure(driver.settings, driver.model)
                except UserError as error:
                    if not (lenient and driver.model and driver.settings.recording.person):
                        raise
                    driver = driver.without_model(error)
                    await daemon.reconfigure(driver.settings, None)
            finally:
                daemon.inhibit(Origin.SETTINGS, None)
            self._remember(driver)
            self.store()

    def _remember(self, driver: Driver) -> None:
        self.config, self._choice = driver.config, driver.choice
        person = self._daemon.person
        self._seen_stored = person if person and person.exists else None
        self._daemon.warn("driver", driver.notice)

    def store(self) -> None:
        try:
            self._choice.store_in(self._daemon.state_folder)
        except UserError as error:
            lost = self._choice.person and f"the choice of person will not last: {error}"
            self._daemon.warn("choice", lost)
        else:
            self._daemon.warn("choice", None)


async def _in_time(find: Callable[[], Driver]) -> Driver:
    cure = "Check the config and the model with `bci doctor`."
    worker = Worker()
    try:
        return await asyncio.wait_for(worker.run(find), LOAD_LIMIT_S)
    except UserError:
        raise
    except TimeoutError:
        raise ConfigError(f"Loading took more than {LOAD_LIMIT_S:g} s", cure) from None
    except Exception as error:  # a file that we did not foresee must not end the daemon
        raise ConfigError(f"Loading failed ({type(error).__name__})", cure) from error
    finally:
        worker.close()
