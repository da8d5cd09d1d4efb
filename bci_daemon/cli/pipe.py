"""`bci pipe`."""

import sys
from pathlib import Path
from typing import Annotated

import typer


def pipe(
    model_path: Annotated[
        Path, typer.Option("--model", metavar="MODEL", help="The .onnx file from `bci train`.")
    ],
    config: Annotated[
        Path | None,
        typer.Option(metavar="FILE", help="Steer as `bci run` would with this. Unset, guided."),
    ] = None,
) -> None:
    """Answer JSON lines of EEG with the wheels' speeds, for a simulator or another vehicle."""
    from bci_daemon.config.loading import load_settings
    from bci_daemon.model_file import load_model
    from bci_daemon.service.pipe import answer_lines
    from bci_daemon.text import printable

    settings = load_settings(config, {"steering.mode": None if config else "guided"})
    model = load_model(model_path)
    if why_unfit := model.why_unfit(settings.vote):
        print(printable(f"warning: the model is not fit: {why_unfit}"), file=sys.stderr)
    for answer in answer_lines(sys.stdin.buffer, model, settings):
        print(answer, flush=True)
