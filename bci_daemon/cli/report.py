"""`bci report`."""

import shlex
import sys
from dataclasses import replace
from pathlib import Path
from typing import Annotated

import typer

from bci_daemon.cli.compare import CompareFlags, Paths, check_output
from bci_daemon.cli.options import with_flag_groups
from bci_daemon.cli.reading import ReadingFlags, warn
from bci_daemon.text import printable
from bci_daemon.training.output import shown_progress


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
    check_output(out, "--out", "an HTML page", (".html", ".htm"))
    compared = reading.options().conditions
    # The figures set the conditions side by side; only the comparison keeps to the inner one.
    recordings = replace(reading, condition=reading.condition or "all").read(paths)
    command_line = shlex.join(["bci", *sys.argv[1:]])
    with shown_progress(resumes=True) as progress:
        from bci_daemon.training.report.page import write_report

        warnings = write_report(recordings, compared, options, out, progress, command_line)
    warn(warnings)
    print(printable(str(out)))
