"""The flags that every command which reads recordings shares."""

import sys
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from bci_daemon.errors import ConfigError, UserError
from bci_daemon.recordings.options import CONDITIONS, ReadOptions
from bci_daemon.text import printable
from bci_daemon.vocabulary import Paradigm

if TYPE_CHECKING:
    from bci_daemon.recordings.recording import Recording


def _flag(name: str, metavar: str | None, text: str) -> object:
    return typer.Option(
        name, metavar=metavar, help=text, case_sensitive=False, rich_help_panel="Reading files"
    )


@dataclass(frozen=True)
class ReadingFlags:
    """A command takes these as one parameter, under `with_flag_groups`."""

    rate: Annotated[
        float | None, _flag("--rate", "HZ", "Sampling rate, if the file states none.")
    ] = None
    unit: Annotated[
        str | None,
        _flag("--unit", "UNIT", "uV, mV, V or nV, if the file's unit is missing or wrong."),
    ] = None
    channels: Annotated[str | None, _flag("--channels", "A,B", "Load only these channels.")] = None
    columns: Annotated[
        str | None,
        _flag("--columns", "A,B", "Names of the columns, if the file has none; - skips one."),
    ] = None
    renames: Annotated[
        list[str] | None,
        _flag("--map", "OLD=NEW", "Rename events, as in T1=left,T2=right. May be repeated."),
    ] = None
    condition: Annotated[
        str | None,
        _flag("--condition", "A,B", "Use inner (the default), spoken, visualised or all words."),
    ] = None
    paradigm: Annotated[
        Paradigm | None,
        _flag("--paradigm", None, "Picks among sittings, and stands for files that name none."),
    ] = None

    def options(self) -> ReadOptions:
        return ReadOptions(
            self.rate,
            self.unit,
            comma_list(self.channels),
            comma_list(self.columns),
            _labels(self.renames),
            _conditions(self.condition),
            paradigm=self.paradigm,
        )

    def read(
        self, paths: Iterable[Path], *, needs_eeg: bool = True, mixes_manners: bool = False
    ) -> list["Recording"]:
        """Read files and folders, and tell the user what was lost, assumed or repaired.

        A command that pools nothing `mixes_manners`, unless --condition is given.
        """
        from bci_daemon.recordings.read import read_recordings

        options = replace(
            self.options(), needs_eeg=needs_eeg, mixes_manners=mixes_manners and not self.condition
        )
        try:
            recordings = read_recordings(paths, options)
        except ConfigError as error:  # a missing channel, which here no model has asked for
            raise UserError(error.cause, "Give --channels some of those.") from None
        if self.condition and (other := {r.manner for r in recordings} - {"", *options.conditions}):
            raise UserError(
                f"No sitting is {self.condition}: the words were {other.pop()}",
                "Leave --condition out.",
            )
        warn([*_grouped_warnings(recordings), *_unused_renames(recordings, options)])
        return recordings


def warn(warnings: Iterable[str]) -> None:
    for warning in warnings:
        print(printable(f"warning: {warning}"), file=sys.stderr)


def _grouped_warnings(recordings: list["Recording"]) -> Iterator[str]:
    """A remark on each of a hundred takes would bury the one that matters."""
    paths: dict[str, list[Path]] = {}
    for recording in recordings:
        for warning in recording.warnings:
            paths.setdefault(warning, []).append(recording.path)
    for warning, (first, *others) in paths.items():
        yield f"{first}{f' and {len(others):,} more' if others else ''}: {warning}"


def _unused_renames(recordings: list["Recording"], options: ReadOptions) -> Iterator[str]:
    labels = dict.fromkeys(event.label for one in recordings for event in one.events)
    unused = [old for old, new in options.labels.items() if new not in labels]
    if labels and unused:
        listed = ", ".join(label[:40] for label in list(labels)[:12])
        yield f"--map found no event called {', '.join(unused)}; there are {listed}"


def comma_list(text: str | None) -> tuple[str, ...]:
    return tuple(part.strip() for part in (text or "").split(",") if part.strip())


def _labels(renames: list[str] | None) -> dict[str, str]:
    labels = {}
    for rename in renames or ():
        # One pair may have a comma inside its label.
        for pair in comma_list(rename) if rename.count("=") > 1 else [rename]:
            old, _, new = (part.strip() for part in pair.rpartition("="))
            if not old or not new:
                raise UserError(f"--map {pair!r} is not OLD=NEW", "Write it as --map T1=left.")
            labels[old] = new
    return labels


def _conditions(text: str | None) -> tuple[str, ...]:
    names = comma_list((text or "inner").casefold().replace("visualized", "visualised"))
    if names == ("all",):
        return CONDITIONS
    if not names or not set(names) <= set(CONDITIONS):
        raise UserError(
            f"--condition {text!r} is not known", f"Choose from {', '.join(CONDITIONS)} or all."
        )
    return names
