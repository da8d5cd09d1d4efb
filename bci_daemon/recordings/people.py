"""What is stored about each person: consent, recordings and models, under a pseudonym."""

import fcntl
import glob
import hashlib
import json
import os
import re
import shlex
import shutil
from collections.abc import Iterable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import dataclass
from datetime import UTC, datetime
from itertools import count
from pathlib import Path
from typing import Any, Literal, Self, get_args

from bci_daemon import folders
from bci_daemon.config.schema import check_pseudonym, name_key
from bci_daemon.errors import UserError

FORMAT_VERSION = 1
CONSENT_TEXT = (
    "This computer will record your brain signals (EEG), the cues you are shown and the commands "
    "it decodes, to train a model that you can drive with. EEG can reveal things about your "
    "health. It is stored here under a pseudonym, and sent nowhere unless the operator exports "
    "it. You may stop at any time, and have your recordings and models deleted."
)
CONSENT_FILE = "consent.json"
_LIGHTS_FILE = "lights-accepted.json"
_MODELS_FILE = "models-elsewhere.json"
_CHOSEN_FILE = "chosen-model.json"
_TUNING_FILE = "tuning.json"
_DELETED_FILE = "deleted-models.json"  # in the store itself
_STAMP = "%Y%m%dT%H%M%SZ"

Purpose = Literal["calibration", "drive", "left-out"]


