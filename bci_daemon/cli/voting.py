"""The flags that choose the vote and its budget."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

if TYPE_CHECKING:
    from bci_daemon.config.schema import Settings

Vote = Annotated[
    str | None, typer.Option("--vote", metavar="KIND", help="evidence (the default) or majority.")
]
Budget = Annotated[
    float | None,
    typer.Option(
        "--unwanted-per-min",
        metavar="N",
        help="The budget of unwanted moves. Left out: the model's, or the paradigm's.",
    ),
]


def settings_with_vote(config: Path | None, kind: str | None, budget: float | None) -> "Settings":
    from bci_daemon.config.loading import load_settings

    return load_settings(config, {"vote.kind": kind, "vote.unwanted_per_min": budget})
