"""What the schema allows for a key, in words: for messages and for the reference."""

import types
from collections.abc import Iterator
from enum import Enum
from pathlib import Path
from typing import Annotated, Any, Literal, Union, get_args, get_origin

from pydantic.fields import FieldInfo

from bci_daemon.config.section import Section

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
