"""`bci doctor`"""

import os
import sys
from typing import Annotated

import typer

from bci_daemon import folders
from bci_daemon.cli.options import CarFlag, ConfigFlag, ModelFlag, SourceFlag
from bci_daemon.errors import ConfigError


def doctor(
    config: ConfigFlag = None,
    source: SourceFlag = None,
    car: CarFlag = None,
    model: ModelFlag = None,
    wheels: Annotated[
        bool | None,
        typer.Option(
            "--wheels/--no-wheels",
            help="Turn each wheel briefly; lift the car first. By default, a terminal is asked.",
            show_default=False,
        ),
    ] = None,
    floor: Annotated[
        bool,
        typer.Option(
            "--floor", help="Drive the car on the floor, to find its least power and quarter turn."
        ),
    ] = False,
) -> None:
    """Check each link from the config to the wheels, and give the cure for what fails."""
    import asyncio

    from bci_daemon.config.loading import chosen_config
    from bci_daemon.logs import configure_logs
    from bci_daemon.setup.doctor import Doctor
    from bci_daemon.setup.findings import Finding, Grade, ask, at_terminal

    path = chosen_config(config)
    if path is None and source is None:
        if not os.path.lexists(folders.SYSTEM_CONFIG):
            raise ConfigError(
                f"There is no config to check: no bci.yaml here, and no {folders.SYSTEM_CONFIG}",
                "Write one with `bci init`, or name one with --config.",
            )
        path = folders.SYSTEM_CONFIG
    configure_logs("error")
    colours = {Grade.OK: "green", Grade.WARNING: "yellow", Grade.FAILED: "red"}
    grades = []

    def show(finding: Finding) -> None:
        grades.append(finding.grade)
        grade, space, rest = str(finding).partition(" ")
        typer.echo(typer.style(grade, colours.get(finding.grade)) + space + rest)

    examiner = Doctor(show, ask, wheels=wheels if at_terminal() else bool(wheels), floor=floor)
    asyncio.run(
        examiner.examine(path, {"source.device": source, "car.device": car, "model": model})
    )
    print(f"Failures: {grades.count(Grade.FAILED)}. Warnings: {grades.count(Grade.WARNING)}.")
    sys.exit(1 if Grade.FAILED in grades else 0)
