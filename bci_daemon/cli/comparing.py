"""The flags and the progress display that `compare` and `report` share."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Annotated

import typer
from rich.progress import BarColumn, TextColumn, TimeElapsedColumn
from rich.progress import Progress as Bar

from bci_daemon.cli.train import parse_flicker
from bci_daemon.training.cleaning.recipe import HELP, parse_recipe
from bci_daemon.training.methods.registry import NAMES, check_name
from bci_daemon.training.options import CompareOptions, Progress, Split
from bci_daemon.training.terminal import STDERR
from bci_daemon.vocabulary import Paradigm

Paths = Annotated[
    list[Path],
    typer.Argument(metavar="PATH...", help="Files or folders. A subfolder is a person."),
]
Methods = Annotated[
    str | None,
    typer.Option(
        metavar="A,B",
        help=f"Any of {', '.join(NAMES)}, or all. By default, those that are not networks.",
    ),
]
SplitFlag = Annotated[
    Split | None,
    typer.Option(
        case_sensitive=False,
        help="What to hold out. By default, the strictest that the data allow.",
    ),
]
Clean = Annotated[str, typer.Option(metavar="STEPS", help=HELP, show_default=False)]
Flicker = Annotated[
    str | None, typer.Option(metavar="WORD=HZ,...", help="Each light's frequency, for ssvep.")
]
Jobs = Annotated[
    int | None, typer.Option(min=1, metavar="N", help="Cores to use. By default, all.")
]


def compare_options(
    methods: str | None,
    split: Split | None,
    paradigm: Paradigm | None,
    clean: str,
    flicker: str | None,
    jobs: int | None,
) -> CompareOptions:
    """Refuses a mistyped flag before any file is read."""
    flicker_hz = parse_flicker(flicker)
    names = []
    for name in filter(None, (part.strip().casefold() for part in (methods or "").split(","))):
        names += [n for n in NAMES if flicker_hz or n != "flicker"] if name == "all" else [name]
    for name in names:
        check_name(name)
    parse_recipe(clean)
    return CompareOptions(tuple(dict.fromkeys(names)), paradigm, split, clean, flicker_hz, jobs)


@contextmanager
def shown_progress() -> Iterator[Progress]:
    """A bar on a terminal, and otherwise a line for each stage."""
    columns = TextColumn("{task.description}", markup=False), BarColumn(), TimeElapsedColumn()
    with Bar(*columns, console=STDERR, transient=True, disable=not STDERR.is_terminal) as bar:
        task = bar.add_task("Reading", total=1.0)
        seen = set()

        def show(stage: str, share: float) -> None:
            if stage not in seen:
                seen.add(stage)
                bar.reset(task)
                # A stage that is over as it begins would never be seen on the bar.
                if not STDERR.is_terminal or share == 1.0:
                    STDERR.out(stage, highlight=False)
            bar.update(task, description=stage, completed=share)

        try:
            yield show
        except KeyboardInterrupt:
            STDERR.out("Interrupted. The same command resumes from here.", highlight=False)
            raise
