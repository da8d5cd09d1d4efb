"""`bci compare`, whose flags `bci report` shares."""

import json
import sys
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer
from rich import box
from rich.console import Console
from rich.table import Table
from rich.text import Text

from bci_daemon.cli.options import JsonFlag, with_flag_groups
from bci_daemon.cli.reading import ReadingFlags, comma_list
from bci_daemon.cli.train import DecodingFlags, warn
from bci_daemon.text import printable
from bci_daemon.training.methods.registry import NAMES, check_name
from bci_daemon.training.options import CompareOptions, Split
from bci_daemon.training.terminal import shown_progress

if TYPE_CHECKING:
    from bci_daemon.training.compare import Comparison

Paths = Annotated[
    list[Path],
    typer.Argument(metavar="PATH...", help="Files or folders. A subfolder is a person."),
]


@dataclass(frozen=True)
class CompareFlags(DecodingFlags):
    methods: Annotated[
        str | None,
        typer.Option(
            metavar="A,B",
            help=f"Any of {', '.join(NAMES)}, or all. By default, those that are not networks.",
        ),
    ] = None
    split: Annotated[
        Split | None,
        typer.Option(
            case_sensitive=False,
            help="What to hold out. By default, the strictest that the data allow.",
        ),
    ] = None
    jobs: Annotated[
        int | None, typer.Option(min=1, metavar="N", help="Cores to use. By default, all.")
    ] = None

    def options(self, reading: ReadingFlags) -> CompareOptions:
        """Refuses a mistyped flag before any file is read."""
        flicker_hz = self.flicker_hz()
        every = [name for name in NAMES if flicker_hz or name != "flicker"]
        names = []
        for name in map(str.casefold, comma_list(self.methods)):
            names += every if name == "all" else [name]
        for name in names:
            check_name(name)
        return CompareOptions(
            methods=tuple(dict.fromkeys(names)),
            paradigm=reading.paradigm,
            split=self.split,
            clean=self.cleaning(),
            flicker_hz=flicker_hz,
            jobs=self.jobs,
            signal=self.signal(),
        )


@with_flag_groups
def compare(
    paths: Paths, flags: CompareFlags, reading: ReadingFlags, as_json: JsonFlag = False
) -> None:
    """Find out which method, if any, tells the words in recordings apart."""
    options = flags.options(reading)
    recordings = reading.read(paths)
    with shown_progress(resumes=True) as progress:
        from bci_daemon.training.compare import compare_methods

        comparison = compare_methods(recordings, options, progress)
    warn(comparison.warnings)
    if as_json:
        print(comparison.setting, file=sys.stderr)
        print(json.dumps(comparison.as_json(), indent=2))
    else:
        _show(comparison)


def _table(headings: list[str], rows: list[list[str]]) -> Table:
    table = Table(box=box.SIMPLE_HEAD, pad_edge=False, collapse_padding=True)
    for at, heading in enumerate(headings):
        table.add_column(
            Text(printable(heading)), justify="right" if at else "left", overflow="fold"
        )
    for row in rows:
        table.add_row(*(Text(printable(cell)) for cell in row))
    return table


def _show(comparison: "Comparison") -> None:
    console = Console(markup=False, highlight=False)
    console.print(comparison.setting)
    for figures in comparison.tables():
        console.print(_table(list(figures[0]), [list(row.values()) for row in figures]))
    words, best = comparison.splitter.design.words, comparison.best
    rows = [[word, *map(str, row)] for word, row in zip(words, best.confusion, strict=True)]
    console.print(f"What {best.method} took each word for:")
    console.print(_table(["cued", *words], rows))
    console.print(comparison.verdict, style="bold")
    console.print(comparison.advice)
