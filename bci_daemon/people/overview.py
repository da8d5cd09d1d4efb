"""A person's sittings, models and progress, as `bci people --json` prints them. It reads no EEG."""

import html
import json
import re
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path
from typing import Any

from bci_daemon.calibration.progress import block_scores
from bci_daemon.config.schema import Settings
from bci_daemon.errors import UserError
from bci_daemon.model_file import load_model
from bci_daemon.paradigms import definitions
from bci_daemon.recordings.people import Person, made_at
from bci_daemon.service.drivers import usual_model

Facts = dict[str, Any]

_HEADER_BYTES = 32 * 1024
_WORDED = tuple(each.name for each in definitions() if each.uses_words)


def overview(person: Person, settings: Settings) -> Facts:
    """One damaged file costs only its own part, and is named under `troubles`."""
    troubles: list[str] = []
    parts = {
        "sittings": lambda: sittings(person),
        "models": lambda: [_model(path) for path in person.models()],
        "blocks": lambda: [score.model_dump() for score in block_scores(person)],
        "tuning": person.tuning,
        "model": lambda: (model := usual_model(person, settings)) and model.name,
    }
    facts: Facts = {"sittings": [], "models": [], "blocks": [], "tuning": {}, "model": None}
    for key, read in parts.items():
        try:
            facts[key] = read()
        except (UserError, OSError) as error:
            troubles += [] if str(error) in troubles else [str(error)]
    for sitting in facts["sittings"]:
        sitting["model"] = next(_made_after(sitting, facts["models"]), None)
    return {"name": person.name, "folder": str(person.folder), **facts, "troubles": troubles}


def sittings(person: Person) -> list[Facts]:
    """Oldest first. A sitting has a recording for each block, and is named after the first."""
    left_out = person.recordings("left-out")
    found: dict[str, Facts] = {}
    for path in sorted([*person.recordings(), *left_out], key=lambda path: path.name):
        simulated, cues = _header(path)
        new = {
            "name": path.stem,
            "date": made_at(path).isoformat(),
            "paradigm": cues.get("paradigm"),
            "manner": cues.get("manner") if cues.get("paradigm") in _WORDED else None,
            "preset": cues.get("preset"),
            "words": list(cues.get("words") or ()),
            "simulated": simulated,
            "left_out": path in left_out,
            "recordings": [],
        }
        found.setdefault(str(cues.get("sitting", path.stem)), new)["recordings"].append(str(path))
    return list(found.values())


def _header(path: Path) -> tuple[bool, Facts]:
    """Whether one of our recordings is simulated, and what it says of its cues."""
    with path.open("rb") as file, suppress(ValueError, TypeError, KeyError, RecursionError):
        if found := re.search(rb"<bci>(.*?)</bci>", file.read(_HEADER_BYTES)):
            about = json.loads(html.unescape(found[1].decode()))
            return bool(about["simulated"]), dict(about["metadata"])
    return False, {}


def _made_after(sitting: Facts, models: list[Facts]) -> Iterator[str]:
    """Calibration names a model after the newest recording that it learned from."""
    stems = [Path(path).stem for path in sitting["recordings"]]
    return (each["name"] for each in models[::-1] if any(stem in each["name"] for stem in stems))


def _model(path: Path) -> Facts:
    facts: Facts = {"name": path.stem, "path": str(path), "date": made_at(path).isoformat()}
    try:
        card = load_model(path).card
    except UserError as error:
        return facts | {"paradigm": None, "fit": False, "why_unfit": str(error)}
    held_out, usual_vote = card.held_out, Settings().vote
    figures = held_out.figures if held_out else card.vote.choose(usual_vote)[2].figures
    return facts | {
        "paradigm": str(card.paradigm),
        "manner": card.manner or None,
        "words": [card.labels.get(word, word) for word in card.classes[1:]],
        "simulated": card.simulated,
        "fit": card.fit,
        "why_unfit": card.why_unfit(usual_vote),
        "balanced_accuracy": held_out and held_out.balanced_accuracy,
        "chance": held_out and held_out.chance,
        **figures.model_dump(),
    }
