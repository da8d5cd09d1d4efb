"""`bci practice`"""

import sys
from pathlib import Path
from typing import TYPE_CHECKING

from bci_daemon.cli.options import ConfigFlag, ModelFlag, SourceFlag
from bci_daemon.errors import UserError

if TYPE_CHECKING:
    from bci_daemon.config.schema import Settings
    from bci_daemon.pipeline.decoding.model import Model


def practice(config: ConfigFlag = None, source: SourceFlag = None, model: ModelFlag = None) -> None:
    """Drive a simulated car round a course, against the clock. No real car moves."""
    import asyncio
    import tempfile

    from bci_daemon.assets import asset_path
    from bci_daemon.cli.standalone import daemon_holds_headset
    from bci_daemon.config.loading import chosen_config, load_settings
    from bci_daemon.model_file import load_model

    overrides = {
        "source.device": source,
        "model": model,
        "car.device": "sim",
        "safety.auto_arm": True,
        "console.enabled": False,
    }
    settings = load_settings(chosen_config(config), overrides)
    if settings.source.device is None:
        settings = load_settings(chosen_config(config), overrides | {"source.device": "sim"})
    simulated = settings.source.device == "sim"
    if not simulated and daemon_holds_headset(settings):
        raise UserError(
            "The running daemon holds this headset",
            "End it first (`sudo systemctl stop bci` for the service), or practise in its console.",
        )
    if not (simulated or settings.model):
        raise UserError("No model is set", "Give --model one from `bci calibrate`.")
    loaded = load_model(settings.model or asset_path("models/demo.onnx"))
    # With a latch of its own and no control socket, it cannot disturb a real daemon.
    with tempfile.TemporaryDirectory() as latch_folder:
        asyncio.run(_run(settings, loaded, Path(latch_folder)))


async def _run(settings: "Settings", model: "Model", latch_folder: Path) -> None:
    from bci_daemon.car.simulated import SimulatedCar
    from bci_daemon.console.service import ConsoleService
    from bci_daemon.logs import configure_logs
    from bci_daemon.pipeline.control.pilot import Pilot
    from bci_daemon.practice.lesson import Lesson, check_steerable
    from bci_daemon.service.daemon import Daemon
    from bci_daemon.service.process import end_on_signals

    configure_logs("error")
    car = SimulatedCar()
    daemon = Daemon(settings, model, car=car, latch_folder=latch_folder)
    check_steerable(set(Pilot.for_model(model, settings).commands))
    end_on_signals(daemon)
    lesson = Lesson(daemon, car)
    unattended = [] if sys.stdin.isatty() else [lesson.drive_unattended]
    await daemon.run(lesson.run, ConsoleService().run, *unattended)
    print(lesson.summary)
