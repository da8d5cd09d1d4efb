"""The daemon's status as lines for a terminal."""

from collections.abc import Iterator
from typing import Any

from bci_daemon.text import printable


def gate_line(status: dict[str, Any]) -> str:
    return printable(": ".join(filter(None, (status["gate"], status["reason"]))))


def status_lines(status: dict[str, Any]) -> Iterator[str]:
    car, model, call = status["car"], status["model"], status.get("call")
    rows = [
        *([("HELP", f"{call['text']}; `bci answer` ends the call")] if call else []),
        ("gate", gate_line(status)),
        *([("cure", status["cure"])] if status.get("cure") else []),
        *([("menu", ", ".join(map(_menu_item, status["menu"])))] if status.get("menu") else []),
        ("command", f"{status['command']} (the vote says {status['intent']})"),
        ("headset", ", ".join(_headset_facts(status["headset"]))),
        ("car", f"{car['device']}, {'connected' if car['connected'] else 'not connected'}"),
        ("person", status.get("person") or "nobody is named"),
        ("model", f"{model['path']}, {'fit' if model['fit'] else 'NOT FIT'}" if model else "none"),
        *(("warning", warning) for warning in status["warnings"]),
    ]
    return (f"{name:<8} {printable(text)}" for name, text in rows)


def _menu_item(item: dict[str, Any]) -> str:
    return f"{item['name']} (think {item['think']})" if item["think"] else item["name"]


def _headset_facts(headset: dict[str, Any]) -> Iterator[str]:
    if not headset["connected"]:
        yield f"{headset['device']}, not connected: {headset['trouble']}"
        return
    yield f"{headset['name']}, {headset['rate_hz']:g} Hz"
    for figure in ("battery", "contact"):
        if (percent := headset[f"{figure}_percent"]) is not None:
            yield f"{figure} {percent:.0f} %"
    yield f"{headset['lost_samples']} samples lost"
    if headset["trouble"]:
        yield headset["trouble"]
