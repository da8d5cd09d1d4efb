"""`bci consent` and `bci forget`."""

import shlex
import sys
import textwrap
from typing import Annotated

import typer

from bci_daemon.cli.options import ConfigFlag
from bci_daemon.errors import UserError
from bci_daemon.folders import SYSTEM_CONFIG
from bci_daemon.text import counted, printable

_Pseudonym = Annotated[
    str, typer.Argument(metavar="PERSON", help="A pseudonym such as p01, not a real name.")
]


def consent(
    pseudonym: _Pseudonym,
    agreed: Annotated[
        bool, typer.Option("--yes", help="They have heard the text, and agreed in their own way.")
    ] = False,
    config: ConfigFlag = None,
) -> None:
    """Ask a person whether they may be recorded, and note their answer."""
    from bci_daemon.cli.stores import reach_stores
    from bci_daemon.recordings.people import CONSENT_TEXT

    askers = reach_stores(config)
    entries = [asker(action="has-consented", person=pseudonym) for asker in askers]
    name = entries[0]["name"]
    withdrawal = f"`bci forget {shlex.quote(name)}` withdraws it."
    if all(entry["consented"] for entry in entries):
        print(f"{name} has consented already. {withdrawal}")
        return
    print(textwrap.fill(CONSENT_TEXT, 80), end="\n\n", file=sys.stderr)
    if not (agreed or _answers_yes(f"Does {name} agree?")):
        raise UserError(
            f"No consent was noted, so {name} will not be recorded",
            f"Once they agree, run `bci consent {shlex.quote(name)} --yes`.",
        )
    for asker in askers:
        print(printable(f"Noted in {asker(action='consent', person=name)['folder']}."))
    print(withdrawal)


def forget(
    pseudonym: _Pseudonym,
    is_sure: Annotated[bool, typer.Option("--yes", help="Do not ask, even on a terminal.")] = False,
    config: ConfigFlag = None,
) -> None:
    """Delete a person's recordings, models, history and consent."""
    from bci_daemon.cli.stores import stores_with

    askers = stores_with(pseudonym, config)
    entries = [asker(action="holdings", person=pseudonym) for asker in askers]
    recordings, models = (sum(entry[key] for entry in entries) for key in ("recordings", "models"))
    what = (
        f"{counted(recordings, 'recording')} and {counted(models, 'model')} of {entries[0]['name']}"
    )
    if sys.stdin.isatty() and not is_sure and not _answers_yes(f"Delete {what}, for good?"):
        raise UserError("Nothing was deleted", "Answer y, or add --yes.")
    kept = {path for asker in askers for path in asker(action="forget", person=pseudonym)["kept"]}
    print(f"Deleted {what}, their history and their consent:")
    for path in (path for entry in entries for path in entry["places"]):
        print(printable(f"  {path}"))
    print("Exports, reports and copies made by hand are yours to delete.")
    if kept:
        raise UserError(
            "The service's config has copies that only root may delete",
            f"Run `sudo rm {shlex.join(sorted(kept))}`, and take them out of {SYSTEM_CONFIG}.",
        )


def _answers_yes(question: str) -> bool:
    print(f"{question} [y/N] ", end="", file=sys.stderr, flush=True)
    answer = sys.stdin.readline()
    if not (answer.endswith("\n") and sys.stdin.isatty()):
        print(file=sys.stderr)
    return answer.strip().casefold() in ("y", "yes")
