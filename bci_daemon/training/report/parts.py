"""A part of the report that fails says why, in its place, and the others still appear."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Generic, TypeVar

from bci_daemon.errors import UserError

Value = TypeVar("Value")
Next = TypeVar("Next")


@dataclass(frozen=True)
class Part(Generic[Value]):
    value: Value | None = None
    why_not: str = ""

    def then(self, make: Callable[[Value], Next]) -> "Part[Next]":
        value = self.value
        return Part(None, self.why_not) if value is None else attempt(lambda: make(value))


def attempt(make: Callable[[], Value]) -> Part[Value]:
    try:
        return Part(make())
    except UserError as error:
        return Part(None, str(error))
    except (ArithmeticError, LookupError, RuntimeError, ValueError) as error:
        # One figure that odd data defeat must not cost the others.
        return Part(None, f"These data defeated it ({type(error).__name__}: {error}).")
