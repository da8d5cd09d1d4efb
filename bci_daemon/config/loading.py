"""From a config file and flags to settings, or to one message that says what is wrong."""

import difflib
import errno
import json
import os
import re
import select
import time
import types
from collections.abc import Iterator, Mapping
from enum import Enum
from pathlib import Path
from typing import Annotated, Any, Literal, Union, get_args, get_origin

import yaml
from pydantic import ValidationError
from pydantic.fields import FieldInfo

from bci_daemon.config.schema import Section, Settings
from bci_daemon.errors import ConfigError

_NOUNS = {bool: "true or false", int: "a whole number", float: "a number", Path: "a path"}
_BOUNDS = {"ge": "from", "gt": "above", "le": "up to", "lt": "and below"}


def alternatives(annotation: Any) -> Iterator[Any]:
    """Each type of a union, without None and without constraints."""
    if get_origin(annotation) is Annotated:
        yield from alternatives(get_args(annotation)[0])
    elif get_origin(annotation) in (Union, types.UnionType):
        for member in get_args(annotation):
            yield from alternatives(member)
    elif annotation is not type(None):
        yield annotation


def section_in(annotation: Any) -> type[Section] | None:
    kinds = (kind for kind in alternatives(annotation) if get_origin(kind) is None)
    return next((k for k in kinds if isinstance(k, type) and issubclass(k, Section)), None)


def choices_in(annotation: Any) -> list[Any]:
    choices: list[Any] = []
    for kind in alternatives(annotation):
        if get_origin(kind) is Literal:
            choices += get_args(kind)
        elif isinstance(kind, type) and issubclass(kind, Enum):
            choices += [member.value for member in kind]
    return choices


def item_type(annotation: Any) -> Any:
    """What a list holds, or what a table maps to."""
    for kind in alternatives(annotation):
        if get_origin(kind) in (list, tuple, dict):
            return get_args(kind)[get_origin(kind) is dict]
    return Any


def allowed(field: FieldInfo) -> str:
    return " ".join([_noun(field.annotation), *_bounds([*field.metadata, field.annotation])])


def _noun(annotation: Any) -> str:
    if choices := choices_in(annotation):
        *others, last = map(str, choices)
        return f"{', '.join(others)} or {last}" if others else last
    if section := section_in(annotation):
        return f"indented keys among {', '.join(section.model_fields)}"
    kind = next(alternatives(annotation))
    if get_origin(kind) is dict:
        return f"names, each with {_noun(item_type(kind))}"
    if get_origin(kind) in (list, tuple):
        return f"a list, each {_noun(item_type(kind))}"
    return _NOUNS.get(kind, "text")


def _bounds(parts: list[Any]) -> Iterator[str]:
    for part in parts:
        if isinstance(part, FieldInfo):
            yield from _bounds(part.metadata)
        elif get_origin(part) in (Annotated, Union, types.UnionType):
            yield from _bounds(list(get_args(part)))
        for name, words in _BOUNDS.items():
            if isinstance(bound := getattr(part, name, None), int | float):
                yield f"{words} {bound:.10g}"


MAX_CONFIG_KIB = 64
_MAX_DEPTH = 8
_PIPE_WAIT_S = 1.0
_BACKSLASH_CURE = "Put text with backslashes in 'single' quotes."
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
            raise self.refusal(
                place, f"the encoding of {text[:80]!r} is unknown", "Save it as UTF-8."
            )
        if re.search(r"[\0\ud800-\udfff]", text):  # no log, page or program could be given these
            raise self.refusal(place, f"{text[:80]!r} is not text", _BACKSLASH_CURE)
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
            if here == ("version",) and re.fullmatch(r"[2-9]|[1-9]\d{1,3}", str(values[key])):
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
            f"{dotted(place)[:120]!r} is not a setting",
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
        content = _read_promptly(path, MAX_CONFIG_KIB * 1024 + 1)
    except OSError as error:
        raise ConfigError(f"Cannot read the config {path}: {error.strerror}", _PATH_CURE) from error
    if len(content) > MAX_CONFIG_KIB * 1024:
        raise ConfigError(f"{path} is over a config's limit of {MAX_CONFIG_KIB} KiB", _PATH_CURE)
    # Bytes of a legacy code page do no harm in a comment; in a value they are refused later.
    text = content.decode(json.detect_encoding(content), errors="replace")
    return text.replace("\N{NO-BREAK SPACE}", " ").rstrip("\x1a").expandtabs(2)


def _read_promptly(path: Path, most_bytes: int) -> bytes:
    """A shell may pass a pipe, but one that nobody writes to must not hold up a reload."""
    deadline_s, content = time.monotonic() + _PIPE_WAIT_S, b""
    with open(path, "rb", 0, opener=lambda *how: os.open(how[0], how[1] | os.O_NONBLOCK)) as file:
        waiting = select.poll()
        waiting.register(file, select.POLLIN)
        while len(content) < most_bytes:
            if not waiting.poll(max(deadline_s - time.monotonic(), 0) * 1000):
                raise TimeoutError(errno.ETIMEDOUT, "it is a pipe or device that does not end")
            if not (more := file.read(most_bytes - len(content))):
                break
            content += more
    return content


def _parse(path: Path) -> yaml.Node | None:
    text, loader = read_text(path), None
    try:
        loader = yaml.SafeLoader(text)
        return loader.get_single_node()
    except yaml.MarkedYAMLError as error:
        mark = error.problem_mark or error.context_mark
        raise ConfigError(
            f"{path}, line {mark.line + 1 if mark else 1}: not valid YAML ({error.problem})",
            "Check it and the line before: `key: value`, evenly indented; # starts a comment.",
        ) from error
    except (yaml.YAMLError, RecursionError) as error:
        raise ConfigError(f"{path} is not a YAML text file", _PATH_CURE) from error
    except (ValueError, OverflowError) as error:  # PyYAML lets these out, as for "C:\Uaaaaaaaa"
        line = loader.get_mark().line + 1 if loader else 1
        cause = f"{path}, line {line}: not valid YAML (an impossible escape or number)"
        raise ConfigError(cause, _BACKSLASH_CURE) from error


USUAL_CONFIG = Path("bci.yaml")


def chosen_config(flag: Path | None) -> Path | None:
    """The file that `--config` names, or else the one that `bci init` left in this folder."""
    return flag or (USUAL_CONFIG if USUAL_CONFIG.is_file() else None)


def load_settings(path: Path | None, overrides: Mapping[str, Any] | None = None) -> Settings:
    """`overrides` maps dotted keys, such as "source.device", to flags' values; None is skipped."""
    settings = _from_file(path) if path else Settings()
    return with_overrides(settings, overrides or {}, "On the command line")


def with_overrides(settings: Settings, overrides: Mapping[str, Any], origin: str) -> Settings:
    """`origin` begins the message about a mistake."""
    if not overrides:
        return settings
    values = settings.model_dump(exclude_unset=True)
    for key, value in overrides.items():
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
        raise ConfigError(f"{origin}, {cause}", cure) from None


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
        return (
            place,
            f"{dotted(place)}: {mistake['ctx']['error']}"[:500],
            "Correct it and try again.",
        )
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
