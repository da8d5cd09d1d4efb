"""Flags that several commands share, and a way to declare a group of them once."""

from collections.abc import Callable
from dataclasses import is_dataclass
from functools import wraps
from inspect import Parameter, Signature, signature
from pathlib import Path
from typing import Annotated, Any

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
PersonFlag = Annotated[
    str | None, typer.Option("--person", metavar="NAME", help="Who drives, with their own model.")
]
JsonFlag = Annotated[bool, typer.Option("--json", help="Print JSON.")]


def with_flag_groups(command: Callable[..., None]) -> Callable[..., None]:
    """Lets a command take a dataclass whose fields are flags. Typer sees each field by itself."""
    groups: dict[str, Any] = {}
    flags: list[Parameter] = []
    for name, parameter in signature(command).parameters.items():
        if is_dataclass(parameter.annotation):
            groups[name] = parameter.annotation
            flags += signature(groups[name]).parameters.values()
        else:
            flags.append(parameter)

    @wraps(command)
    def run(**given: Any) -> None:
        gathered = {
            name: group(**{field: given.pop(field) for field in signature(group).parameters})
            for name, group in groups.items()
        }
        command(**given, **gathered)

    run.__annotations__ = {flag.name: flag.annotation for flag in flags}
    run.__signature__ = Signature(  # type: ignore[attr-defined]
        [flag.replace(kind=Parameter.KEYWORD_ONLY) for flag in flags]
    )
    return run
