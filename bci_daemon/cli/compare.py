"""`bci compare`, whose flags `bci report` shares."""

import csv
import io
import json
import os
import sys
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer
from rich import box
from rich.console import Console
from rich.table import Table
from rich.text import Text

from bci_daemon.cli.options import JsonFlag, with_flag_groups
from bci_daemon.cli.reading import ReadingFlags, comma_list, warn
from bci_daemon.cli.train import OWN_METHODS, DecodingFlags
from bci_daemon.errors import UserError
from bci_daemon.text import printable
from bci_daemon.training.methods.registry import NAMES, name_of
from bci_daemon.training.options import CompareOptions, Split
from bci_daemon.training.output import shown_progress, write_output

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
            help=f"Any of {', '.join(NAMES)}, all, {OWN_METHODS}. Left out: all but the networks.",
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
        for name in comma_list(self.methods):
            names += every if name.casefold() == "all" else [name_of(name)]
        return CompareOptions(
            methods=tuple(map(self.method, dict.fromkeys(names))),
            paradigm=reading.paradigm,
            split=self.split,
            clean=self.cleaning(),
            flicker_hz=flicker_hz,
            jobs=self.jobs,
            signal=self.signal(),
        )


@with_flag_groups
def compare(
    paths: Paths,
    flags: CompareFlags,
    reading: ReadingFlags,
    as_json: JsonFlag = False,
    predictions: Annotated[
        Path | None, typer.Option(metavar="FILE.csv", help="Write each trial's prediction.")
    ] = None,
) -> None:
    """Find out which method, if any, tells the words in recordings apart."""
    options = flags.options(reading)
    if predictions:
        check_output(predictions, "--predictions", "a CSV table", (".csv",))
        _check_replaceable(predictions)
    recordings = reading.read(paths)
    with shown_progress(resumes=True) as progress:
        from bci_daemon.training.compare import compare_methods

        comparison = compare_methods(recordings, options, progress)
    warn(comparison.warnings)
    if predictions:
        write_output(_as_csv(comparison.predictions()), predictions)
    if as_json:
        print(comparison.setting, file=sys.stderr)
        print(json.dumps(comparison.as_json(), indent=2))
    else:
        _show(comparison)


def check_output(out: Path, flag: str, kind: str, suffixes: tuple[str, ...]) -> None:
    """Before the work, which can be long."""
    if out.exists() and not (out.is_file() and out.suffix.casefold() in suffixes):
        raise UserError(
            f"{out} exists and is not {kind}", f"Give {flag} a name that ends in {suffixes[0]}."
        )
    if not (out.parent.is_dir() and os.access(out.parent, os.W_OK)):
        raise UserError(
            f"The folder {out.parent} does not exist or cannot be written to",
            f"Create it, or give {flag} another place.",
        )


def _check_replaceable(table: Path) -> None:
    """A recording may be a CSV file too."""
    if table.exists() and table.stat().st_size:
        with table.open(encoding="utf-8-sig", errors="replace") as file:
            if not file.readline(100).startswith("method,person,"):
                raise UserError(
                    f"{table} exists and holds no predictions", "Give --predictions another name."
                )


def _as_csv(rows: list[dict[str, Any]]) -> bytes:
    from bci_daemon.recordings.sidecars import as_cell

    def as_text(cell: object) -> object:
        return as_cell(cell) if isinstance(cell, str) else cell

    text = io.StringIO()
    csv.writer(text).writerows([rows[0], *(map(as_text, row.values()) for row in rows)])
    return text.getvalue().encode(errors="replace")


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
    people = comparison.people_table()
    for figures in (*comparison.tables(), *[people] * (len(people) > 1)):
        console.print(_table(list(figures[0]), [list(row.values()) for row in figures]))
    words, best = comparison.splitter.design.words, comparison.best
    rows = [[word, *map(str, row)] for word, row in zip(words, best.confusion, strict=True)]
    console.print(f"What {best.method} took each word for:")
    console.print(_table(["cued", *words], rows))
    console.print(comparison.verdict, style="bold")
    console.print(comparison.advice)
