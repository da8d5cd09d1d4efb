"""`bci train`."""

import json
import re
import shlex
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from bci_daemon.cli.options import with_flag_groups
from bci_daemon.cli.reading import ReadingFlags, comma_list, warn
from bci_daemon.cli.voting import Budget, Vote, settings_with_vote
from bci_daemon.config.loading import chosen_config, load_settings
from bci_daemon.config.schema import SignalSettings
from bci_daemon.errors import UserError
from bci_daemon.text import printable
from bci_daemon.training.cleaning.recipe import HELP as CLEAN_HELP
from bci_daemon.training.cleaning.recipe import parse_recipe
from bci_daemon.training.methods.registry import NAMES, check_name
from bci_daemon.training.options import AUTO, BEST, MethodChoice, OnnxGraph, TrainOptions

if TYPE_CHECKING:
    from bci_daemon.training.result import TrainingResult

OWN_METHODS = "a scikit-learn classifier's import path, or an .onnx file"
# Advice repeats the command without these, and adds its own.
_NOT_REPEATED = {"paths", "method", "only", "switch", "scheme", "as_json"}


def _graph_flag(metavar: str, text: str) -> object:
    return typer.Option(metavar=metavar, help=text, rich_help_panel="A ready .onnx graph as method")


@dataclass(frozen=True)
class DecodingFlags:
    """The flags that `train`, `compare` and `report` share."""

    flicker: Annotated[
        str | None, typer.Option(metavar="left=13,...", help="Each flickering light's frequency.")
    ] = None
    clean: Annotated[str | None, typer.Option(metavar="STEPS", help=CLEAN_HELP)] = None
    config: Annotated[
        Path | None,
        typer.Option(
            metavar="FILE", help="Judge the signal as this config does; else as bci.yaml does."
        ),
    ] = None

    graph_classes: Annotated[str | None, _graph_flag("A,B", "The word of each output.")] = None
    graph_bands: Annotated[str | None, _graph_flag("8-30,...", "Its input's bands, in Hz.")] = None
    graph_rate: Annotated[
        float | None, _graph_flag("HZ", "Its input's rate; else the recordings'.")
    ] = None

    def method(self, name: str) -> MethodChoice:
        """Refuses a mistyped one before any file is read."""
        if not name.casefold().endswith(".onnx"):
            check_name(name)
            return name
        try:
            edges = (re.split("[-–]", band) for band in comma_list(self.graph_bands))
            bands_hz = tuple((float(low), float(high)) for low, high in edges)
        except ValueError:
            raise UserError(
                f"Cannot read --graph-bands {self.graph_bands!r}", "Write it as 8-13,13-30."
            ) from None
        return OnnxGraph(name, comma_list(self.graph_classes), bands_hz, self.graph_rate)

    def flicker_hz(self) -> dict[str, float]:
        try:
            pairs = (pair.rsplit("=", 1) for pair in comma_list(self.flicker))
            return {word.strip(): float(hz) for word, hz in pairs}
        except ValueError:
            raise UserError(
                f"Cannot read --flicker {self.flicker!r}",
                "Write it as --flicker left=13,forward=17.",
            ) from None

    def cleaning(self) -> str:
        parse_recipe(self.clean or "")
        return self.clean or ""

    def signal(self) -> SignalSettings:
        return load_settings(chosen_config(self.config)).signal


@with_flag_groups
def train(
    context: typer.Context,
    paths: Annotated[list[Path], typer.Argument(help="Cued recordings, or folders of them.")],
    out: Annotated[Path, typer.Option(metavar="MODEL", help="The .onnx file to write.")],
    method: Annotated[
        str | None,
        typer.Option(
            metavar="M",
            help=f"{AUTO}, {', '.join(NAMES)}, {OWN_METHODS}. Left out: the paradigm's own.",
        ),
    ] = None,
    only: Annotated[str | None, typer.Option(metavar="A,B", help="Keep only these words.")] = None,
    switch: Annotated[
        str | None,
        typer.Option(
            metavar="A,B", help="Make these words one switch; commands are offered in turn."
        ),
    ] = None,
    scheme: Annotated[
        str | None,
        typer.Option(
            metavar=BEST, help="Choose the words or switch that guided steering is quickest with."
        ),
    ] = None,
    vote: Vote = None,
    budget: Budget = None,
    as_json: Annotated[bool, typer.Option("--json", help="Give the result as JSON.")] = False,
    *,
    flags: DecodingFlags,
    reading: ReadingFlags,
) -> None:
    """Train a model on cued recordings, and say whether it is fit to drive."""
    method = (method or "").strip()
    voting = settings_with_vote(None, vote, budget).vote
    options = TrainOptions(
        paradigm=reading.paradigm,
        method=(AUTO if method.casefold() == AUTO else flags.method(method)) if method else None,
        scheme=scheme and scheme.casefold(),
        flicker_hz=flags.flicker_hz(),
        only=comma_list(only),
        switch=comma_list(switch),
        clean=flags.cleaning(),
        signal=flags.signal(),
        command_line=_command_line(context),
        vote=voting.kind or TrainOptions.vote,
        unwanted_per_min=voting.unwanted_per_min,
    )
    recordings = reading.read(paths)

    from bci_daemon.training.output import shown_progress
    from bci_daemon.training.train import train_model

    with shown_progress() as progress:
        result = train_model(recordings, out, options, progress)
    warn(result.warnings)
    print(json.dumps(result.as_json()) if as_json else "\n".join(map(printable, _lines(result))))
    if result.why_not_written:
        raise UserError(
            f"No model was written: {result.why_not_written}",
            "To drive with it, export it to ONNX yourself, and give that file to --method.",
        )


def _command_line(context: typer.Context) -> str:
    words: list[Any] = ["bci", "train", *context.params["paths"]]
    for parameter in context.command.params:
        given = context.params[str(parameter.name)]
        if given is not None and parameter.name not in _NOT_REPEATED:
            for value in given if isinstance(given, list | tuple) else [given]:
                words += [parameter.opts[0], value]
    return shlex.join(map(str, words))


def _lines(result: "TrainingResult") -> Iterator[str]:
    yield from result.explanation
    words = [result.card.labels.get(word, word) for word in result.card.classes]
    first, *widths = max(map(len, ("cued", *words))), *(max(len(word), 3) + 2 for word in words)
    yield ""
    yield " " * (first + 2) + "decoded as"
    for name, row in zip(("cued", *words), (words, *result.held_out.confusion), strict=True):
        yield name.ljust(first) + "".join(map(str.rjust, map(str, row), widths))
    if result.advice:
        yield from ("", "What to try next:")
    for advice in result.advice:
        yield f"- {advice.text}"
        if advice.command:
            yield f"    {advice.command}"
    if not result.why_not_written:
        yield from ("", f"Wrote {result.path} (method: {result.card.method}).")