@dataclass(frozen=True, slots=True)
class Person:
    folder: Path

    @classmethod
    def named(cls, pseudonym: str, store: Path | None = None) -> Self:
        """Whoever is stored under any spelling of it, or else a new person. It writes nothing.

        `store` is the setting `recording.folder`.
        """
        try:
            name = check_pseudonym(pseudonym)
        except ValueError as error:
            raise UserError(f"{pseudonym[:80]!r} will not do: {error}", "Choose another.") from None
        new = cls(_people_folder(store) / name)
        with suppress(UserError):  # whoever then uses the folder explains
            for person in [] if new.exists else everyone(store):
                if person.is_called(name):
                    return cls(person.folder)
        return new

    @property
    def name(self) -> str:
        return self.folder.name

    @property
    def exists(self) -> bool:
        return os.access(self.folder, os.F_OK)

    def is_called(self, name: str | None) -> bool:
        return name is not None and name_key(name) == name_key(self.name)

    @property
    def has_consented(self) -> bool:
        return "given" in read_note(self.folder / CONSENT_FILE)

    def note_consent(self) -> None:
        """Call this only once the person has been shown CONSENT_TEXT and has agreed."""
        if not self.has_consented:
            given = datetime.now(UTC).isoformat(timespec="seconds")
            write_note(self.folder / CONSENT_FILE, {"given": given, "text": CONSENT_TEXT})

    @property
    def has_accepted_lights(self) -> bool:
        """The warning about seizures. This never raises, and is quick enough to ask often."""
        return os.access(self.folder / _LIGHTS_FILE, os.F_OK)

    def note_lights_accepted(self) -> None:
        given = datetime.now(UTC).isoformat(timespec="seconds")
        write_note(self.folder / _LIGHTS_FILE, {"given": given})

    def require_consent(self) -> None:
        if not self.has_consented:
            raise UserError(
                f"{self.name} has not consented to being recorded",
                f"Ask them, with `bci consent {shlex.quote(self.name)}`.",
            )

    @contextmanager
    def kept_from_forgetting(self) -> Iterator[None]:
        """A lock against other threads and processes. A folder that has gone needs none."""
        with _explained(self.folder), ExitStack() as stack:
            with suppress(FileNotFoundError):
                descriptor = os.open(self.folder, os.O_RDONLY)
                stack.callback(os.close, descriptor)
                fcntl.flock(descriptor, fcntl.LOCK_EX)
            yield

    @contextmanager
    def still_consenting(self) -> Iterator[None]:
        """For writing, so that nothing which comes late brings back a person who was forgotten."""
        with self.kept_from_forgetting():
            self.require_consent()
            yield

    def recordings(self, purpose: Purpose = "calibration") -> list[Path]:
        """Oldest first."""
        return sorted((self.folder / purpose).glob("*.xdf"))

    def new_recording(self, purpose: Purpose) -> Path:
        """Create an empty, private file that nobody else has."""
        with self.still_consenting():
            return _claim(self.folder / purpose, ".xdf")

    def model_path(self, name: str) -> Path:
        """Where this person's model of that name, such as a paradigm's, is or will be."""
        with self.still_consenting():
            _make_private_folder(self.folder / "models")
        return self.folder / "models" / f"{Path(name).name}.onnx"

    def models(self) -> list[Path]:
        """Oldest first, wherever they are."""
        with _explained(self.folder):
            own = (self.folder / "models").glob("*.onnx")
            return sorted(
                [*own, *self.models_elsewhere()], key=lambda path: (made_at(path), path.stem)
            )

    @property
    def has_chosen_model(self) -> bool:
        return os.access(self.folder / _CHOSEN_FILE, os.F_OK)

    def chosen_model(self) -> Path | None:
        """Raises UserError if another model has taken its place, as `--out` can make it."""
        name = _read_texts(self.folder / _CHOSEN_FILE, "chosen").get("model")
        path = self.folder / name if name else None
        if path and os.access(path, os.R_OK) and not self.owns(path):
            raise UserError(
                f"{path} is no longer the model that was made for {self.name}",
                f"Make another with `bci people {shlex.quote(self.name)} --train`, and choose it.",
            )
        return path

    def choose_model(self, path: Path | None) -> None:
        """With None they have no model, until another is chosen."""
        if path and (path := path.resolve()).is_relative_to(self.folder.resolve()):
            path = path.relative_to(self.folder.resolve())  # so that the store can be moved
        with self.still_consenting():
            write_note(self.folder / _CHOSEN_FILE, {"chosen": {"model": str(path or "")}})

    def tuning(self) -> dict[str, str]:
        """Their own values for keys of the config, such as vote.unwanted_per_min."""
        return _read_texts(self.folder / _TUNING_FILE, "settings")

    def tune(self, tuning: dict[str, str]) -> None:
        with self.still_consenting():
            write_note(self.folder / _TUNING_FILE, {"settings": tuning})

    def move_recording(self, path: Path, purpose: Purpose) -> None:
        with self.still_consenting():
            _make_private_folder(self.folder / purpose)
            path.rename(self.folder / purpose / path.name)

    def read_note(self, name: str) -> dict[str, Any]:
        """What `write_note` stored under that name, or nothing."""
        return read_note(self.folder / f"{name}.json")

    def write_note(self, name: str, note: dict[str, Any]) -> None:
        with self.still_consenting():
            write_note(self.folder / f"{name}.json", note)

    def remove_note(self, name: str) -> None:
        with _explained(self.folder):
            (self.folder / f"{name}.json").unlink(missing_ok=True)

    def models_elsewhere(self) -> list[Path]:
        """Models made from these recordings, unless something else has taken their place."""
        with _explained(self.folder):
            return [
                path
                for path, digests in self._noted_models().items()
                if os.access(path, os.R_OK) and path.is_file() and _digest(path) in digests
            ]

    def owns(self, model: Path) -> bool:
        """Whether it was trained on their recordings. A copy of such a model counts."""
        with _explained(model):
            if model.resolve().is_relative_to(self.folder.resolve()):
                return True
            return self._has_same_as(model, (self.folder / "models").glob("*.onnx"))

    def forget(self) -> list[Path]:
        """Gives the copies that the service has of their files, if only root may delete those."""
        with self.kept_from_forgetting():
            copies, noted = self._copies_for_service(), self._noted_models()
            kept = [path for path in copies if not os.access(path.parent, os.W_OK)]
            deleted = {*self.models_elsewhere(), *copies} - {*kept}
            for path in deleted:
                path.unlink()
            for path in noted:  # what a write leaves when it is killed
                for draft in path.parent.glob(f".{glob.escape(path.name)}.{'?' * 8}"):
                    draft.unlink()
            # Cached results are keyed by content, so nothing says whose they are. The person's
            # folder goes last: it has the list that a second attempt would need.
            for folder in (folders.cache_folder(), self.folder):
                if folder.exists():
                    shutil.rmtree(folder.resolve())
            self.folder.unlink(missing_ok=True)  # what is left if it was a link
        _note_deleted(deleted, self.folder.parent.parent)
        if deleted & {*copies}:
            _note_deleted(deleted, folders.SYSTEM_STATE_FOLDER)
        return kept

    def _noted_models(self) -> dict[Path, set[str]]:
        """Each path with its checksum, and that of the model which it was to replace."""
        now, earlier = (
            _read_texts(self.folder / _MODELS_FILE, key) for key in ("models", "earlier")
        )
        if not all(name.startswith("/") and Path(name).name for name in now):
            raise _damaged(self.folder / _MODELS_FILE)
        return {Path(name): {digest, earlier.get(name, digest)} for name, digest in now.items()}

    def _note_model(self, model: Path, digest: str) -> None:
        path = self.folder / _MODELS_FILE
        now, earlier = _read_texts(path, "models"), _read_texts(path, "earlier")
        if model in self.models_elsewhere():
            earlier[str(model)] = _digest(model)
        write_note(path, {"models": now | {str(model): digest}, "earlier": earlier})

    def _has_same_as(self, file: Path, own: Iterable[Path]) -> bool:
        if not (file.is_file() and os.access(file, os.R_OK)):
            return False
        alike = [path for path in own if path.stat().st_size == file.stat().st_size]
        digests = set[str]().union(*self._noted_models().values(), map(_digest, alike))
        return bool(digests) and _digest(file) in digests

    def _copies_for_service(self) -> list[Path]:
        own = [*self.folder.glob("*/*.onnx"), *self.folder.glob("*/*.xdf")]
        files = folders.SYSTEM_CONFIG.parent.rglob("*")
        return [path for path in files if path.suffix != ".yaml" and self._has_same_as(path, own)]


