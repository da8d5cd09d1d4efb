"""`bci practice`"""

import sys
from contextlib import suppress
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from bci_daemon.cli.options import ConfigFlag, ModelFlag, PersonFlag, SourceFlag
from bci_daemon.errors import UserError
from bci_daemon.service.status_text import gate_line
from bci_daemon.vocabulary import MOVES

if TYPE_CHECKING:
    from bci_daemon.config.schema import Settings
    from bci_daemon.pipeline.decoding.model import Model
    from bci_daemon.practice.course import Course
    from bci_daemon.practice.driver import SimulatedDriver
    from bci_daemon.service.daemon import Daemon

_LOOK_S = 0.1
_LINGER_S = 0.5  # so that the finish is drawn
_UNATTENDED_LIMIT_S = 600


def practice(
    config: ConfigFlag = None,
    source: SourceFlag = None,
    model: ModelFlag = None,
    person: PersonFlag = None,
    sonars: Annotated[bool, typer.Option(help="Whether the simulated car has them.")] = True,
) -> None:
    """Drive a simulated car through a maze, against the clock. No real car moves."""
    import asyncio
    import tempfile

    from bci_daemon.assets import asset_path
    from bci_daemon.cli.standalone import daemon_holds_headset
    from bci_daemon.config.loading import chosen_config, load_settings
    from bci_daemon.folders import state_folder
    from bci_daemon.model_file import load_model
    from bci_daemon.service.drivers import Choice, find_driver

    overrides = {
        "source.device": source,
        "model": model,
        "recording.person": person if model else None,
        "car.device": "sim",
        "safety.auto_arm": True,
        "console.enabled": False,
    }
    path = chosen_config(config)
    if path is None:
        overrides["steering.mode"] = "guided"
    settings = load_settings(path, overrides)
    if settings.source.device is None:
        settings = load_settings(path, overrides | {"source.device": "sim"})
    simulated = settings.source.device == "sim"
    if not simulated and daemon_holds_headset(settings):
        raise UserError(
            "The running daemon holds this headset",
            "End it first (`sudo systemctl stop bci` for the service), or practise in its console.",
        )
    loaded = None
    if person or not simulated:  # a real person's model is of no use to a simulated one
        driver = find_driver(settings, Choice.stored_in(state_folder()).after_flags(person, model))
        settings, loaded = driver.settings, driver.model
        if loaded is None:
            cure = "Give --person someone from `bci people`, or --model a file."
            raise driver.failure or UserError("No model is set", cure)
    loaded = loaded or load_model(settings.model or asset_path("models/demo.onnx"))
    # With a latch of its own and no control socket, it cannot disturb a real daemon.
    with tempfile.TemporaryDirectory() as latch_folder:
        asyncio.run(_run(settings, loaded, Path(latch_folder), sonars=sonars))


async def _run(settings: "Settings", model: "Model", latch_folder: Path, *, sonars: bool) -> None:
    from bci_daemon.car.maze import MAZE
    from bci_daemon.car.simulated import SimulatedCar
    from bci_daemon.cli.dashboard import Dashboard
    from bci_daemon.cli.keys import keys_to
    from bci_daemon.console.service import ConsoleService
    from bci_daemon.logs import configure_logs
    from bci_daemon.pipeline.control.pilot import Pilot
    from bci_daemon.practice.course import Course, check_steerable
    from bci_daemon.practice.driver import SimulatedDriver
    from bci_daemon.service.daemon import Daemon
    from bci_daemon.service.process import end_on_signals

    configure_logs("error")
    car = SimulatedCar(maze=MAZE, sonars=sonars)
    daemon = Daemon(settings, model, car=car, latch_folder=latch_folder)
    if settings.steering.mode != "guided":
        check_steerable(set(Pilot.for_model(model, settings).commands))
    end_on_signals(daemon)
    course, driver = Course(daemon), SimulatedDriver(daemon)
    daemon.add_listener(driver)
    session = _Session(daemon, course, driver)
    dashboard = Dashboard("bci practice: a simulated car", course, session.footer)
    with keys_to(session.pressed):
        await daemon.run(
            session.until_finished,
            dashboard.or_lines(session.news, sys.stderr),
            ConsoleService().run,  # for its speaker
        )
    print(course.summary + " The EEG was simulated." * session.simulated)


class _Session:
    """The keys, and the words beside the map."""

    def __init__(self, daemon: "Daemon", course: "Course", driver: "SimulatedDriver") -> None:
        self.simulated = daemon.settings.source.device == "sim"
        self._daemon, self._course, self._driver = daemon, course, driver

    async def until_finished(self, daemon: "Daemon") -> None:
        import asyncio

        if self.simulated and not sys.stdin.isatty():  # nobody is at the keys
            with suppress(TimeoutError):
                await asyncio.wait_for(self._driver.drive_to(), _UNATTENDED_LIMIT_S)
        else:
            while not (self._course.attempt and self._course.attempt.finished):
                await asyncio.sleep(_LOOK_S)
        await asyncio.sleep(_LINGER_S)

    def pressed(self, key: str) -> None:
        if key == "q":
            self._daemon.shut_down()
        elif key == "a":
            self._daemon.answer_call()
        elif key == "r":
            self._driver.rest()
            self._course.start()
        elif self.simulated and key in MOVES and (word := self._driver.word_for(key)):
            self._driver.think(word)

    def footer(self) -> str:
        if self._daemon.snapshot.call:
            return "CALLING FOR HELP   a answers"
        return f"{'arrows think   ' * self.simulated}r restart   q quit"

    def news(self) -> str:
        status, attempt = self._daemon.status(), self._course.attempt
        return f"{gate_line(status)}; car: {status['command']}; {attempt and attempt.counts}"
