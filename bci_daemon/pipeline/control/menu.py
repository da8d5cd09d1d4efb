"""What the person can ask for now, and which word gets each thing."""

from dataclasses import dataclass


@dataclass(frozen=True, slots=True)
class MenuItem:
    name: str  # forward, left, right, backward, turn_around, stop, park, wake, help, ...
    think: str | None = None  # the word that gets it, or gets nearer to it, now; None means wait
    turn_deg: float | None = None  # only on moves: the turn, left being positive
    travel_m: float | None = None  # only on moves: the expected travel, backward being negative


@dataclass(frozen=True, slots=True)
class Menu:
    """The driver's screen, the speaker, `bci pipe` and `bci status` all show this one."""

    items: tuple[MenuItem, ...] = ()
    offer: str | None = None  # the item that is now offered in turn
    offer_left_s: float | None = None  # until the next is offered
    offer_s: float | None = None  # the whole length of this offer
    steps_done: int = 0  # of a pattern that takes several thoughts, such as waking
    steps_needed: int = 0
