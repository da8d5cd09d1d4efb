"""`bci consent` and `bci forget`."""

import sys
import textwrap
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from bci_daemon.cli.options import ConfigFlag
from bci_daemon.errors import UserError
from bci_daemon.text import printable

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

    person = Person.named(pseudonym, _store(config))
    if person.has_consented:
        print(f"{person.name} has consented already. `bci forget {person.name}` withdraws it.")
        return
    print(textwrap.fill(CONSENT_TEXT, 80), end="\n\n", file=sys.stderr)
    if not (agreed or _answers_yes(f"Does {person.name} agree?")):
        raise UserError(
            f"No consent was noted, so {person.name} will not be recorded",
            f"Once they agree, run `bci consent {person.name} --yes`.",
        )
    person.note_consent()
    print(f"Noted in {person.folder}. `bci forget {person.name}` withdraws it.")


def forget(
    pseudonym: _Pseudonym,
    is_sure: Annotated[bool, typer.Option("--yes", help="Do not ask, even on a terminal.")] = False,
    config: ConfigFlag = None,
) -> None:
    """Delete a person's recordings, their models and their consent."""
    from bci_daemon.recordings.draft import counted

    person = find_person(pseudonym, config)
    elsewhere = person.models_elsewhere()
    recordings = person.recordings("calibration") + person.recordings("drive")
    models = [*person.folder.rglob("*.onnx"), *elsewhere]
    what = f"{counted(len(recordings), 'recording')} and {counted(len(models), 'model')}"
    question = f"Delete {what} of {person.name}, for good?"
    if sys.stdin.isatty() and not is_sure and not _answers_yes(question):
        raise UserError("Nothing was deleted", "Answer y, or add --yes.")
    person.forget()
    print(f"Deleted {what} of {person.name}, and their consent:")
    for path in (person.folder, *elsewhere):
        print(printable(f"  {path}"))
    print("Exports, reports and copies made by hand are yours to delete.")


def find_person(pseudonym: str, config: Path | None) -> "Person":
    from bci_daemon.recordings.people import Person, everyone

    store = _store(config)
    person, known = Person.named(pseudonym, store), everyone(store)
    if person not in known:
        names = ", ".join(other.name for other in known) or "nobody"
        raise UserError(
            f"There is no {person.name} in {person.folder.parent}; it has {printable(names)}",
            "Check the pseudonym, or give --config the file whose recording.folder has them.",
        )
    return person


def _store(config: Path | None) -> Path | None:
    from bci_daemon.config.loading import chosen_config, load_settings

    return load_settings(chosen_config(config)).recording.folder


def _answers_yes(question: str) -> bool:
    print(f"{question} [y/N] ", end="", file=sys.stderr, flush=True)
    answer = sys.stdin.readline()
    if not (answer.endswith("\n") and sys.stdin.isatty()):
        print(file=sys.stderr)
    return answer.strip().casefold() in ("y", "yes")
