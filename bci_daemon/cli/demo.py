"""`bci demo`"""

import sys
from pathlib import Path
from typing import Annotated

import typer

from bci_daemon.errors import UserError
from bci_daemon.vocabulary import MOVES, command_for


def demo(
    route: Annotated[
        str | None,
        typer.Option(metavar="WORDS", help="Say these on an open floor, one step for each."),
    ] = None,
    console: Annotated[
        bool, typer.Option("--console", help="Serve the web page too, and run until Ctrl-C.")
    ] = False,
) -> None:
    """Watch a simulated person drive a simulated car through a maze. Needs no hardware."""
    import asyncio
    import tempfile

    words = None if route is None else [_move(word) for word in route.split(",")]
    # With a latch of its own and no control socket, it cannot disturb a real daemon.
    with tempfile.TemporaryDirectory() as latch_folder:
        asyncio.run(_run(words, Path(latch_folder), console=console))


def _move(word: str) -> str:
    move = command_for(word)
    if move not in MOVES:
        raise UserError(f"--route has {word!r}", f"Choose from {', '.join(MOVES)}, with commas.")
    return move


async def _run(route: list[str] | None, latch_folder: Path, *, console: bool) -> None:
    from bci_daemon.assets import asset_path
    from bci_daemon.cli.dashboard import Dashboard
    from bci_daemon.config.loading import load_settings
    from bci_daemon.logs import configure_logs
    from bci_daemon.model_file import load_model
    from bci_daemon.practice.course import Course
    from bci_daemon.practice.demo import MazeScript, RouteScript
    from bci_daemon.service.daemon import Daemon
    from bci_daemon.service.process import end_on_signals

    configure_logs("error")
    model_path = asset_path("models/demo.onnx")
    overrides = {"source.device": "sim", "model": model_path, "safety.auto_arm": True}
    if route is None:
        overrides |= {"steering.mode": "guided", "car.maze": True}
    if console:
        from bci_daemon.console.service import page_overrides, with_page

        overrides |= page_overrides()
    settings = load_settings(None, overrides)
    daemon = Daemon(settings, load_model(model_path), latch_folder=latch_folder)
    end_on_signals(daemon)
    course = Course(daemon)
    script = MazeScript(course) if route is None else RouteScript(route)
    dashboard = Dashboard("bci demo: a simulated person and car", course, lambda: script.caption)
    playing = with_page(script.play) if console else [script.play]
    await daemon.run(*playing, dashboard.or_lines(lambda: script.caption, sys.stdout))
    print(script.summary)
    print("This EEG was simulated, and is far easier to decode than real inner speech.")
    if not console:
        print("To see it in a browser, and to drive it yourself: bci demo --console")
