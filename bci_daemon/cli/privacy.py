"""`bci consent` and `bci forget`."""

import os
import sys
import textwrap
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from bci_daemon.cli.options import ConfigFlag
from bci_daemon.errors import UserError
from bci_daemon.text import counted, printable

if TYPE_CHECKING:
    from bci_daemon.recordings.people import Person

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
    from bci_daemon.recordings.people import CONSENT_TEXT, Person

    entries = [Person.named(pseudonym, store) for store in _stores(config)]
    name = entries[0].name
    if all(person.has_consented for person in entries):
        print(f"{name} has consented already. `bci forget {name}` withdraws it.")
        return
    print(textwrap.fill(CONSENT_TEXT, 80), end="\n\n", file=sys.stderr)
    if not (agreed or _answers_yes(f"Does {name} agree?")):
        raise UserError(
            f"No consent was noted, so {name} will not be recorded",
            f"Once they agree, run `bci consent {name} --yes`.",
        )
    for person in entries:
        person.note_consent()
        print(printable(f"Noted in {person.folder}."))
    print(f"`bci forget {name}` withdraws it.")


def forget(
    pseudonym: _Pseudonym,
    is_sure: Annotated[bool, typer.Option("--yes", help="Do not ask, even on a terminal.")] = False,
    config: ConfigFlag = None,
) -> None:
    """Delete a person's recordings, their models and their consent."""
    entries = find_person(pseudonym, config)
    places = [path for person in entries for path in (person.folder, *person.models_elsewhere())]
    kinds = [file.suffix for person in entries for file in person.folder.rglob("*")]
    n_models = kinds.count(".onnx") + len(places) - len(entries)
    what = (
        f"{counted(kinds.count('.xdf'), 'recording')} and {counted(n_models, 'model')} "
        f"of {entries[0].name}"
    )
    if sys.stdin.isatty() and not is_sure and not _answers_yes(f"Delete {what}, for good?"):
        raise UserError("Nothing was deleted", "Answer y, or add --yes.")
    for person in entries:
        person.forget()
    print(f"Deleted {what}, and their consent:")
    for path in places:
        print(printable(f"  {path}"))
    print("Exports, reports and copies made by hand are yours to delete.")


def find_person(pseudonym: str, config: Path | None) -> list["Person"]:
    """Their entry in each store that has one."""
    from bci_daemon.recordings.people import Person, everyone

    stores = _stores(config)
    known = [person for store in stores for person in everyone(store)]
    entries = [person for store in stores if (person := Person.named(pseudonym, store)) in known]
    if not entries:
        names = ", ".join(person.name for person in known) or "nobody"
        raise UserError(
            printable(
                f"There is no {pseudonym} in {' or '.join(map(str, stores))}; it has {names}"
            ),
            "Check the pseudonym, or give --config the file whose recording.folder has them.",
        )
    return entries


def _stores(config: Path | None) -> list[Path]:
    from bci_daemon.config.loading import chosen_config, load_settings
    from bci_daemon.recordings.people import stores

    first, *others = stores(load_settings(chosen_config(config)).recording.folder)
    closed = [store for store in others if not os.access(store, os.W_OK)]
    for store in closed:
        print(f"warning: the service keeps its own in {store}; repeat with sudo", file=sys.stderr)
    return [first, *(store for store in others if store not in closed)]


def _answers_yes(question: str) -> bool:
    print(f"{question} [y/N] ", end="", file=sys.stderr, flush=True)
    answer = sys.stdin.readline()
    if not (answer.endswith("\n") and sys.stdin.isatty()):
        print(file=sys.stderr)
    return answer.strip().casefold() in ("y", "yes")
