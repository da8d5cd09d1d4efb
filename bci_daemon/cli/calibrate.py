"""`bci calibrate`"""

import json
import shlex
import sys
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from bci_daemon.cli.options import ConfigFlag, JsonFlag, SourceFlag
from bci_daemon.errors import UserError
from bci_daemon.text import printable
from bci_daemon.vocabulary import COMMANDS, DEFAULT_PARADIGM, Paradigm, command_for

if TYPE_CHECKING:
    from bci_daemon.config.schema import Settings


def calibrate(
    person: Annotated[
        str, typer.Option(metavar="PSEUDONYM", help="Such as p01. Left out: the driver.")
    ] = "",
    consent: Annotated[
        bool, typer.Option("--consent", help="The person has agreed, so ask nothing.")
    ] = False,
    find: Annotated[
        bool, typer.Option("--find", help="Try each paradigm that suits, and recommend one.")
    ] = False,
    check: Annotated[
        bool, typer.Option("--check", help="Test the model in use for a minute.")
    ] = False,
    resume: Annotated[
        bool, typer.Option("--resume", help="Complete a sitting that was cut short.")
    ] = False,
    paradigm: Annotated[
        Paradigm | None, typer.Option(help=f"Left out: {DEFAULT_PARADIGM}.")
    ] = None,
    preset: Annotated[
        str | None, typer.Option(metavar="NAME", help="default, ladder, areeg, nieto or takes.")
    ] = None,
    rung: Annotated[
        int | None, typer.Option(metavar="N", help="Of the ladder. Left out: the person's next.")
    ] = None,
    task: Annotated[
        list[str] | None,
        typer.Option(metavar="COMMAND=TASK", help="say, sing, sums, letters, rooms, or any text."),
    ] = None,
    feedback: Annotated[
        bool, typer.Option("--feedback", help="Add blocks in which a bar follows the decoder.")
    ] = False,
    language: Annotated[
        str | None, typer.Option(metavar="en|ar|es", help="English, Arabic or Spanish words.")
    ] = None,
    trials: Annotated[int | None, typer.Option(metavar="N", help="Trials of each word.")] = None,
    out: Annotated[
        Path | None, typer.Option(metavar="MODEL", help="Left out: the person's own folder.")
    ] = None,
    model: Annotated[
        Path | None, typer.Option(metavar="FILE", help="The model to --check; else the config's.")
    ] = None,
    config: ConfigFlag = None,
    source: SourceFlag = None,
    fast: Annotated[
        bool, typer.Option("--fast", help="With --source sim: faster than real time.")
    ] = False,
    as_json: JsonFlag = False,
) -> None:
    """Check the signal, cue a person through trials, and train their model."""
    from bci_daemon.cli.cueing import ended_early, outcome
    from bci_daemon.cli.standalone import daemon_holds_headset
    from bci_daemon.config.loading import chosen_config, load_settings
    from bci_daemon.paradigms import definition_of

    choices = {"paradigm": paradigm, "preset": preset, "language": language, "trials": trials}
    choices |= {"feedback": feedback or None}
    goal = _goal(choices | {"rung": rung, "task": task, "model": model}, find, check, resume)
    overrides: dict[str, Any] = {f"calibration.{key}": value for key, value in choices.items()}
    overrides |= {f"calibration.tasks.{command}": text for command, text in _tasks(task or [])}
    overrides |= {"source.device": source, "model": model}
    overrides |= {"recording.person": person if model and person else None}
    settings = load_settings(chosen_config(config), overrides)
    if task and goal == "sitting" and not definition_of(settings.calibration.paradigm).tasks:
        raise UserError(f"{settings.calibration.paradigm} has no words for --task", "Leave it out.")
    if fast and settings.source.device != "sim":
        raise UserError("Only a simulated person can hurry", "Add --source sim, or drop --fast.")
    request = {
        "goal": goal,
        "person": person,
        "choices": settings.calibration.model_dump(mode="json", exclude_unset=True),
        "rung": rung,
        "out": out and str(out.absolute()),
    }
    through_daemon = not fast and daemon_holds_headset(settings)
    if through_daemon and model:
        raise UserError("The running daemon checks the model that it uses", "Leave out --model.")
    try:
        if through_daemon:
            result = _through_daemon(request, agreed=consent)
        else:
            result = _alone(settings, request, model, agreed=consent, fast=fast)
    except KeyboardInterrupt:
        raise ended_early(goal) from None
    _carry_flags_into_advice(result, {"config": config, "source": source, "model": model})
    lines = map(printable, outcome(result, daemon_runs_on=through_daemon))
    print(json.dumps(result) if as_json else "\n".join(lines))


