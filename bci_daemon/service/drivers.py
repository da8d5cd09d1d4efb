"""Who drives, and with which model and tuning.

The config can name a person and a model, and so can a helper, with `bci use`. The later word
counts: a helper's choice is stored, and holds until the config names someone or something new.
"""

import hashlib
from contextlib import suppress
from dataclasses import asdict, dataclass, replace
from pathlib import Path
from typing import Self

from bci_daemon.config.loading import with_overrides
from bci_daemon.config.schema import Settings, check_pseudonym, name_key
from bci_daemon.errors import ConfigError, UserError
from bci_daemon.model_file import load_model
from bci_daemon.pipeline.control.pilot import Pilot
from bci_daemon.pipeline.decoding.model import Model
from bci_daemon.recordings.people import Person, owners_of, read_note, was_forgotten, write_note

_CHOICE_FILE = "driver.json"
_SOMEONE_ELSE = "unknown"


@dataclass(frozen=True, slots=True)
class Choice:
    """What outlasts a restart. All but `person` are fingerprints, or None where unknown."""

    person: str | None = None  # a helper's choice; None leaves it to the config
    last_driver: str | None = None
    config_person: str | None = None
    config_model: str | None = None

    @classmethod
    def stored_in(cls, folder: Path) -> Self:
        """A damaged file must not keep the daemon down, so it counts as a change of person."""
        try:
            note = read_note(folder / _CHOICE_FILE)
            if isinstance(note.get("person"), str):
                check_pseudonym(note["person"])
        except (UserError, ValueError):
            return cls(last_driver=_SOMEONE_ELSE)
        return cls(**{key: note[key] for key in cls.__slots__ if isinstance(note.get(key), str)})

    def store_in(self, folder: Path) -> None:
        if self != self.stored_in(folder):
            write_note(folder / _CHOICE_FILE, asdict(self))

    def of(self, person: str | None) -> "Choice":
        """A new choice, which holds against whatever the config says now."""
        return Choice(person, self.last_driver)

    def after_flags(self, person: str | None, model: Path | None) -> "Choice":
        """With `--model`, `--person` stands in for the config's, and so says whose that is."""
        return self.of(None if model else person) if model or person else self

    def person_under(self, config: Settings) -> str | None:
        """The helper's choice, unless the config has since named someone or something new."""
        pairs = (config.recording.person, self.config_person), (config.model, self.config_model)
        is_outdated = any(new and old not in (None, _fingerprint(new)) for new, old in pairs)
        return None if is_outdated else self.person


@dataclass(frozen=True, slots=True)
class Driver:
    config: Settings  # as the file and the flags have it
    settings: Settings  # with this person's name, model and tuning
    model: Model | None
    choice: Choice = Choice()
    notice: str | None = None  # why they have no model, or not the one that the config names
    failure: UserError | None = None  # what has left them without their model
    follows_another: bool = False

    def without_model(self, why: UserError) -> Self:
        settings = self.settings.model_copy(update={"model": None})
        notice = f"{settings.recording.person}'s model is not in use: {why}"
        return replace(self, settings=settings, model=None, notice=notice, failure=why)


def find_driver(config: Settings, choice: Choice) -> Driver:
    """Raises ConfigError only for a mistake in the config, which a helper's choice overrules."""
    store, path, notice = config.recording.folder, config.model, None
    chosen = choice.person_under(config)
    if path and was_forgotten(path, store):
        path, notice = None, "the config's model was deleted with its person; remove `model`"
    owners = owners_of(path, store) if path else []
    name = chosen or config.recording.person or (owners[0].name if len(owners) == 1 else None)
    person = Person.named(name, store) if name else None
    if path and person and (refusal := _why_not_theirs(config, person, owners)):
        if not chosen:
            raise ConfigError(refusal, f"Remove `model`, and {person.name} gets their own.")
        path, notice = None, f"{refusal}, so it is not used"
    if chosen and person and not person.exists:
        notice = f"nothing is stored of {person.name} yet; `bci people` lists the names"

    now = Choice(chosen, *map(_fingerprint, (name, config.recording.person, config.model)))
    recording = config.recording.model_copy(update={"person": person and person.name})
    driver = Driver(
        config,
        config.model_copy(update={"model": path, "recording": recording}),
        load_model(path) if path and not chosen else None,
        now,
        notice,
        follows_another=choice.last_driver not in (None, now.last_driver),
    )
    return _with_their_own(driver, person) if person else driver


def usual_model(person: Person, settings: Settings, offered: Path | None = None) -> Model | None:
    """The one chosen for them, else the one offered, else their newest that is fit, or newest."""
    if person.has_chosen_model or offered:
        path = person.chosen_model() if person.has_chosen_model else offered
        return load_model(path) if path else None
    newest = None
    for path in reversed(person.models()):
        with suppress(UserError):
            model = load_model(path)
            if model.card.fit and (settings.source.device == "sim" or not model.card.simulated):
                return model
            newest = newest or model
    return newest


def tuned(settings: Settings, tuning: dict[str, str], person: Person) -> Settings:
    values = {
        key: text.replace(",", " ").split() if key == "steering.scan" else text
        for key, text in tuning.items()
    }
    return with_overrides(settings, values, f"In {person.name}'s tuning")


def forget_choice(person: Person, folder: Path) -> None:
    """If they were the last to drive, the next daemon starts as after a change of person."""
    choice = Choice.stored_in(folder)
    if person.is_called(choice.person):
        choice = replace(choice, person=None)
    if choice.last_driver == _fingerprint(person.name):
        choice = replace(choice, last_driver=_SOMEONE_ELSE)
    choice.store_in(folder)


def _why_not_theirs(config: Settings, person: Person, owners: list[Person]) -> str | None:
    """A model of unknown origin is taken to be that of the person whom the config names."""
    if owners and person not in owners:
        names = " and ".join(owner.name for owner in owners)
        return f"The model {config.model} belongs to {names}, not to {person.name}"
    if not (owners or person.is_called(config.recording.person)):
        return f"The model {config.model} is not known to be {person.name}'s"
    return None


def _with_their_own(driver: Driver, person: Person) -> Driver:
    """Trouble with one person's files leaves them without a model, and the daemon running."""
    try:
        settings = tuned(driver.settings, person.tuning(), person)
        model = driver.model or usual_model(person, settings, settings.model)
        if model is not driver.model:
            Pilot.check_words(model, settings)
    except UserError as error:
        return driver.without_model(error)
    settings = settings.model_copy(update={"model": model and Path(model.name)})
    return replace(driver, settings=settings, model=model)


def _fingerprint(named: str | Path | None) -> str:
    """Enough to notice a change, without keeping the name of someone who may be forgotten."""
    text = str(named.absolute()) if isinstance(named, Path) else name_key(named or "")
    return hashlib.sha256(text.encode(errors="replace")).hexdigest()[:12]
