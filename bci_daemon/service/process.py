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
from bci_daemon.folders import own_socket
from bci_daemon.logs import configure_logs
from bci_daemon.model_file import load_model
from bci_daemon.pipeline.control.gate import Origin
from bci_daemon.pipeline.decoding.model import Model
from bci_daemon.reasons import Kind, Reason
from bci_daemon.service.announcer import notify
from bci_daemon.service.control_client import LOAD_LIMIT_S
from bci_daemon.service.control_server import Handler, claimed_socket, serve_control
from bci_daemon.service.daemon import Companion, Daemon
from bci_daemon.service.drive_recorder import record_driving
from bci_daemon.service.tasks import Worker

log = structlog.get_logger()


def end_on_signals(daemon: Daemon) -> None:
    for number in (signal.SIGTERM, signal.SIGINT):
        asyncio.get_running_loop().add_signal_handler(number, daemon.shut_down)


async def serve(
    load_settings: Callable[[], Settings],
    *companions: Companion,
    handlers: Mapping[str, Handler] | None = None,
    helper_arms: bool = False,
) -> None:
    """Run until a signal, a recording's end or a failure. `load_settings` also serves reloads."""
    hang_up = asyncio.Event()
    asyncio.get_running_loop().add_signal_handler(signal.SIGHUP, hang_up.set)
    try:
        with claimed_socket(own_socket()) as listening:
            daemon = Daemon(*_load(load_settings), helper_arms=helper_arms)
            configure_logs(daemon.settings.log_level)
            end_on_signals(daemon)
            reloader = Reloader(daemon, load_settings)
            handlers = {**(handlers or {}), "reload": reloader.on_request}
            await daemon.run(
                partial(serve_control, listening=listening, handlers=handlers),
                record_driving,
                *companions,
                partial(reloader.on_signal, hang_up),
            )
    except UserError as error:
        notify(STATUS=error)
        raise
    notify(STOPPING=1)
    log.info("ended")


def _load(load_settings: Callable[[], Settings]) -> tuple[Settings, Model | None]:
    settings = load_settings()
    return settings, load_model(settings.model) if settings.model else None


class Reloader:
    """Whatever is wrong with the new files, the daemon goes on with the old settings."""

    def __init__(self, daemon: Daemon, load_settings: Callable[[], Settings]) -> None:
        self._daemon = daemon
        self._load = partial(_load, load_settings)
        self._one_at_a_time = asyncio.Lock()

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
        async with self._one_at_a_time:
            daemon.inhibit(Origin.SETTINGS, Reason(Kind.RELOADING))
            try:
                await daemon.reconfigure(*await self._load_in_time())
            except UserError as error:
                daemon.warn("reload", f"the old settings stay in force: {error}")
                raise ConfigError(
                    f"The old settings stay in force: {error.cause}", error.cure
                ) from None
            finally:
                daemon.inhibit(Origin.SETTINGS, None)
            daemon.warn("reload", None)
            configure_logs(daemon.settings.log_level)
            log.info("config reloaded")

    async def _load_in_time(self) -> tuple[Settings, Model | None]:
        cure = "Check the config and the model with `bci doctor`."
        worker = Worker()
        try:
            return await asyncio.wait_for(worker.run(self._load), LOAD_LIMIT_S)
        except UserError:
            raise
        except TimeoutError:
            raise ConfigError(f"Loading took more than {LOAD_LIMIT_S:g} s", cure) from None
        except Exception as error:  # a file that we did not foresee must not end the daemon
            raise ConfigError(f"Loading failed ({type(error).__name__})", cure) from error
        finally:
            worker.close()