def _goal(flags: dict[str, Any], find: bool, check: bool, resume: bool) -> str:
    """Refuses flags that would have no effect."""
    given = {name for name, value in flags.items() if value is not None}
    goals = [
        (check, "--check", "check", {"model"}),
        (find, "--find", "search", {"language", "trials", "task"}),
        (resume, "--resume", "resume", set[str]()),
    ]
    chosen = [goal[1:] for goal in goals if goal[0]]
    if len(chosen) > 1:
        raise UserError(f"{chosen[0][0]} and {chosen[1][0]} do not go together", "Give one.")
    flag, goal, allowed = chosen[0] if chosen else ("a sitting", "sitting", set(flags) - {"model"})
    if unused := sorted(given - allowed):
        raise UserError(f"--{unused[0]} means nothing for {flag}", "Leave it out.")
    return goal


def _tasks(pairs: list[str]) -> list[tuple[str, str]]:
    parts = (pair.partition("=") for pair in pairs)
    tasks = [(command_for(word) or "", text) for word, _, text in parts]
    if not all(command in COMMANDS and text for command, text in tasks):
        raise UserError(
            "Cannot read --task",
            f"Write it as --task forward=sing. The commands are {', '.join(COMMANDS)}.",
        )
    return tasks


def _carry_flags_into_advice(result: dict[str, Any], flags: dict[str, object]) -> None:
    """So that an advised command finds the same headset and settings."""
    for advice in result["advice"]:
        start = advice.get("start")
        for name, value in flags.items():
            applies = {"config": True, "source": start, "model": start and start.get("goal")}[name]
            if advice["command"] and value and applies:
                advice["command"] += f" --{name} {shlex.quote(str(value))}"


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
    presenter = Presenter(lambda fields: asyncio.to_thread(ask, REQUEST, **fields))
    return asyncio.run(presenter.run(opening))


def _alone(
    settings: "Settings", request: dict[str, Any], flag: Path | None, *, agreed: bool, fast: bool
) -> dict[str, Any]:
    import asyncio
    import tempfile

    from bci_daemon import folders
    from bci_daemon.calibration.plan import Request, checked, make_plan
    from bci_daemon.calibration.simulated import FastSource
    from bci_daemon.car.simulated import SimulatedCar
    from bci_daemon.cli.cueing import Presenter, agreement, ended_early
    from bci_daemon.console.service import ConsoleService
    from bci_daemon.logs import configure_logs
    from bci_daemon.service.daemon import Daemon, boot_time_s
    from bci_daemon.service.drivers import Choice, Driver, find_driver
    from bci_daemon.service.process import end_on_signals

    configure_logs("error")
    no_page = settings.console.model_copy(update={"enabled": False})
    settings = settings.model_copy(update={"console": no_page})
    choice = Choice.stored_in(folders.state_folder())
    if request["goal"] == "check":
        driver = find_driver(settings, choice.after_flags(request["person"], flag))
    else:
        driver = Driver(settings, settings, None)
        if not request["person"] and settings.source.device != "sim":  # as a daemon would have it
            request = request | {"person": choice.person_under(settings) or ""}
    settings, model = driver.settings, driver.model
    console = ConsoleService()
    source = FastSource(lambda: console.sitting) if fast else None
    clock = source.clock if source else boot_time_s
    results = []

    with tempfile.TemporaryDirectory() as state_folder:
        daemon = Daemon(
            settings,
            model,
            source=source,
            car=SimulatedCar(),
            latch_folder=Path(state_folder),
            clock=clock,
            driver=driver,
        )
        asked = checked(Request, request | {"action": "preview"})
        plan = make_plan(asked, settings, model.card if model else None)
        opening = request | agreement(plan.preview(), agreed=agreed)

        async def present(_: Daemon) -> None:
            results.append(await Presenter(console.calibrate, quiet=fast).run(opening))

        async def run() -> None:
            end_on_signals(daemon)
            await daemon.run(console.run, present)

        asyncio.run(run())
    if not results:
        raise ended_early(request["goal"])
    return results[0]
