"""`bci run`"""

import sys
from functools import partial
from importlib import import_module
from typing import Annotated

import typer

from bci_daemon.cli.options import CarFlag, ConfigFlag, ModelFlag, PersonFlag, SourceFlag


def run(
    config: ConfigFlag = None,
    source: SourceFlag = None,
    car: CarFlag = None,
    model: ModelFlag = None,
    person: PersonFlag = None,
    arm: Annotated[bool, typer.Option("--arm", help="Arm once every check has passed.")] = False,
) -> None:
    """Run the daemon. Flags override the config, and suffice without one."""
    _import_structlog_lightly()
    import asyncio

    from bci_daemon.config.loading import chosen_config, load_settings
    from bci_daemon.console.service import ConsoleService
    from bci_daemon.logs import configure_logs
    from bci_daemon.service.drivers import Choice
    from bci_daemon.service.process import serve

    overrides = {
        "source.device": source,
        "car.device": car,
        "model": model,
        "recording.person": person if model else None,
        "safety.auto_arm": arm or None,
    }
    choose = partial(Choice.after_flags, person=person, model=model)
    configure_logs()
    load, console = partial(load_settings, chosen_config(config), overrides), ConsoleService()
    asyncio.run(serve(load, console.run, handlers=console.handlers, helper_arms=arm, choose=choose))


def _import_structlog_lightly() -> None:
    """Where it finds Rich it loads that too, 5 MiB of it, to draw tracebacks that we never log."""
    if "rich" not in sys.modules:
        sys.modules["rich"] = None  # type: ignore[assignment]
        try:
            import_module("structlog")
        finally:
            del sys.modules["rich"]