def everyone(store: Path | None = None) -> list[Person]:
    folder = _people_folder(store)
    with _explained(folder):
        found = sorted(folder.iterdir()) if folder.exists() else []
        return [Person(path) for path in found if path.is_dir()]


def stores(configured: Path | None) -> list[Path]:
    """The store that was chosen, or else this user's and, where there is one, the service's."""
    own = folders.data_folder()
    is_redirected = os.environ.get("XDG_DATA_HOME") or os.environ.get("STATE_DIRECTORY")
    if configured or is_redirected or not folders.SYSTEM_STATE_FOLDER.is_dir():
        return [configured or own]
    return [own, folders.SYSTEM_STATE_FOLDER]


def owners_of(model: Path, store: Path | None) -> list[Person]:
    """Those whose recordings it was trained on. Nobody's damaged files stand in another's way."""
    owners = []
    with suppress(UserError):
        for person in everyone(store):
            with suppress(UserError):
                owners += [person] * person.owns(model)
    if not owners and os.access(model.parent.parent / CONSENT_FILE, os.F_OK):  # another store's
        return [Person.named(model.absolute().parent.parent.name, store)]
    return owners


def was_forgotten(model: Path, store: Path | None) -> bool:
    """Whether `forget` is why the file is missing. A config that names it is then no mistake."""
    if os.access(model, os.F_OK):
        return False
    model, people = Path(os.path.realpath(model)), _people_folder(store).resolve()
    if model.is_relative_to(people):
        return not os.access(model.parent, os.F_OK)
    with suppress(UserError):
        return _path_digest(model) in _read_texts(people.parent / _DELETED_FILE, "paths")
    return False


@contextmanager
def writing_model(
    model: Path, content: bytes, recordings: Iterable[Path], graph: Path | None = None
) -> Iterator[None]:
    """Write a model within this, so that forgetting anyone whom it was trained on removes it.

    It is noted before it exists, and refused if one of them was forgotten during the training.
    A ready `graph` that it is made of counts as a recording of whomever that was trained on.
    """
    model, paths = model.parent.resolve() / model.name, [path.absolute() for path in recordings]
    with ExitStack() as stack:
        homes = {path.resolve().parent.parent for path in paths}
        if graph:
            near = {None, *(home.parent.parent for home in homes if home.parent.name == "people")}
            homes |= {one.folder.resolve() for store in near for one in owners_of(graph, store)}
            homes.add(graph.resolve().parent.parent)
        people = [Person(home) for home in sorted(homes) if os.access(home / CONSENT_FILE, os.F_OK)]
        for person in people:
            stack.enter_context(person.kept_from_forgetting())
        for path in [*paths, *map(Path.resolve, paths)]:
            is_stored = path.parent.name in get_args(Purpose) and path.suffix == ".xdf"
            if is_stored and not path.exists():
                raise UserError(
                    "No model was written, as a recording was deleted during the training",
                    "Unless its person was forgotten, train again.",
                )
        for person in people:
            if not model.is_relative_to(person.folder):
                person._note_model(model, hashlib.sha256(content).hexdigest())
        yield


