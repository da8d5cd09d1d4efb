"""Reads a YAML file into plain values, and remembers the line of each."""

import difflib
import json
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import yaml

from bci_daemon.config.allowed import choices_in, item_type, section_in
from bci_daemon.config.schema import Settings
from bci_daemon.config.section import Section
from bci_daemon.errors import ConfigError

MAX_CONFIG_KIB = 64
_MAX_DEPTH = 8
_PATH_CURE = "Check the path, or let `bci init` write one."

Place = tuple[str | int, ...]  # the keys that lead to a value


class Document:
    """Scalars stay text for the schema to convert, so YAML never turns the word `no` into false."""

    def __init__(self, path: Path) -> None:
        self._path = path
        self._lines: dict[Place, int] = {(): 1}
        self._seen: set[int] = set()
        root = _parse(path)
        if root is not None and not isinstance(root, yaml.MappingNode):
            raise self.refusal((), "this is not a list of settings", "Write `key: value` lines.")
        self.values: dict[str, Any] = self._read(root, Settings, ()) if root else {}

    def refusal(self, place: Place, cause: str, cure: str) -> ConfigError:
        while place not in self._lines:
            place = place[:-1]
        return ConfigError(f"{self._path}, line {self._lines[place]}: {cause}", cure)

    def _read(self, node: yaml.Node, annotation: Any, place: Place) -> Any:
        if isinstance(node, yaml.ScalarNode):
            return self._scalar(node, annotation, place)
        if id(node) in self._seen or len(place) > _MAX_DEPTH:
            raise self.refusal(
                place, "aliases and deep nesting are not supported", "Write the values out."
            )
        self._seen.add(id(node))
        if isinstance(node, yaml.MappingNode):
            return self._mapping(node, annotation, place)
        items = enumerate(node.value)
        return [self._read(item, item_type(annotation), (*place, at)) for at, item in items]

    def _scalar(self, node: yaml.ScalarNode, annotation: Any, place: Place) -> Any:
        if node.tag.endswith(":null"):
            return {} if section_in(annotation) else None
        text = self._text(node, place)
        spellings = {str(choice).casefold(): choice for choice in choices_in(annotation)}
        return spellings.get(text.casefold(), text)

    def _text(self, node: yaml.Node, place: Place) -> str:
        text = str(node.value).strip() if isinstance(node, yaml.ScalarNode) else "…"
        if "\N{REPLACEMENT CHARACTER}" in text:
            raise self.refusal(place, f"the encoding of {text!r} is unknown", "Save it as UTF-8.")
        return text

    def _mapping(self, node: yaml.MappingNode, annotation: Any, place: Place) -> dict[str, Any]:
        section = section_in(annotation)
        values: dict[str, Any] = {}
        for key_node, value_node in node.value:
            key = self._text(key_node, place)
            key = key.casefold() if section else key
            here = (*place, key)
            first_line = self._lines.get(here)
            self._lines[here] = key_node.start_mark.line + 1
            if first_line:
                cause = f"{dotted(here)} is also set on line {first_line}"
                raise self.refusal(here, cause, "Keep one of the two.")
            if section and key not in section.model_fields:
                raise self._unknown(here, section)
            kind = section.model_fields[key].annotation if section else item_type(annotation)
            values[key] = self._read(value_node, kind, here)
            if here == ("version",) and str(values[key]).isdecimal() and int(values[key]) > 1:
                cause = f"version {values[key]} of the format needs a newer bci"
                raise self.refusal(here, cause, "Upgrade bci; this one reads version 1.")
        return values

    def _unknown(self, place: Place, section: type[Section]) -> ConfigError:
        key = str(place[-1])
        # A key under the wrong heading is as common as a misspelt one.
        elsewhere = [dotted(found) for found in _places(Settings, ()) if found[-1] == key]
        nearest = difflib.get_close_matches(key, section.model_fields, n=1, cutoff=0)
        return self.refusal(
            place,
            f"{dotted(place)!r} is not a setting",
            f"Did you mean {' or '.join(elsewhere or nearest)}? "
            f"Allowed here: {', '.join(section.model_fields)}.",
        )


def dotted(place: Place) -> str:
    return ".".join(key for key in place if isinstance(key, str))


def _places(section: type[Section], place: Place) -> Iterator[Place]:
    for key, field in section.model_fields.items():
        yield (*place, key)
        if inner := section_in(field.annotation):
            yield from _places(inner, (*place, key))


def read_text(path: Path) -> str:
    """A config file's text, whatever editor saved it."""
    try:
        with path.open("rb") as file:
            content = file.read(MAX_CONFIG_KIB * 1024 + 1)
    except OSError as error:
        raise ConfigError(f"Cannot read the config {path}: {error.strerror}", _PATH_CURE) from error
    if len(content) > MAX_CONFIG_KIB * 1024:
        raise ConfigError(f"{path} is over a config's limit of {MAX_CONFIG_KIB} KiB", _PATH_CURE)
    # Bytes of a legacy code page do no harm in a comment; in a value they are refused later.
    text = content.decode(json.detect_encoding(content), errors="replace")
    return text.replace("\N{NO-BREAK SPACE}", " ").rstrip("\x1a").expandtabs(2)


def _parse(path: Path) -> yaml.Node | None:
    try:
        return yaml.compose(read_text(path), yaml.SafeLoader)
    except yaml.MarkedYAMLError as error:
        mark = error.problem_mark or error.context_mark
        raise ConfigError(
            f"{path}, line {mark.line + 1 if mark else 1}: not valid YAML ({error.problem})",
            "Check it and the line before: `key: value`, evenly indented; # starts a comment.",
        ) from error
    except (yaml.YAMLError, RecursionError) as error:
        raise ConfigError(f"{path} is not a YAML text file", _PATH_CURE) from error
