"""`bci inspect`: what was read from a file or folder."""

import json
from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from bci_daemon.cli.options import JsonFlag, with_flag_groups
from bci_daemon.cli.reading import ReadingFlags
from bci_daemon.text import counted, printable
from bci_daemon.vocabulary import command_for

if TYPE_CHECKING:
    from rich.padding import Padding

_LISTED_LABELS = 30


@with_flag_groups
def inspect(
    path: Annotated[Path, typer.Argument(help="A recording, or a folder of them.")],
    as_json: JsonFlag = False,
    *,
    reading: ReadingFlags,
) -> None:
    """Show what is read from a recording: rate, channels, signal size and events."""
    from bci_daemon.recordings.summary import summarise

    summary = summarise(reading.read([path], needs_eeg=False, mixes_manners=True))
    if as_json:
        print(json.dumps(summary, allow_nan=False))
    else:
        _show(path, summary)


def _show(path: Path, summary: dict[str, Any]) -> None:
    from rich.columns import Columns
    from rich.console import Console

    console = Console(markup=False, highlight=False, emoji=False)
    console.print(printable(str(path)), style="bold", soft_wrap=True)
    console.print(printable(_overview(summary)))
    if parts := summary.get("recordings"):
        console.print(
            _table(
                ("Recording", "Person", "Sitting", "Paradigm", "Length", "Events"),
                [
                    (
                        _within(part["path"], path),
                        part["person"],
                        part["sitting"],
                        _task(part),
                        _length(part["duration_s"]),
                        str(len(part["events"])),
                    )
                    for part in parts
                ],
            )
        )
    if summary["channels"]:
        console.print("\nStandard deviation in µV, unfiltered", style="bold")
        width = max(map(len, summary["channels"]))
        cells = [
            f"{printable(name):<{width}} {'none' if sd_uv is None else f'{sd_uv:,.1f}':>9}"
            for name, sd_uv in zip(summary["channels"], summary["sd_uv"], strict=True)
        ]
        console.print(Columns([console.render_str(cell) for cell in cells], padding=(0, 4)))
    if summary["auxiliary"]:
        console.print(printable(f"Kept for cleaning only: {', '.join(summary['auxiliary'])}"))
    rows = _event_rows(summary["events"])
    if rows:
        console.print(_table(("Event", "Count", "Usual length", "Command"), rows[:_LISTED_LABELS]))
    if len(rows) > _LISTED_LABELS:
        console.print(f"and {len(rows) - _LISTED_LABELS:,} more labels; --json lists all")
    if not rows:
        console.print(
            "\nNo events: it can be replayed, but training needs cues. Call a column `label` "
            "with --columns, or make the file one take with --map NAME=left."
        )
    elif not any(command for *_, command in rows):
        console.print("\nNo event names a command. Give them meanings with --map OLD=left.")


def _overview(summary: dict[str, Any]) -> str:
    is_set = "recordings" in summary
    facts = [
        counted(len(summary["recordings"]), "recording") if is_set else "",
        counted(len(summary["channels"]), "EEG channel") + (" in common" if is_set else ""),
        f"{summary['rate_hz']:g} Hz" if summary["rate_hz"] else "several rates",
        f"{_length(summary['duration_s'])} ({counted(summary['samples'], 'sample')})",
        counted(len(summary["gaps"]), "gap") if summary["gaps"] else "",
        "" if is_set else _task(summary),
        "simulated EEG" if summary["simulated"] else "",
    ]
    return ", ".join(filter(None, facts))


def _task(part: dict[str, Any]) -> str:
    manner = f"({part['manner']})" if part["manner"] else ""
    return f"{part['paradigm'] or ''} {manner}".strip()


def _event_rows(events: list[dict[str, Any]]) -> list[tuple[str, ...]]:
    durations_s: dict[str, list[float]] = {}
    for event in events:
        durations_s.setdefault(event["label"], []).append(event["duration"])
    return [
        (
            printable(label)[:60],
            str(len(all_s)),
            _length(usual_s) if (usual_s := sorted(all_s)[len(all_s) // 2]) else "a moment",
            command_for(label) or "",
        )
        for label, all_s in sorted(durations_s.items(), key=lambda item: not command_for(item[0]))
    ]


def _table(headings: Sequence[str], rows: Sequence[Sequence[str]]) -> "Padding":
    from rich.padding import Padding
    from rich.table import Table

    table = Table(*headings, box=None, pad_edge=False, padding=(0, 2, 0, 0))
    for column in table.columns:
        column.overflow = "fold"
    for row in rows:
        table.add_row(*map(printable, row))
    return Padding(table, (1, 0, 0, 0), expand=False)


def _within(file: str, folder: Path) -> str:
    return str(Path(file).relative_to(folder))


def _length(seconds: float) -> str:
    minutes, rest = divmod(round(seconds), 60)
    return f"{minutes} min {rest} s" if seconds >= 120 else f"{seconds:.3g} s"