def made_at(path: Path) -> datetime:
    """By the time in its name, which survives copying, or else by the file's own."""
    with suppress(ValueError):
        if stamp := re.search(r"\d{8}T\d{6}Z", path.name):
            return datetime.strptime(stamp[0], _STAMP).replace(tzinfo=UTC)
    return datetime.fromtimestamp(int(path.stat().st_mtime), UTC)


def _note_deleted(models: set[Path], store: Path) -> None:
    with suppress(UserError):  # on a full disk, forgetting matters more
        if models and os.access(store, os.W_OK):
            noted = _read_texts(store / _DELETED_FILE, "paths")
            paths = noted | {_path_digest(path.resolve()): "" for path in models}
            write_note(store / _DELETED_FILE, {"paths": paths})


def _path_digest(path: Path) -> str:
    """A path may hold the name of the person."""
    return hashlib.sha256(os.fsencode(path)).hexdigest()


def _people_folder(store: Path | None) -> Path:
    return (store or folders.data_folder()).absolute() / "people"


@contextmanager
def _explained(path: Path) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        raise UserError(
            f"Cannot use {error.filename or path}: {error.strerror}",
            "Check its owner and the free space; the service's files need sudo.",
        ) from error


def _digest(path: Path) -> str:
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()


def _adopt(path: Path) -> None:
    """What root makes in the service's store must belong to the service."""
    if os.geteuid() == 0:
        owner = path.parent.stat()
        os.chown(path, owner.st_uid, owner.st_gid, follow_symlinks=False)


def _make_private_folder(folder: Path) -> None:
    if not folder.is_dir():
        _make_private_folder(folder.parent)
        folder.mkdir(mode=0o700, exist_ok=True)
        _adopt(folder)


def _claim(folder: Path, suffix: str) -> Path:
    # A Pi without a clock battery can start twice at the same time of day.
    stem = datetime.now(UTC).strftime(_STAMP)
    with _explained(folder):
        _make_private_folder(folder)
        for attempt in count(1):
            path = folder / f"{stem}-{attempt:02}{suffix}"
            try:
                path.touch(mode=0o600, exist_ok=False)
            except FileExistsError:
                continue
            _adopt(path)
            break
    return path


def read_note(path: Path) -> dict[str, Any]:
    with _explained(path):
        if not path.exists():
            return {}
        try:
            note = json.loads(path.read_bytes())
            is_newer = note["version"] > FORMAT_VERSION
        except (ValueError, KeyError, TypeError, RecursionError):
            raise _damaged(path) from None
    if is_newer:
        raise UserError(f"{path} was written by a newer bci", "Upgrade bci.")
    return note


def _read_texts(path: Path, key: str) -> dict[str, str]:
    """A table of texts within a note."""
    table = read_note(path).get(key, {})
    if not isinstance(table, dict) or not all(map(_is_text, [*table, *table.values()])):
        raise _damaged(path)
    return table


def _is_text(value: object) -> bool:
    """Such as the system could take for a path."""
    with suppress(UnicodeError):
        return isinstance(value, str) and b"\0" not in os.fsencode(value)
    return False


def _damaged(path: Path) -> UserError:
    lost = " It names their models in other folders, which are then yours to delete."
    cure = "Delete it and try again." + lost * (path.name == _MODELS_FILE)
    return UserError(f"{path} is damaged", cure)


def write_note(path: Path, note: dict[str, Any]) -> None:
    draft = _claim(path.parent, ".draft")
    with _explained(path):
        try:
            draft.write_text(json.dumps({"version": FORMAT_VERSION, **note}, indent=2) + "\n")
            draft.replace(path)
        finally:
            draft.unlink(missing_ok=True)
