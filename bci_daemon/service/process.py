"""The daemon as a process: its signals, its socket and systemd."""

import asyncio
import gc
import signal
from collections.abc import Callable, Mapping
from functools import partial
from typing import NoReturn

import structlog

from bci_daemon.config.schema import Settings
from bci_daemon.errors import UserError
from bci_daemon.folders import own_socket
from bci_daemon.logs import configure_logs
from bci_daemon.model_file import load_model
from bci_daemon.pipeline.decoding.model import Model
from bci_daemon.service.control_server import Handler, claimed_socket, serve_control
from bci_daemon.service.daemon import Companion, Daemon
from bci_daemon.service.drive_recorder import record_driving
from bci_daemon.service.notify import notify

log = structlog.get_logger()


def end_on_signals(daemon: Daemon) -> None:
    for number in (signal.SIGTERM, signal.SIGINT):
        asyncio.get_running_loop().add_signal_handler(number, daemon.shut_down)


async def serve(
    load_settings: Callable[[], Settings],
    *companions: Companion,
    handlers: Mapping[str, Handler] | None = None,
) -> None:
    """Run until a signal, a recording's end or a failure. `load_settings` also serves reloads."""
    hang_up = asyncio.Event()
    asyncio.get_running_loop().add_signal_handler(signal.SIGHUP, hang_up.set)
    try:
        with claimed_socket(own_socket()) as listening:
            daemon = Daemon(*_load(load_settings))
            configure_logs(daemon.settings.log_level)
            end_on_signals(daemon)
            await daemon.run(
                partial(serve_control, listening=listening, handlers=handlers),
                record_driving,
                *companions,
                partial(_reload, hang_up=hang_up, load_settings=load_settings),
            )
    except UserError as error:
        notify(STATUS=error)
        raise
    notify(STOPPING=1)
    log.info("ended")


def _load(load_settings: Callable[[], Settings]) -> tuple[Settings, Model | None]:
    settings = load_settings()
    return settings, load_model(settings.model) if settings.model else None


async def _reload(
    daemon: Daemon, hang_up: asyncio.Event, load_settings: Callable[[], Settings]
) -> NoReturn:
    # What start-up made lasts for good; a collection that walked it would delay a decision.
    gc.freeze()
    notify(READY=1)
    while True:
        await hang_up.wait()
        hang_up.clear()
        daemon.pipeline.set_trouble("reload", "reloading the config")
        daemon.poll()
        try:
            await daemon.reconfigure(*await asyncio.to_thread(_load, load_settings))
        except UserError as error:
            daemon.warn("reload", f"the old settings stay in force: {error}")
        else:
            daemon.warn("reload", None)
            configure_logs(daemon.settings.log_level)
            log.info("config reloaded")
        daemon.pipeline.set_trouble("reload", None)
