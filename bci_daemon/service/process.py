"""The daemon as a process: its signals, its socket and systemd."""

import asyncio
import gc
import signal
from collections.abc import Callable, Mapping
from contextlib import suppress
from functools import partial
from typing import Any, NoReturn

import structlog

from bci_daemon.config.schema import Settings
from bci_daemon.errors import ConfigError, UserError
from bci_daemon.folders import own_socket, state_folder
from bci_daemon.logs import configure_logs
from bci_daemon.service.announcer import notify
from bci_daemon.service.control_server import Handler, claimed_socket, serve_control
from bci_daemon.service.daemon import Companion, Daemon
from bci_daemon.service.drive_recorder import record_driving
from bci_daemon.service.drivers import Choice, find_driver
from bci_daemon.service.history import keep_history

log = structlog.get_logger()


def end_on_signals(daemon: Daemon) -> None:
    for number in (signal.SIGTERM, signal.SIGINT):
        asyncio.get_running_loop().add_signal_handler(number, daemon.shut_down)


async def serve(
    load_settings: Callable[[], Settings],
    *companions: Companion,
    handlers: Mapping[str, Handler] | None = None,
    helper_arms: bool = False,
    choose: Callable[[Choice], Choice] = lambda stored: stored,
) -> None:
    """Run until a signal, a recording's end or a failure. `load_settings` also serves reloads.

    `choose` lets a flag overrule the stored choice of person.
    """
    hang_up = asyncio.Event()
    asyncio.get_running_loop().add_signal_handler(signal.SIGHUP, hang_up.set)
    try:
        with claimed_socket(own_socket()) as listening:
            driver = find_driver(load_settings(), choose(Choice.stored_in(state_folder())))
            daemon = Daemon(driver.settings, driver.model, helper_arms=helper_arms, driver=driver)
            del driver  # or this model would stay in memory for good
            configure_logs(daemon.settings.log_level)
            end_on_signals(daemon)
            reloader = Reloader(daemon, load_settings)
            handlers = {**(handlers or {}), "reload": reloader.on_request}
            await daemon.run(
                partial(serve_control, listening=listening, handlers=handlers),
                record_driving,
                keep_history,
                *companions,
                partial(reloader.on_signal, hang_up),
            )
    except UserError as error:
        notify(STATUS=error)
        raise
    notify(STOPPING=1)
    log.info("ended")


class Reloader:
    """Whatever is wrong with the new files, the daemon goes on with the old settings."""

    def __init__(self, daemon: Daemon, load_settings: Callable[[], Settings]) -> None:
        self._daemon = daemon
        self._load_settings = load_settings

    async def on_signal(self, hang_up: asyncio.Event, _: Daemon) -> NoReturn:
        # What start-up made lasts for good; a collection that walked it would delay a decision.
        gc.freeze()
        notify(READY=1)
        while True:
            await hang_up.wait()
            hang_up.clear()
            with suppress(UserError):
                await self.reload()

    async def on_request(self, _: dict[str, Any]) -> dict[str, Any]:
        await self.reload()
        return self._daemon.status()

    async def reload(self) -> None:
        """Raises UserError."""
        daemon = self._daemon
        try:
            await daemon.changes.reload(self._load_settings)
        except UserError as error:
            daemon.warn("reload", f"the old settings stay in force: {error}")
            raise ConfigError(
                f"The old settings stay in force: {error.cause}", error.cure
            ) from None
        daemon.warn("reload", None)
        configure_logs(daemon.settings.log_level)
        log.info("config reloaded")
