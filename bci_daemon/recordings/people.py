"""What is stored about each person: consent, recordings and models, under a pseudonym."""

import hashlib
import json
import os
import shutil
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from datetime import UTC, datetime
from itertools import count
from pathlib import Path
from typing import Any, Literal, Self

from bci_daemon import folders
from bci_daemon.config.schema import check_pseudonym
from bci_daemon.errors import UserError

FORMAT_VERSION = 1
CONSENT_TEXT = (
    "This computer will record your brain signals (EEG), the cues you are shown and the commands "
    "it decodes, to train a model that you can drive with. EEG can reveal things about your "
    "health. It is stored here under a pseudonym, and sent nowhere unless the operator exports "
    "it. You may stop at any time, and have your recordings and models deleted."
)
_CONSENT_FILE = "consent.json"
_LIGHTS_FILE = "lights-accepted.json"
_MODELS_FILE = "models-elsewhere.json"

Purpose = Literal["calibration", "drive"]


@dataclass(frozen=True, slots=True)
class Person:
    folder: Path

    @classmethod
    def named(cls, pseudonym: str, store: Path | None = None) -> Self:
        """Touches no file. `store` is the setting `recording.folder`."""
        try:
            return cls(_people_folder(store) / check_pseudonym(pseudonym))
        except ValueError as error:
            raise UserError(
                f"{pseudonym!r} will not do: {error}", "Choose one that is not a real name."
            ) from None

    @property
    def name(self) -> str:
        return self.folder.name

    @property
    def has_consented(self) -> bool:
        return "given" in _read_note(self.folder / _CONSENT_FILE)

    def note_consent(self) -> None:
        """Call this only once the person has been shown CONSENT_TEXT and has agreed."""
        if not self.has_consented:
            given = datetime.now(UTC).isoformat(timespec="seconds")
            _write_note(self.folder / _CONSENT_FILE, {"given": given, "text": CONSENT_TEXT})

    @property
    def has_accepted_lights(self) -> bool:
        """The warning about seizures. This never raises, and is quick enough to ask often."""
        return os.access(self.folder / _LIGHTS_FILE, os.F_OK)

    def note_lights_accepted(self) -> None:
        given = datetime.now(UTC).isoformat(timespec="seconds")
        _write_note(self.folder / _LIGHTS_FILE, {"given": given})

    def require_consent(self) -> None:
        if not self.has_consented:
            raise UserError(
                f"{self.name} has not consented to being recorded",
                f"Ask them, with `bci consent {self.name}`.",
            )

    def recordings(self, purpose: Purpose = "calibration") -> list[Path]:
        """Oldest first."""
        return sorted((self.folder / purpose).glob("*.xdf"))

    def new_recording(self, purpose: Purpose) -> Path:
        """Create an empty, private file that nobody else has."""
        self.require_consent()
        return _claim(self.folder / purpose, ".xdf")

    def model_path(self, name: str) -> Path:
        """Where this person's model of that name, such as a paradigm's, is or will be."""
        with _explained(self.folder):
            _make_private_folder(self.folder / "models")
        return self.folder / "models" / f"{Path(name).name}.onnx"

    def read_note(self, name: str) -> dict[str, Any]:
        """What `write_note` stored under that name, or nothing."""
        return _read_note(self.folder / f"{name}.json")

    def write_note(self, name: str, note: dict[str, Any]) -> None:
        """Needs consent, so that a late note cannot bring back a person who was forgotten."""
        self.require_consent()
        _write_note(self.folder / f"{name}.json", note)

    def remove_note(self, name: str) -> None:
        with _explained(self.folder):
            (self.folder / f"{name}.json").unlink(missing_ok=True)

    def models_elsewhere(self) -> list[Path]:
        """Models made from these recordings, unless something else has taken their place."""
        noted = _read_note(self.folder / _MODELS_FILE).get("models", {})
        with _explained(self.folder):
            return [
                path
                for name, digest in noted.items()
                if (path := Path(name)).is_file() and _digest(path) == digest
            ]

    def forget(self) -> None:
        with _explained(self.folder):
            # The folder goes last: it has the list that a second attempt would need.
            for model in self.models_elsewhere():
                model.unlink()
            # Cached results are keyed by content, so nothing says whose they are.
            for folder in (folders.cache_folder(), self.folder):
                if folder.exists():
                    shutil.rmtree(folder.resolve())
            self.folder.unlink(missing_ok=True)  # what is left if it was a link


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


def note_model(model: Path, recordings: Iterable[Path]) -> None:
    """Make a newly written model private, and known to `forget` for whoever it was trained on."""
    model = model.resolve()
    with _explained(model):
        model.chmod(0o600)
        for folder in {path.resolve().parent.parent for path in recordings}:
            if (folder / _CONSENT_FILE).is_file() and not model.is_relative_to(folder):
                noted = _read_note(folder / _MODELS_FILE).get("models", {})
                _write_note(folder / _MODELS_FILE, {"models": noted | {str(model): _digest(model)}})


def _people_folder(store: Path | None) -> Path:
    return (store or folders.data_folder()) / "people"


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
    stem = datetime.now(UTC).strftime("%Y%m%dT%H%M%SZ")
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


def _read_note(path: Path) -> dict[str, Any]:
    with _explained(path):
        if not path.exists():
            return {}
        try:
            note = json.loads(path.read_bytes())
            is_newer = note["version"] > FORMAT_VERSION
        except (ValueError, KeyError, TypeError):
            raise UserError(f"{path} is damaged", "Delete it and try again.") from None
    if is_newer:
        raise UserError(f"{path} was written by a newer bci", "Upgrade bci.")
    return note


def _write_note(path: Path, note: dict[str, Any]) -> None:
    draft = _claim(path.parent, ".draft")
    with _explained(path):
        try:
            draft.write_text(json.dumps({"version": FORMAT_VERSION, **note}, indent=2) + "\n")
            draft.replace(path)
        finally:
            draft.unlink(missing_ok=True)
