"""`bci report`."""

import os
from dataclasses import replace
from pathlib import Path
from typing import Annotated

import typer

from bci_daemon.cli.compare import CompareFlags, Paths
from bci_daemon.cli.options import with_flag_groups
from bci_daemon.cli.reading import ReadingFlags
from bci_daemon.cli.train import warn
from bci_daemon.errors import UserError
from bci_daemon.text import printable
from bci_daemon.training.terminal import shown_progress


@with_flag_groups
def report(
    paths: Paths,
    flags: CompareFlags,
    reading: ReadingFlags,
    out: Annotated[Path, typer.Option(metavar="FILE", help="The page to write.")] = Path(
        "report.html"
    ),
) -> None:
    """Write one HTML page of figures about recordings, with the comparison against chance."""
    options = flags.options(reading)
    _check_target(out)
    compared = reading.options().conditions
    # The figures set the conditions side by side; only the comparison keeps to the inner one.
    recordings = replace(reading, condition=reading.condition or "all").read(paths)
    with shown_progress(resumes=True) as progress:
        from bci_daemon.training.report.page import write_report

        warnings = write_report(recordings, compared, options, out, progress)
    warn(warnings)
    print(printable(str(out)))


def _check_target(out: Path) -> None:
    """Before the work, which can be long."""
    if out.is_dir() or (out.exists() and out.suffix.casefold() not in (".html", ".htm")):
        raise UserError(
            f"{out} exists and is not an HTML page", "Give --out a name that ends in .html."
        )
    if not (out.parent.is_dir() and os.access(out.parent, os.W_OK)):
        raise UserError(
            f"The folder {out.parent} does not exist or cannot be written to",
            "Create it, or give --out another place.",
        )
