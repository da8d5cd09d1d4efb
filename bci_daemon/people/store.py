"""A helper's requests about people, carried out on the files of one store.

The daemon does this for its own store, which a helper may be unable to open. Without a daemon the
command line does.
"""

import asyncio
import shlex
from dataclasses import dataclass
from pathlib import Path
from typing import Literal

from pydantic import BaseModel, ConfigDict, Field

from bci_daemon.calibration.progress import Unfinished
from bci_daemon.config.loading import section_in
from bci_daemon.config.schema import Settings
from bci_daemon.errors import UserError
from bci_daemon.model_file import load_model
from bci_daemon.people.overview import Facts, overview, sittings
from bci_daemon.people.text import with_words
from bci_daemon.recordings.people import Person, everyone, owners_of
from bci_daemon.service.drivers import Choice, find_driver, forget_choice, tuned
from bci_daemon.service.history import read_history
from bci_daemon.vocabulary import Paradigm

TUNABLE = ("vote", "steering", "signal")  # never the rules of safety, nor a device


class Request(BaseModel):
    model_config = ConfigDict(frozen=True, allow_inf_nan=False)

    action: Literal[
        "names", "show", "history", "use", "choose", "tune", "leave-out", "bring-back", "train",
        "has-consented", "consent", "holdings", "forget",
    ]  # fmt: skip
    person: str = ""
    model: str = ""  # for choose: a name or path from `show`, or nothing for no model
    sitting: str = ""  # a name from `show`; to train, nothing means the newest
    tuning: dict[str, str] = {}  # by dotted key; an empty value gives the config's back
    days: float = Field(default=7, gt=0, le=10_000)
    last: int = Field(default=50, ge=0, le=10_000)


def tunable_keys() -> list[str]:
    sections = {name: section_in(Settings.model_fields[name].annotation) for name in TUNABLE}
    return [f"{name}.{key}" for name, kind in sections.items() if kind for key in kind.model_fields]


@dataclass(frozen=True, slots=True)
class Store:
    config: Settings
    folder: Path
    state_folder: Path  # of the daemon that uses this store

    def handle(self, request: Request) -> Facts:
        """Raises UserError. It may take long."""
        match request.action:
            case "names":
                names = [person.name for person in everyone(self.folder)]
                return {"store": str(self.folder), "names": names, "tunable": tunable_keys()}
            case "history":
                people = [self.find(request.person)] if request.person else everyone(self.folder)
                unnamed = None if request.person else self.state_folder
                return with_words(read_history(people, unnamed, request.days, request.last))
            case "use":
                name = self.find(request.person).name if request.person else None
                choice = Choice.stored_in(self.state_folder).of(name)
                choice.store_in(self.state_folder)
                driver = find_driver(self._config_here, choice) if name else None
                model, notice = (driver.model, driver.notice) if driver else (None, None)
                return {"person": name, "model": model and model.name, "notice": notice}
            case "has-consented" | "consent":
                person = Person.named(request.person, self.folder)
                if request.action == "consent":
                    person.note_consent()
                facts = {"name": person.name, "folder": str(person.folder)}
                return facts | {"consented": person.has_consented}
        return self._handle_for(self.find(request.person), request)

    def find(self, name: str) -> Person:
        person = Person.named(name, self.folder)
        if person not in (known := everyone(self.folder)):
            names = ", ".join(each.name for each in known) or "nobody"
            raise UserError(
                f"There is no {person.name} in {self.folder}; it has {names}",
                f"Check the name, or add them with `bci consent {shlex.quote(person.name)}`.",
            )
        return person

    @property
    def _config_here(self) -> Settings:
        recording = self.config.recording.model_copy(update={"folder": self.folder})
        return self.config.model_copy(update={"recording": recording})

    def _handle_for(self, person: Person, request: Request) -> Facts:
        match request.action:
            case "holdings":
                return _holdings(person)
            case "forget":
                forget_choice(person, self.state_folder)
                return {"kept": [str(path) for path in person.forget()]}
            case "choose":
                person.choose_model(self.model_of(person, request.model) if request.model else None)
            case "tune":
                person.tune(self.tuning_after(person, request.tuning))
            case "leave-out" | "bring-back":
                _move_sitting(person, request.sitting, is_left_out=request.action == "leave-out")
            case "train":
                asyncio.run(self.train(person, request.sitting))
        return overview(person, self.config)

    def model_of(self, person: Person, name: str) -> Path:
        """One of their own, which can be loaded."""
        path = next(
            (each for each in person.models() if name in (each.stem, each.name, str(each))), None
        )
        if path is None:
            owners = [each for each in owners_of(Path(name), self.folder) if each != person]
            whose = f"belongs to {owners[0].name}, and " if owners else ""
            raise UserError(
                f"{name[:200]} {whose}is not one of {person.name}'s models",
                f"`bci people {shlex.quote(person.name)}` lists them.",
            )
        load_model(path)
        return path

    def tuning_after(self, person: Person, changes: dict[str, str]) -> dict[str, str]:
        for key in changes:
            is_word = key.startswith("steering.words.") and key.count(".") == 2
            if not (is_word or key in tunable_keys()) or key == "steering.words":
                raise UserError(
                    f"{key[:80]!r} cannot be set for one person",
                    f"These can: {', '.join(tunable_keys()).replace('.words', '.words.WORD')}.",
                )
        tuning = {key: value for key, value in (person.tuning() | changes).items() if value}
        tuned(self.config, tuning, person)
        return tuning

    async def train(self, person: Person, name: str) -> None:
        """On that sitting and all that are like it. The new model is theirs to choose."""
        from bci_daemon.calibration import trainer  # which loads the readers of recordings

        sitting = await asyncio.to_thread(_sitting, person, name, is_left_out=False)
        paradigm, newest = sitting["paradigm"], Path(sitting["recordings"][-1])
        if paradigm not in list(Paradigm):
            raise UserError(
                f"The sitting {sitting['name']} cannot be read", "Leave it out, and train again."
            )
        alike = list(await asyncio.to_thread(trainer.alike_recordings, person, newest))
        out = await asyncio.to_thread(trainer.new_model_path, person, paradigm, alike[-1])
        settings = tuned(self.config, person.tuning(), person)
        options = trainer.scheme_options(settings, paradigm, sitting["preset"])
        await trainer.train(alike, out, settings, options)


def _sitting(person: Person, name: str, *, is_left_out: bool) -> Facts:
    """Without a name, the newest."""
    found = [each for each in sittings(person) if each["left_out"] == is_left_out]
    if named := [each for each in found if name in ("", each["name"])]:
        return named[-1]
    state = "left out" if is_left_out else "in use"
    raise UserError(
        " ".join(filter(None, (person.name, "has no sitting", name[:80], "that is", state))),
        f"`bci people {shlex.quote(person.name)}` lists their sittings.",
    )


def _move_sitting(person: Person, name: str, *, is_left_out: bool) -> None:
    paths = list(map(Path, _sitting(person, name, is_left_out=not is_left_out)["recordings"]))
    unfinished = Unfinished.of(person)
    if unfinished and unfinished.recording in (path.name for path in paths):
        Unfinished.clear(person)
    for path in paths:
        person.move_recording(path, "left-out" if is_left_out else "calibration")


def _holdings(person: Person) -> Facts:
    kinds, elsewhere = [file.suffix for file in person.folder.rglob("*")], person.models_elsewhere()
    return {
        "name": person.name,
        "recordings": kinds.count(".xdf"),
        "models": kinds.count(".onnx") + len(elsewhere),
        "places": [str(path) for path in (person.folder, *elsewhere)],
    }
