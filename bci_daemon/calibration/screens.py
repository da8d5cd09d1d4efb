"""A calibration as a terminal shows it."""

import math
from collections.abc import Iterator
from typing import Any

from rich.align import Align
from rich.console import Group, RenderableType
from rich.layout import Layout
from rich.padding import Padding
from rich.panel import Panel
from rich.progress_bar import ProgressBar
from rich.table import Table
from rich.text import Text

from bci_daemon.terminal.keys import ARROWS
from bci_daemon.text import printable

View = dict[str, Any]

_TRIANGLES = {"forward": "▲", "backward": "▼", "left": "◀", "right": "▶"}
_PICTURES = {
    "rest": ("Rest", "dim"),
    "wait": ("…", "bold"),
    "circle": ("●", "bold white"),
    "blue-circle": ("●", "bold blue"),
    "question": ("?", "bold"),
}
_KEYS = "p pause and resume   r repeat this trial   f finish and train   q quit"


def introduction(plan: View) -> str:
    words = ", ".join(_named(command, word) for command, word in plan["words"].items())
    who = f"{plan['person']} (simulated EEG)" if plan["simulated"] else plan["person"]
    lamps = ", ".join(f"{command} {hz:g} Hz" for command, hz in plan["flicker_hz"].items())
    length = f"{plan['trials']} trials in about {_minutes(plan['seconds'])}"
    lines = [f"Calibrating {who} for {plan['paradigm']}: {length}.", f"Cues: {lamps or words}."]
    return "\n".join(map(printable, [*lines, plan["briefing"]]))


def standstill(view: View) -> list[str]:
    """A heading and its details, for when no cue is on show."""
    note = [_sentence(view["note"])] if view["note"] else []
    if view["stage"] == "paused":
        return ["Paused", *note, "Press p to go on."]
    if view["stage"] == "checking":
        trouble = _sentence(view["trouble"] or "the signal is good")
        return ["Checking the signal", *note, trouble, *view["advice"]]
    return ["Training", "This takes up to a minute."]


def full_screen(view: View) -> RenderableType:
    if cue := view["cue"]:
        sign, style = _picture(cue)
        lines = [cue["hint"], _answers(view["plan"]) if cue["picture"] == "question" else ""]
    else:
        (sign, *lines), style = standstill(view), "bold"
    middle = Group(
        Align.center(Padding(Text(printable(sign)), (1, 6), style=style, expand=False)),
        Text(),
        *(Text(printable(line), justify="center") for line in lines),
    )
    plan = view["plan"]
    left = "" if view["remaining_s"] is None else f", {_minutes(view['remaining_s'])} left"
    footer = Table.grid(expand=True)
    footer.add_row(ProgressBar(plan["trials"], view["kept"], complete_style="cyan"))
    footer.add_row(f"{view['kept']} of {plan['trials']} trials, {view['spoiled']} spoiled{left}")
    footer.add_row(_KEYS, style="dim")
    title = f"{plan['person']}: {plan['paradigm']}{', simulated EEG' if plan['simulated'] else ''}"
    layout = Layout()
    layout.split_column(
        Layout(Panel(Align(middle, "center", vertical="middle"), title=Text(title))),
        Layout(footer, size=3),
    )
    return layout


def one_line(view: View) -> str:
    """For output that is no terminal."""
    if not (cue := view["cue"]):
        heading, *details = standstill(view)
        return printable(" ".join([f"{heading}.", *details]))
    counter = f"{view['kept']}/{view['plan']['trials']}"
    return printable(f"{counter:>7}  {_picture(cue)[0]}  {cue['hint']}".rstrip())


def verdict(result: View, *, lasting: bool) -> Iterator[str]:
    """`lasting`: the daemon that made the model runs on."""
    sittings = "1 sitting" if result["sittings"] == 1 else f"{result['sittings']} sittings"
    simulated = " of simulated EEG" if result["simulated"] else ""
    yield f"Trained on {sittings}{simulated}. The last is {result['recording']}"
    yield from result["explanation"]
    yield from (f"Warning: {warning}" for warning in result["warnings"])
    for advice in result["advice"]:
        yield f"Next: {advice['text']}"
        if advice["command"]:
            yield f"  {advice['command']}"
    yield f"Model: {result['model']}"
    if not lasting:
        yield "Try it with `bci practice --model` and that path."
    elif result["not_in_use"]:
        yield f"The daemon does not use it: {result['not_in_use']}"
    else:
        yield "The daemon uses it until it restarts or reloads; `bci arm` lets it drive."
    aim = "drive with it from now on" if result["fit"] else "keep it for the simulated car"
    yield f"To {aim}, put this line in your config:"
    yield f"  model: {result['model']}"


def answer_for(key: str, plan: View) -> str | None:
    """The command that a key answers a question with."""
    numbered = {str(number): command for number, command in enumerate(plan["words"], 1)}
    return key if key in plan["words"] else numbered.get(key)


def _answers(plan: View) -> str:
    words = enumerate(plan["words"].items(), 1)
    return "   ".join(f"{ARROWS.get(command, n)} {word}" for n, (command, word) in words)


def _picture(cue: View) -> tuple[str, str]:
    if cue["picture"] == "word":
        return _named(cue["command"], cue["word"]), "bold reverse"
    if cue["picture"] == "triangle":
        return _TRIANGLES.get(cue["command"]) or cue["word"], "bold white"
    return _PICTURES[cue["picture"]]


def _named(command: str, word: str) -> str:
    """Few terminals join Arabic letters, so the command stands beside a foreign word."""
    return word if word == command else f"{word} ({command})"


def _minutes(seconds: float) -> str:
    return f"{max(1, math.ceil(seconds / 60))} min"


def _sentence(text: str) -> str:
    return f"{text[:1].upper()}{text[1:].rstrip('.')}."
