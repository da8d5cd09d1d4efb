"""The flags that choose a config and override it."""

from pathlib import Path
from typing import Annotated

import typer

ConfigFlag = Annotated[
    Path | None,
    typer.Option("--config", metavar="FILE", help="The config; else bci.yaml, if there is one."),
]
SourceFlag = Annotated[
    str | None,
    typer.Option(
        "--source",
        metavar="S",
        help="unicorn:PORT-or-MAC, cortex, brainflow:BOARD, lsl:NAME, replay:FILE or sim.",
    ),
]
CarFlag = Annotated[str | None, typer.Option("--car", metavar="C", help="serial:PORT or sim.")]
ModelFlag = Annotated[
    Path | None, typer.Option("--model", metavar="MODEL", help="A model from bci train.")
]
JsonFlag = Annotated[bool, typer.Option("--json", help="Print JSON.")]
