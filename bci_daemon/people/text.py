"""People and their history in words, the same for a terminal and for the console."""

from collections.abc import Iterator
from datetime import datetime

from bci_daemon.people.overview import Facts
from bci_daemon.text import counted, percent


def person_lines(person: Facts) -> Iterator[str]:
    is_driving = person.get("driver") == person["name"]
    in_use = person["model_in_use"] if is_driving else person["model"]
    yield person["name"] + " (driving)" * is_driving
    for model in person["models"]:
        mark = "*" if model["path"] == in_use else " "
        yield f"{mark} model    {_day(model['date'])}  {model['name']}"
        yield f"             {verdict(model)}"
    models = {model["name"]: model for model in person["models"] if model["paradigm"]}
    for sitting in person["sittings"]:
        notes = [sitting["paradigm"] or "unreadable", *_not_inner(sitting), *sitting["words"]]
        notes += ["simulated EEG"] * sitting["simulated"] + ["LEFT OUT"] * sitting["left_out"]
        yield f"  sitting  {_day(sitting['date'])}  {sitting['name']}: {', '.join(map(str, notes))}"
        if model := models.get(sitting["model"]):
            yield f"             its model: {verdict(model)}"
    if not in_use:
        yield "  no model is chosen" if person["models"] else "  no model"
    yield from (f"  tuning   {key}={value}" for key, value in person["tuning"].items())
    yield from (f"  warning  {trouble}" for trouble in person["troubles"])


def verdict(model: Facts) -> str:
    if model["paradigm"] is None:
        return str(model["why_unfit"])
    parts = [f"{'fit' if model['fit'] else 'NOT FIT'}{' on simulated EEG' * model['simulated']}"]
    parts += _not_inner(model)
    if (right := model["balanced_accuracy"]) is not None:
        parts.append(f"{percent(right)} right (guessing {percent(model['chance'])})")
    parts.append(f"{percent((model['hit_percent'] or 0) / 100)} of cues hit")
    parts.append(f"{model['unwanted_per_min']:g} unwanted a minute")
    return ", ".join(parts)


def _not_inner(made: Facts) -> list[str]:
    """So that a figure for spoken words is not taken for one of inner speech."""
    manner = made.get("manner")  # an older daemon does not say
    return [] if manner in (None, "inner") else [f"{manner} words"]


def with_words(history: Facts) -> Facts:
    """Each event and each person's total gets a `text`."""
    return history | {
        "events": [event | {"text": _event(event)} for event in history["events"]],
        "totals": [total | {"text": _total(total)} for total in history["totals"]],
    }


def history_lines(history: Facts) -> Iterator[str]:
    if history["earlier_events"]:
        yield f"({counted(history['earlier_events'], 'earlier event')}; --last shows more)"
    for event in history["events"]:
        when = datetime.fromtimestamp(event["time"]).astimezone()
        yield f"{when:%Y-%m-%d %H:%M:%S}  {event['person'] or '-'}  {event['text']}"
    for total in history["totals"]:
        yield f"{total['person'] or 'Nobody named'}: {total['text']}"


def _event(event: Facts) -> str:
    model = f"the model {event['model']}" if event.get("model") else "no model"
    match event:
        case {"event": "command", "command": command, "evidence": dict(evidence)}:
            bars = [f"{w} {100 * p:.0f} %" for w, p in evidence.items() if isinstance(p, float)]
            heard = f"heard {event.get('intent')} (evidence: {', '.join(bars) or 'none'})"
            return f"moved {command}: {heard}, with {model}"
        case {"event": "command"}:
            return "stood still"
        case {"event": "ended", "handed_over": True}:
            return "stopped being the driver"
        case {"event": "gate", "state": state}:
            return f"{state}: {event['reason']}" if event.get("reason") else str(state)
        case {"event": "choice", "name": name}:
            return f"chose {name}"
        case {"event": "call", "reason": reason}:
            return f"CALL FOR HELP: {reason}"
        case {"event": "settings", "changed": ["person", *_], "person": None}:
            return f"nobody is named as the driver, with {model}"
        case {"event": "settings", "changed": ["person", *_]}:
            return f"became the driver, with {model}"
        case {"event": "settings", "changed": [*changed]} if changed:
            return f"settings changed ({', '.join(map(str, changed))}), with {model}"
    words = {
        "settings": "settings reloaded, unchanged",
        "started": f"the daemon started, with {model}",
        "ended": "the daemon ended",
        "answered": "the call was answered",
    }
    return words.get(event["event"], str(event["event"]))


def _total(total: Facts) -> str:
    held = [f"{kind.replace('_', ' ')} {_span(s)}" for kind, s in total["held_s"].items()]
    return (
        f"driven {_span(total['driven_s'])}, still {_span(total['still_s'])}, "
        f"parked {_span(total['parked_s'])}, held {_span(sum(total['held_s'].values()))}"
        + f" ({', '.join(held)})"
        * bool(held)
        + f"; {counted(total['moves'], 'move')}, {counted(total['stops'], 'emergency stop')}, "
        f"{counted(total['calls'], 'call')}"
    )


def _span(seconds: float) -> str:
    if seconds < 120:
        return f"{seconds:.{0 if seconds >= 10 or not seconds else 1}f} s"
    return f"{seconds / 60:.0f} min" if seconds < 7200 else f"{seconds / 3600:.1f} h"


def _day(date: str) -> str:
    return f"{datetime.fromisoformat(date).astimezone():%Y-%m-%d %H:%M}"
