"""`bci use`, `bci people` and `bci history`."""

import json
from collections.abc import Iterable
from pathlib import Path
from typing import Annotated, Any

import typer

from bci_daemon.cli.options import ConfigFlag, JsonFlag
from bci_daemon.errors import UserError
from bci_daemon.service.control_client import LOAD_LIMIT_S, NoDaemon, ask
from bci_daemon.service.status_text import gate_line
from bci_daemon.text import printable

_Name = Annotated[str, typer.Argument(metavar="[PERSON]", show_default=False)]


def use(
    name: _Name = "",
    clear: Annotated[bool, typer.Option("--clear", help="Leave it to the config again.")] = False,
    config: ConfigFlag = None,
) -> None:
    """Say who drives, with their own model and tuning. It lasts, and a change disarms the car."""
    if bool(name) == clear:
        raise UserError("Give either a name or --clear", "`bci people` lists the names.")
    try:
        answer = ask("people", timeout_s=2 * LOAD_LIMIT_S, action="use", person=name)
    except NoDaemon:
        from bci_daemon.cli.stores import reach_stores, stores_with

        askers = stores_with(name, config) if name else reach_stores(config)
        chosen, *_ = [asker(action="use", person=name) for asker in askers]
        who = _who(chosen["person"], chosen["model"]) if name else "The config says who drives"
        _show([f"{who}, once the daemon starts."])
        _show([f"warning: {chosen['notice']}"] if chosen["notice"] else [])
        return
    status = answer["status"]
    _show([f"{_who(status['person'], status['model'] and status['model']['path'])}."])
    _show(["The last person's call for help was ended. See to them."] * answer["ended_call"])
    _show([gate_line(status), *(f"warning: {warning}" for warning in status["warnings"])])


def people(
    name: _Name = "",
    model: Annotated[
        str | None, typer.Option(metavar="NAME", help="Choose this model of theirs, or `none`.")
    ] = None,
    leave_out: Annotated[
        str | None, typer.Option(metavar="SITTING", help="Keep it out of later training.")
    ] = None,
    bring_back: Annotated[
        str | None, typer.Option(metavar="SITTING", help="Undo --leave-out.")
    ] = None,
    train: Annotated[
        bool, typer.Option("--train", help="Train on the newest sitting and all like it.")
    ] = False,
    tuning: Annotated[
        list[str] | None,
        typer.Option("--set", metavar="KEY=VALUE", help="Their own tuning. KEY= takes it back."),
    ] = None,
    config: ConfigFlag = None,
    as_json: JsonFlag = False,
) -> None:
    """Show people's sittings and models, or change one person's."""
    from bci_daemon.cli.stores import reach_stores, stores_with
    from bci_daemon.people.text import person_lines

    asked: list[tuple[object, dict[str, Any]]] = [
        (tuning, {"action": "tune", "tuning": _pairs(tuning or [])}),
        (leave_out, {"action": "leave-out", "sitting": leave_out}),
        (bring_back, {"action": "bring-back", "sitting": bring_back}),
        (train, {"action": "train"}),
        (model, {"action": "choose", "model": _model_name(model or "")}),
    ]
    changes = [request for given, request in asked if given]
    if changes and not name:
        raise UserError("Nobody is named", "Say whose it is, as in `bci people p01 --train`.")
    if name:
        askers = stores_with(name, config)
        for request in changes:
            askers[0](person=name, **request)
        shown = [asker(action="show", person=name) for asker in askers]
    else:
        listed = [(asker, asker(action="names")["names"]) for asker in reach_stores(config)]
        shown = [asker(action="show", person=each) for asker, names in listed for each in names]
    if as_json:
        print(json.dumps({"people": shown}))
    elif not shown:
        print("Nobody is stored yet. Start with `bci calibrate --person NAME`.")
    else:
        _show([line for person in shown for line in ("", *person_lines(person))][1:])


def history(
    person: Annotated[str, typer.Option(metavar="NAME", help="Left out: everyone.")] = "",
    days: Annotated[float, typer.Option(metavar="N", help="How far to look back.")] = 7,
    last: Annotated[int, typer.Option(metavar="N", help="How many events to list.")] = 50,
    config: ConfigFlag = None,
    as_json: JsonFlag = False,
) -> None:
    """Show moves with their evidence, holds, stops, calls and changes, and how time was spent."""
    from bci_daemon.cli.stores import reach_stores, stores_with
    from bci_daemon.people.text import history_lines

    askers = stores_with(person, config) if person else reach_stores(config)
    found = [asker(action="history", person=person, days=days, last=last) for asker in askers]
    # A daemon with another store than this user's usual one shares the lines that name nobody.
    events, totals = (
        list({json.dumps(item): item for each in found for item in each[key]}.values())
        for key in ("events", "totals")
    )
    events.sort(key=lambda event: event["time"])
    cut = max(len(events) - last, 0)
    earlier = cut + sum(each["earlier_events"] for each in found)
    joined = {"events": events[cut:], "earlier_events": earlier, "totals": totals}
    if as_json:
        print(json.dumps(joined))
    else:
        _show(list(history_lines(joined)) or [f"Nothing has happened in {days:g} days."])


def _pairs(texts: list[str]) -> dict[str, str]:
    parts = [text.partition("=") for text in texts]
    if not all(equals for _, equals, _ in parts):
        raise UserError("Cannot read --set", "Write it as --set vote.unwanted_per_min=0.5.")
    return {key.strip().casefold(): value.strip() for key, _, value in parts}


def _model_name(given: str) -> str:
    """The daemon does not know from which folder a path was meant."""
    if "/" in given:
        return str(Path(given).resolve())
    return "" if given == "none" else given


def _who(person: str | None, model: str | None) -> str:
    with_what = f"with {model}" if model else "without a model"
    return f"{person} is the driver, {with_what}" if person else f"Nobody is named, {with_what}"


def _show(lines: Iterable[str]) -> None:
    for line in lines:
        print(printable(line))
