"""`bci calibrate`"""

import json
import sys
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from bci_daemon.cli.options import ConfigFlag, JsonFlag, SourceFlag
from bci_daemon.errors import UserError
from bci_daemon.text import printable
from bci_daemon.vocabulary import Paradigm

if TYPE_CHECKING:
    from bci_daemon.config.schema import Settings


def calibrate(
    person: Annotated[
        str, typer.Option(metavar="PSEUDONYM", help="Such as p01; else recording.person.")
    ] = "",
    consent: Annotated[
        bool, typer.Option("--consent", help="The person has agreed, so ask nothing.")
    ] = False,
    paradigm: Annotated[Paradigm | None, typer.Option(help="Left out: inner-speech.")] = None,
    preset: Annotated[
        str | None, typer.Option(metavar="NAME", help="default, areeg, nieto or takes.")
    ] = None,
    language: Annotated[
        str | None, typer.Option(metavar="en|ar|es", help="English, Arabic or Spanish words.")
    ] = None,
    trials: Annotated[int | None, typer.Option(metavar="N", help="Trials of each word.")] = None,
    out: Annotated[
        Path | None, typer.Option(metavar="MODEL", help="Left out: the person's own folder.")
    ] = None,
    config: ConfigFlag = None,
    source: SourceFlag = None,
    fast: Annotated[
        bool, typer.Option("--fast", help="With --source sim: faster than real time.")
    ] = False,
    as_json: JsonFlag = False,
) -> None:
    """Check the signal, cue a person through trials, and train their model."""
    from bci_daemon.cli.cueing import ended_early, verdict
    from bci_daemon.cli.standalone import daemon_holds_headset
    from bci_daemon.config.loading import chosen_config, load_settings

    flags = {"paradigm": paradigm, "preset": preset, "language": language, "trials": trials}
    overrides = {f"calibration.{key}": value for key, value in flags.items()}
    settings = load_settings(chosen_config(config), overrides | {"source.device": source})
    if fast and settings.source.device != "sim":
        raise UserError("Only a simulated person can hurry", "Add --source sim, or drop --fast.")
    request = {
        "person": person,
        "choices": settings.calibration.model_dump(mode="json", exclude_unset=True),
        "out": out and str(out.absolute()),
    }
    through_daemon = not fast and daemon_holds_headset(settings)
    try:
        if through_daemon:
            result = _through_daemon(request, agreed=consent)
        else:
            result = _alone(settings, request, agreed=consent, fast=fast)
    except KeyboardInterrupt:
        raise ended_early() from None
    lines = map(printable, verdict(result, lasting=through_daemon))
    print(json.dumps(result) if as_json else "\n".join(lines))


def _through_daemon(request: dict[str, Any], *, agreed: bool) -> dict[str, Any]:
    import asyncio

    from bci_daemon.calibration import REQUEST
    from bci_daemon.cli.cueing import Presenter, agreement, takes_up
    from bci_daemon.service.control_client import ask

    print("Using the running daemon's headset. The car stays still meanwhile.", file=sys.stderr)
    if takes_up(ask(REQUEST, action="watch"), request["person"]):
        opening = {"action": "resume"}
    else:
        opening = request | agreement(ask(REQUEST, action="preview", **request), agreed=agreed)
    presenter = Presenter(lambda order: asyncio.to_thread(ask, REQUEST, **order))
    return asyncio.run(presenter.run(opening))


def _alone(
    settings: "Settings", request: dict[str, Any], *, agreed: bool, fast: bool
) -> dict[str, Any]:
    import asyncio
    import tempfile

    from bci_daemon.calibration.plan import Request, SittingPlan
    from bci_daemon.calibration.simulated import FastSource
    from bci_daemon.car.simulated import SimulatedCar
    from bci_daemon.cli.cueing import Presenter, agreement, ended_early
    from bci_daemon.console.service import ConsoleService
    from bci_daemon.logs import configure_logs
    from bci_daemon.service.daemon import Daemon, boot_time_s
    from bci_daemon.service.process import end_on_signals
    from bci_daemon.sources.factory import make_source

    configure_logs("error")
    no_page = settings.console.model_copy(update={"enabled": False})
    settings = settings.model_copy(update={"console": no_page})
    hurried = FastSource(lambda: console.sitting) if fast else None
    source = hurried or make_source(settings.source)
    clock = hurried.clock if hurried else boot_time_s
    console = ConsoleService(clock)
    simulated = settings.source.device == "sim"
    plan = SittingPlan.for_request(
        Request(action="preview", **request), settings, simulated=simulated
    )
    opening = request | agreement(plan.preview(), agreed=agreed)
    results = []

    async def present(_: Daemon) -> None:
        results.append(await Presenter(console.calibrate, quiet=fast).run(opening))

    async def run(latch_folder: Path) -> None:
        car = SimulatedCar()
        daemon = Daemon(
            settings, None, source=source, car=car, latch_folder=latch_folder, clock=clock
        )
        end_on_signals(daemon)
        await daemon.run(console.run, present)

    with tempfile.TemporaryDirectory() as latch_folder:
        asyncio.run(run(Path(latch_folder)))
    if not results:
        raise ended_early()
    return results[0]
