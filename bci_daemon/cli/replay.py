"""`bci replay`."""

import json
import sys
from pathlib import Path
from typing import Annotated, Any

import typer

from bci_daemon.cli.options import with_flag_groups
from bci_daemon.cli.reading import ReadingFlags, warn
from bci_daemon.cli.voting import Budget, Vote, settings_with_vote
from bci_daemon.errors import UserError
from bci_daemon.text import printable
from bci_daemon.vocabulary import FLASH


@with_flag_groups
def replay(
    file: Annotated[Path, typer.Argument(help="A recording; it needs no cues.")],
    model_path: Annotated[
        Path, typer.Option("--model", metavar="MODEL", help="The .onnx file from `bci train`.")
    ],
    config: Annotated[
        Path | None,
        typer.Option(metavar="FILE", help="Take the signal, vote and steering settings from here."),
    ] = None,
    vote: Vote = None,
    budget: Budget = None,
    as_json: Annotated[bool, typer.Option("--json", help="One JSON object a line.")] = False,
    *,
    reading: ReadingFlags,
) -> None:
    """Run a recording through the armed pipeline at full speed, and show what the car would do."""
    from bci_daemon.model_file import load_model
    from bci_daemon.training.replaying import changes, replay_recording, summary, time_held

    settings = settings_with_vote(config, vote, budget)
    model = load_model(model_path)
    recordings = reading.read([file], mixes_manners=True)
    if len(recordings) != 1:
        raise UserError(f"{file} holds {len(recordings)} recordings", "Name one of them.")
    if why_unfit := model.why_unfit(settings.vote):
        warn([f"the model is not fit: {why_unfit}"])
    if model.card.flashes and not recordings[0].flashes:
        warn([f"the model reads flashing keys, and {file} has no events such as {FLASH}left"])
    lines = []
    for line in changes(replay_recording(recordings[0], model, settings)):
        print(json.dumps(line) if as_json else printable(_readable(**line)))
        lines.append(line)
    for sentence in time_held(lines, recordings[0].duration_s):
        print(printable(sentence), file=sys.stderr)
    for sentence in summary(lines, recordings[0], model.card):
        print(sentence, file=sys.stderr)


def _readable(t: float, reason: str = "", reason_kind: str = "", **change: Any) -> str:
    ((what, value),) = change.items()
    return f"{t:8.1f} s  {what:8} {value}{f' ({reason})' if reason else ''}"
