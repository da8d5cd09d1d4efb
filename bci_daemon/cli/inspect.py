"""`bci inspect`: what was read from a recording, a folder of them, or a model."""

import json
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from bci_daemon.cli.options import JsonFlag, with_flag_groups
from bci_daemon.cli.reading import ReadingFlags
from bci_daemon.text import counted, percent, printable
from bci_daemon.vocabulary import FLASH, KEYS, command_for, word_for

if TYPE_CHECKING:
    from rich.padding import Padding

_LISTED_LABELS = 30


@with_flag_groups
def inspect(
    path: Annotated[Path, typer.Argument(help="A recording, a folder of them, or a model.")],
    as_json: JsonFlag = False,
    *,
    reading: ReadingFlags,
) -> None:
    """Show a recording's rate, channels, signal size and events, or a model's words and verdict."""
    if path.suffix.casefold() == ".onnx" and not path.is_dir():
        summary = _model_summary(path)
        print(json.dumps(summary) if as_json else "\n".join(map(printable, _model_lines(summary))))
        return
    from bci_daemon.recordings.summary import summarise

    summary = summarise(reading.read([path], needs_eeg=False, mixes_manners=True))
    if as_json:
        print(json.dumps(summary, allow_nan=False))
    else:
        _show(path, summary)


def _model_summary(path: Path) -> dict[str, Any]:
    """Under the keys of `bci train --json`, where that has them."""
    from bci_daemon.config.schema import VoteSettings
    from bci_daemon.model_file import load_model

    model = load_model(path)
    card, held_out = model.card, model.card.held_out
    why_unfit = model.why_unfit(VoteSettings())
    named = {"paradigm", "method", "cleaning", "classes", "commands", "flicker_hz", "simulated"}
    return {
        "model": str(path),
        "fit": why_unfit is None,
        "why_unfit": why_unfit,
        **card.model_dump(mode="json", include=named),
        "manner": card.manner or None,
        "words": [card.labels.get(word, word) for word in card.classes],
        "channels": list(card.signal.channels),
        "rate_hz": card.signal.rate_hz,
        "window_s": card.signal.window_s,
        "vote": card.vote.kind,
        "budget_per_min": card.vote.unwanted_per_min,
        **(held_out.model_dump(mode="json", exclude={"figures"}) if held_out else {}),
        **(held_out.figures.model_dump() if held_out else {}),
    }


def _model_lines(summary: dict[str, Any]) -> Iterator[str]:
    words = []
    named = zip(summary["classes"], summary["words"], summary["commands"], strict=True)
    for name, word, command in named:
        light_hz = summary["flicker_hz"].get(name)
        notes = [command] * (command != word) + ([f"{light_hz:g} Hz"] if light_hz else [])
        words.append(f"{word} ({', '.join(notes)})" if notes else word)
    verdict = "fit to drive" if summary["fit"] else f"not fit to drive: {summary['why_unfit']}"
    facts = {
        "Verdict": verdict + "; trained on simulated EEG" * summary["simulated"],
        "Paradigm": _task(summary),
        "Method": ", after ".join(filter(None, (summary["method"], summary["cleaning"]))),
        "Words": ", ".join(words),
        "Signal": f"{', '.join(summary['channels'])} at {summary['rate_hz']:g} Hz, "
        f"in windows of {summary['window_s']:.3g} s",
        "Vote": f"{summary['vote']}, with a budget of {summary['budget_per_min']:g} a minute",
    }
    if "split" in summary:
        from bci_daemon.pipeline.decoding.card import Figures
        from bci_daemon.training.result import describe

        facts["Accuracy"] = (
            f"{percent(summary['balanced_accuracy'])}, where guessing gives "
            f"{percent(summary['chance'])} (p = {summary['p_value']:.2g}; {summary['split']})"
        )
        facts["Control"] = describe(Figures.model_validate(summary))
    yield summary["model"]
    yield from (f"{name:<9} {text}" for name, text in facts.items() if text)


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

    def command(label: str) -> str:
        is_key = FLASH + word_for(label) in durations_s and word_for(label) in KEYS
        return word_for(label) if is_key else command_for(label) or ""

    return [
        (
            printable(label)[:60],
            str(len(all_s)),
            _length(usual_s) if (usual_s := sorted(all_s)[len(all_s) // 2]) else "a moment",
            command(label),
        )
        for label, all_s in sorted(durations_s.items(), key=lambda item: not command(item[0]))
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
