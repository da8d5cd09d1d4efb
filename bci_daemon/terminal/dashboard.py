"""The map, beside the model's probabilities and the gate's state."""

from typing import Any

from rich.console import Group, RenderableType
from rich.panel import Panel
from rich.progress_bar import ProgressBar
from rich.table import Table
from rich.text import Text

from bci_daemon.text import printable

_GATE_STYLES = {"armed": "green", "holding": "yellow", "disarmed": "blue", "stopped": "red"}


def dashboard(title: str, floor: Text, status: dict[str, Any], footer: Text) -> RenderableType:
    """`status` is the daemon's. It fits 80 columns."""
    body = Table.grid(padding=(0, 2))
    body.add_row(floor, Group(_probabilities(status), Text(), _state(status)))
    warnings = (Text(printable(warning), "yellow") for warning in status["warnings"])
    return Panel(Group(body, footer, *warnings), title=Text(title), width=80)


def _probabilities(status: dict[str, Any]) -> Table:
    table = Table.grid(padding=(0, 1))
    for word in status["model"]["words"] if status["model"] else status["probabilities"]:
        share = status["probabilities"].get(word, 0.0)
        bar = ProgressBar(1.0, share, width=16, complete_style="cyan", finished_style="cyan")
        table.add_row(Text(f"{printable(word):<8.8}"), bar, f"{share:4.0%}")
    return table


def _state(status: dict[str, Any]) -> Table:
    table = Table.grid(padding=(0, 1))
    table.add_column(width=8, style="dim")
    table.add_column(width=21)
    if status["offer"]:
        table.add_row("on offer", Text(status["offer"], "bold"))
    table.add_row("vote", status["intent"])
    table.add_row("car", Text(status["command"], "bold"))
    table.add_row("gate", Text(status["gate"], f"bold {_GATE_STYLES[status['gate']]}"))
    table.add_row("", Text(printable(status["reason"])))
    return table
