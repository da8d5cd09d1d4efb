"""Reaches the stores of people: the daemon's through its socket, and any other as files."""

import os
import sys
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

from bci_daemon import folders
from bci_daemon.calibration.plan import checked
from bci_daemon.config.loading import chosen_config, load_settings
from bci_daemon.errors import UserError
from bci_daemon.people.store import Request, Store
from bci_daemon.recordings.people import Person, everyone, stores
from bci_daemon.service.control_client import NoDaemon, ask
from bci_daemon.text import printable

Asker = Callable[..., dict[str, Any]]  # takes the fields of a people.store.Request

_FIRST_ANSWER_S = 20.0
_TRAINING_S = 3600.0


def reach_stores(config: Path | None) -> list[Asker]:
    """The daemon's comes first. A config that names another store leaves the daemon out."""
    settings = load_settings(chosen_config(config))
    local = [folder.resolve() for folder in stores(settings.recording.folder)]
    askers: list[Asker] = []
    served = _store_of_daemon()
    if served and (served in local or not (config and settings.recording.folder)):
        askers.append(partial(ask, "people", timeout_s=_TRAINING_S))
    if served != folders.SYSTEM_STATE_FOLDER:
        local = _open(local, "start it, or repeat with sudo")
    for folder in [each for each in local if each != served]:
        state = folder if folder == folders.SYSTEM_STATE_FOLDER else folders.state_folder()
        askers.append(partial(_ask_files, Store(settings, folder, state)))
    return askers


def stores_with(name: str, config: Path | None) -> list[Asker]:
    """Those that have this person. Raises UserError if none has."""
    wanted = Person.named(name)
    listed = [(asker, asker(action="names")) for asker in reach_stores(config)]
    if found := [asker for asker, has in listed if any(map(wanted.is_called, has["names"]))]:
        return found
    raise _not_found(wanted, {has["store"]: has["names"] for _, has in listed})


def find_person(name: str, config: Path | None) -> list[Person]:
    """Their entry in each store whose files this user may read."""
    local = _open(stores(load_settings(chosen_config(config)).recording.folder), "repeat with sudo")
    if found := [person for store in local if (person := Person.named(name, store)).exists]:
        return found
    names = {str(store): [person.name for person in everyone(store)] for store in local}
    raise _not_found(Person.named(name), names)


def _not_found(person: Person, names_by_store: dict[str, list[str]]) -> UserError:
    names = ", ".join(name for names in names_by_store.values() for name in names) or "nobody"
    return UserError(
        f"There is no {person.name} in {' or '.join(names_by_store)}; it has {names}",
        "Check the pseudonym, or give --config the file whose recording.folder has them.",
    )


def _open(local: list[Path], cure: str) -> list[Path]:
    """Without the service's, if that is closed to this user and is not the only one."""
    service = folders.SYSTEM_STATE_FOLDER
    if service in local[1:] and not _may_open(service):
        _warn(f"the service keeps its own in {service}; {cure}")
        return [folder for folder in local if folder != service]
    return local


def _may_open(store: Path) -> bool:
    """The service's helpers may write in its folder, but not look into people's."""
    people = store / "people"
    return os.access(people, os.R_OK | os.W_OK) if os.access(people, os.F_OK) else _owns(store)


def _owns(folder: Path) -> bool:
    return os.geteuid() in (0, folder.stat().st_uid)


def _store_of_daemon() -> Path | None:
    try:
        return Path(ask("people", timeout_s=_FIRST_ANSWER_S, action="names")["store"]).resolve()
    except NoDaemon:
        return None
    except UserError as error:
        _warn(f"going on without the daemon. {error}")
        return None


def _ask_files(store: Store, **fields: Any) -> dict[str, Any]:
    return store.handle(checked(Request, fields))


def _warn(text: str) -> None:
    print(printable(f"warning: {text}"), file=sys.stderr)
