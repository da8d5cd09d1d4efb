"""`bci compare`"""

import json
import sys
from typing import TYPE_CHECKING

from rich import box
from rich.console import Console
from rich.table import Table
from rich.text import Text

from bci_daemon.cli import comparing
from bci_daemon.cli.options import JsonFlag, with_flag_groups
from bci_daemon.cli.reading import ReadingFlags
from bci_daemon.text import printable

if TYPE_CHECKING:
    from bci_daemon.training.compare import Comparison


@with_flag_groups
def compare(
    paths: comparing.Paths,
    methods: comparing.Methods = None,
    split: comparing.SplitFlag = None,
    clean: comparing.Clean = "",
    flicker: comparing.Flicker = None,
    jobs: comparing.Jobs = None,
    as_json: JsonFlag = False,
    *,
    reading: ReadingFlags,
) -> None:
    """Find out which method, if any, tells the words in recordings apart."""
    options = comparing.compare_options(methods, split, reading.paradigm, clean, flicker, jobs)
    recordings = reading.read(paths)
    with comparing.shown_progress() as progress:
        from bci_daemon.training.compare import compare_methods

        comparison = compare_methods(recordings, options, progress)
    for warning in comparison.warnings:
        print(printable(f"warning: {warning}"), file=sys.stderr)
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
