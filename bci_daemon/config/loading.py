"""From a config file and flags to settings, or to one message that says what is wrong."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

from pydantic import ValidationError
from pydantic.fields import FieldInfo

from bci_daemon.config.allowed import allowed, section_in
from bci_daemon.config.document import Document, Place, dotted
from bci_daemon.config.schema import Settings
from bci_daemon.config.section import Section
from bci_daemon.errors import ConfigError

USUAL_CONFIG = Path("bci.yaml")


def chosen_config(flag: Path | None) -> Path | None:
    """The file that `--config` names, or else the one that `bci init` left in this folder."""
    return flag or (USUAL_CONFIG if USUAL_CONFIG.is_file() else None)


def load_settings(path: Path | None, overrides: Mapping[str, Any] | None = None) -> Settings:
    """`overrides` maps dotted keys, such as "source.device", to flags' values; None is skipped."""
    settings = _from_file(path) if path else Settings()
    values = settings.model_dump(exclude_unset=True)
    for key, value in (overrides or {}).items():
        if value is not None:
            *headings, last = key.split(".")
            section = values
            for heading in headings:
                section = section.setdefault(heading, {})
            section[last] = value
    try:
        # Without a folder, so that a flag's path starts from where the user stands.
        return Settings.model_validate(values)
    except ValidationError as error:
        _, cause, cure = _explain(error)
        raise ConfigError(f"On the command line, {cause}", cure) from None


def _from_file(path: Path) -> Settings:
    document = Document(path)
    try:
        return Settings.model_validate(document.values, context={"folder": path.absolute().parent})
    except ValidationError as error:
        raise document.refusal(*_explain(error)) from None


def _explain(error: ValidationError) -> tuple[Place, str, str]:
    """The place, cause and cure of the first mistake."""
    mistake = error.errors()[0]
    place = mistake["loc"]
    if mistake["type"] == "value_error":
        return place, f"{dotted(place)}: {mistake['ctx']['error']}", "Correct it and try again."
    keys, field = _field_at(place)
    value = "empty" if mistake["input"] is None else repr(mistake["input"])[:80]
    cure = f"Allowed: {allowed(field)}."
    if mistake["type"].startswith(("string_pattern", "too_")):
        cure = f"{mistake['msg']}."
    return place, f"{dotted(keys)} cannot be {value}", cure


def _field_at(place: Place) -> tuple[Place, FieldInfo]:
    """The innermost setting on the way to a place, which may lie inside its list or table."""
    section: type[Section] | None = Settings
    keys: Place = ()
    for key in place:
        if section is None or key not in section.model_fields:
            break
        keys, field = (*keys, key), section.model_fields[str(key)]
        section = section_in(field.annotation)
    return keys, field
