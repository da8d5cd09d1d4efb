"""`bci export`: recordings as a BIDS data set."""

from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from bci_daemon.cli.options import ConfigFlag, with_flag_groups
from bci_daemon.cli.reading import ReadingFlags
from bci_daemon.errors import UserError
from bci_daemon.text import printable
from bci_daemon.vocabulary import DEFAULT_PARADIGM

if TYPE_CHECKING:
    from bci_daemon.recordings.recording import Recording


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
    recordings = [_as_told(one, reading) for one in reading.read(sources, mixes_manners=True)]
    for recording, file in zip(recordings, write_bids(recordings, out), strict=True):
        print(printable(f"{recording.path} -> {out / file.relative_to(out.resolve())}"))


def _as_told(recording: "Recording", reading: ReadingFlags) -> "Recording":
    """--paradigm and a single --condition name the task of a file that does not."""
    conditions = {event.condition for event in recording.events} - {""}
    if not conditions and reading.condition and len(reading.options().conditions) == 1:
        conditions = set(reading.options().conditions)
    if recording.paradigm or len(conditions) > 1 or not (reading.paradigm or conditions):
        return recording
    told = {"paradigm": str(reading.paradigm or DEFAULT_PARADIGM), "manner": "".join(conditions)}
    return replace(recording, metadata={**recording.metadata, **told})
