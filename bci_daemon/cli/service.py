"""`bci service install`"""

import os
import shlex
import sys
from pathlib import Path
from typing import Annotated

import typer

from bci_daemon.cli.options import ConfigFlag
from bci_daemon.errors import UserError
from bci_daemon.text import printable

service = typer.Typer(no_args_is_help=True, help="Run at boot, under systemd.")


@service.command()
def install(
    config: ConfigFlag = None,
    dry_run: Annotated[
        bool, typer.Option("--dry-run", help="Show the unit and every step, and change nothing.")
    ] = False,
    root: Annotated[
        Path | None,
        typer.Option(metavar="DIR", help="Write the files under DIR, and run no command."),
    ] = None,
    helpers: Annotated[
        list[str] | None,
        typer.Option(
            "--helper", metavar="ACCOUNT", help="Let this account use the service without root."
        ),
    ] = None,
) -> None:
    """Install and start the service: unit, user, udev rule, config. It keeps a config it finds."""
    from bci_daemon.config.loading import chosen_config
    from bci_daemon.setup.install import plan_install
    from bci_daemon.setup.sandbox import Installation

    config = chosen_config(config)
    for_real = not dry_run and root is None
    if for_real:
        _check_machine()
    steps = plan_install(config, Installation.running(), root or Path("/"), helpers or ())
    if dry_run:
        print(steps.unit)
    for some, wanted in ((steps.writes, not dry_run), (steps.commands, for_real)):
        for step in some:
            print(printable(f"{'' if wanted else 'would '}{step}"), flush=True)
            if wanted:
                step.apply()
    for note in steps.notes:
        print(printable(note))
    if for_real:
        print("The service is running, and starts at boot. Ask it with `bci status`.")
    elif dry_run:
        print("This was a dry run: nothing has changed.")


def _check_machine() -> None:
    from bci_daemon.setup.install import SYSTEMD_IS_RUNNING

    if not SYSTEMD_IS_RUNNING.is_dir():
        raise UserError(
            "systemd is not running this machine",
            "Start the daemon with `bci run`, or see what would be installed with --dry-run.",
        )
    if os.geteuid() != 0:
        # In full, because sudo does not look in a virtual environment.
        command = ["sudo", sys.executable, "-m", "bci_daemon", *sys.argv[1:]]
        raise UserError("Installing a service needs root", f"Run `{shlex.join(command)}`.")
