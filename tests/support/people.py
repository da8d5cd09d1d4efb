"""People in the test's own store."""

import os
from pathlib import Path

from bci_daemon.recordings.people import Person
from tests.support.toy import toy_model_bytes


def stored(name, *models):
    """A person who has consented, with toy models of these names. `poor…` is not fit."""
    person = Person.named(name)
    person.note_consent()
    for model in models:
        content = toy_model_bytes(fit=not model.startswith("poor"))
        # ONNX's field 6, a description, makes each model's bytes its own.
        mark = f"{name} {model}".encode()
        person.model_path(model).write_bytes(content + bytes([6 << 3 | 2, len(mark)]) + mark)
    return person


def traces_of(name, *folders):
    """Every file of the product's whose path or content has the name, also as JSON spells it."""
    spellings = name.encode(), name.encode("unicode_escape")
    homes = [Path(os.environ["XDG_DATA_HOME"]).parent, *folders]
    return [
        path
        for home in homes
        for path in home.rglob("*")
        if name in path.name or (path.is_file() and any(s in path.read_bytes() for s in spellings))
    ]
