"""The ways of giving commands, as data. Other code asks a definition and never tests a name.

To add a paradigm, give it a name in `vocabulary.Paradigm` and write the file of that name here.
docs/architecture.md says when more is needed.
"""

from functools import cache
from importlib import import_module

from bci_daemon.paradigms.base import Definition, Stimulus
from bci_daemon.vocabulary import Paradigm

__all__ = ["Definition", "Stimulus", "definition_of", "definitions"]


@cache
def definition_of(paradigm: Paradigm | str) -> Definition:
    """Raises ValueError for an unknown name."""
    module = import_module(f"{__name__}.{Paradigm(paradigm).replace('-', '_')}")
    definition: Definition = module.DEFINITION
    return definition


def definitions() -> tuple[Definition, ...]:
    return tuple(map(definition_of, Paradigm))
