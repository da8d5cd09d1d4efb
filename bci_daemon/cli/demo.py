"""`bci demo`"""

from pathlib import Path
from typing import Annotated

import typer

from bci_daemon.errors import UserError
from bci_daemon.vocabulary import MOVES, command_for

_ROUTE = "forward,left,forward,right,forward,backward"


def demo(
    route: Annotated[str, typer.Option(metavar="WORDS", help="What the person says.")] = _ROUTE,
    console: Annotated[
        bool, typer.Option("--console", help="Serve the web page too, and run until Ctrl-C.")
    ] = False,
) -> None:
    """Watch a simulated person drive a simulated car. Needs no hardware."""
    import asyncio
    import tempfile

    words = [_move(word) for word in route.split(",")]
    # With a latch of its own and no control socket, it cannot disturb a real daemon.
    with tempfile.TemporaryDirectory() as latch_folder:
        asyncio.run(_run(words, Path(latch_folder), console=console))


def _move(word: str) -> str:
    move = command_for(word)
    if move not in MOVES:
        raise UserError(f"--route has {word!r}", f"Choose from {', '.join(MOVES)}, with commas.")
    return move


async def _run(route: list[str], latch_folder: Path, *, console: bool) -> None:
    from bci_daemon.assets import asset_path
    from bci_daemon.car.simulated import SimulatedCar
    from bci_daemon.config.loading import load_settings
    from bci_daemon.logs import configure_logs
    from bci_daemon.model_file import load_model
    from bci_daemon.service.daemon import Daemon
    from bci_daemon.service.process import end_on_signals
    from bci_daemon.sources.person import SimulatedPerson
    from bci_daemon.sources.simulated import SimulatedSource
    from bci_daemon.terminal.demo import Demo

    configure_logs("error")
    model_path = asset_path("models/demo.onnx")
    overrides = {"source.device": "sim", "model": model_path, "safety.auto_arm": True}
    if console:
        from bci_daemon.console.service import page_overrides, with_page

        overrides |= page_overrides()
    person, car = SimulatedPerson(), SimulatedCar()
    daemon = Daemon(
        load_settings(None, overrides),
        load_model(model_path),
        source=SimulatedSource(person),
        car=car,
        latch_folder=latch_folder,
    )
    end_on_signals(daemon)
    show = Demo(route, person, car)
    await daemon.run(*(with_page(show.speak) if console else [show.speak]), show.draw)
    print(show.summary)
    if not console:
        print("To see it in a browser, and to drive it yourself: bci demo --console")
