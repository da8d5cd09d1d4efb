"""`bci init`"""

import shlex
import sys
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from bci_daemon.assets import asset_path
from bci_daemon.cli.options import CarFlag, ModelFlag, SourceFlag
from bci_daemon.errors import UserError
from bci_daemon.setup.findings import at_terminal
from bci_daemon.text import printable

if TYPE_CHECKING:
    from bci_daemon.setup.discovery import Candidate


def init(
    config: Annotated[
        Path | None, typer.Option(metavar="FILE", help="The file to write; else bci.yaml.")
    ] = None,
    source: SourceFlag = None,
    car: CarFlag = None,
    model: ModelFlag = None,
    force: Annotated[
        bool, typer.Option("--force", help="Replace the file, and keep the old one as FILE.old.")
    ] = False,
) -> None:
    """Find the headset and the car, and write a config. What a flag names is not looked for."""
    from bci_daemon.config.loading import USUAL_CONFIG, load_settings
    from bci_daemon.setup import discovery, starter
    from bci_daemon.setup.discovery import Candidate
    from bci_daemon.sources.factory import make_source

    path = config or USUAL_CONFIG
    flags = {"source.device": source, "car.device": car, "model": model}
    kind, _, place = (load_settings(None, flags).source.device or "").partition(":")
    # From the root, because a relative path in the file would start from the file's folder.
    if kind == "replay":
        flags["source.device"] = f"replay:{Path(place).absolute()}"
    given = load_settings(None, flags)
    if given.source.device:
        make_source(given.source)
    if given.model:
        from bci_daemon.model_file import load_model

        load_model(given.model)
    replace = force or _may_replace(path)

    named = given.source.device
    headsets = [Candidate(named, "")] if named else _choose("headset", _look_for_headsets())
    cars = [Candidate(given.car.device, "")] if car else _choose("car", discovery.find_cars())
    model = given.model or discovery.find_model(path.parent)
    if model is None and headsets[0].device == cars[0].device == "sim":
        model = asset_path("models/demo.onnx")

    text = starter.starter_text(headsets, cars, model, path.parent)
    kept = starter.write_config(path, text, replace=replace)
    for name, chosen in (("headset", headsets[0]), ("car", cars[0])):
        remark = f" ({chosen.description})" if chosen.description else ""
        print(printable(f"{name:<8} {chosen.device}{remark}"))
    print(printable(f"model    {model or 'none yet; `bci calibrate` makes one'}"))
    flag = "" if path == USUAL_CONFIG else f" --config {shlex.quote(str(path))}"
    old = f", and kept the old one as {kept}" if kept else ""
    print(printable(f"Wrote {path}{old}. Next: `bci doctor{flag}`."))


def _may_replace(path: Path) -> bool:
    if not path.is_file():
        return False
    if at_terminal() and typer.confirm(f"{path} exists. Replace it?", err=True):
        return True
    raise UserError(
        f"{path} exists, and is left as it is",
        "Replace it with --force, or name another file with --config.",
    )


def _look_for_headsets() -> "list[Candidate]":
    from bci_daemon.setup.discovery import find_headsets

    print("Looking for headsets…", file=sys.stderr)
    findings = find_headsets()
    for trouble in filter(None, (found.trouble for found in findings)):
        print(printable(f"  skipped: {trouble}"), file=sys.stderr)
    return [candidate for found in findings for candidate in found.candidates]


def _choose(what: str, found: "list[Candidate]") -> "list[Candidate]":
    """All that were found, with the chosen one first."""
    from bci_daemon.setup.discovery import Candidate

    if not found:
        connect = "pair or start" if what == "headset" else "plug in"
        return [Candidate("sim", f"none was found; {connect} yours, then `bci init --force`")]
    if len(found) == 1:
        return found
    numbered = {str(number): candidate for number, candidate in enumerate(found, 1)}
    for number, candidate in numbered.items():
        print(printable(f"  {number}. {candidate.description}"), file=sys.stderr)
    if not at_terminal():
        print(f"Taking the first {what}; the others are comments in the file.", file=sys.stderr)
        return found
    answer = ""
    while answer not in numbered:
        answer = typer.prompt(f"Which is the {what}?", "1", err=True).strip()
    return [numbered.pop(answer), *numbered.values()]
