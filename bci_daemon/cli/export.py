"""`bci export`: recordings as a BIDS data set."""

from pathlib import Path
from typing import Annotated

import typer

from bci_daemon.cli.options import ConfigFlag, with_flag_groups
from bci_daemon.cli.reading import ReadingFlags
from bci_daemon.errors import UserError
from bci_daemon.text import printable


@with_flag_groups
def export(
    out: Annotated[Path, typer.Option("--out", metavar="FOLDER", help="A new folder to write.")],
    paths: Annotated[list[Path] | None, typer.Argument(help="Recordings, or folders.")] = None,
    person: Annotated[
        str | None, typer.Option(metavar="NAME", help="All that bci recorded of this person.")
    ] = None,
    config: ConfigFlag = None,
    *,
    reading: ReadingFlags,
) -> None:
    """Write recordings as a BIDS data set, to share or to analyse elsewhere."""
    from bci_daemon.cli.stores import find_person
    from bci_daemon.recordings.export import check_destination, write_bids

    if not paths and not person:
        raise UserError("There is nothing to export", "Give recordings, or --person NAME.")
    sources = list(paths or ())
    for entry in find_person(person, config) if person else ():
        sources += entry.recordings("calibration") + entry.recordings("drive")
    if not sources:
        raise UserError(f"Nothing has been recorded of {person}", "Start with `bci calibrate`.")
    check_destination(out)
    recordings = reading.read(sources, mixes_manners=True)
    for recording, file in zip(recordings, write_bids(recordings, out), strict=True):
        print(printable(f"{recording.path} -> {out / file.relative_to(out.resolve())}"))
