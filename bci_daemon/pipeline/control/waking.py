"""The pattern that wakes a parked car, or calls for help while the car cannot be driven.

The person thinks their best word, and then thinks it again each time that they are asked, with
rest between. Stray thoughts are common, but they do not keep time. The last step offers each
goal in turn.
"""

from collections.abc import Sequence

from bci_daemon.pipeline.control.menu import HELP, PARK, WAKE, Menu, MenuItem, Offer, Page, Words

STEPS = 4
_PAUSE_S = 1.0
_STEP = "step"
# A flashing key is so rarely chosen by mistake that twice is enough, with time to spare.
_STEPS_BY_KEY = 2
_KEY_OFFER_S = 12.0


class Pattern:
    def __init__(self, goals: Sequence[str], words: Words) -> None:
        self.goals = goals
        self._words = words
        self._steps = 0.0
        self._needed = _STEPS_BY_KEY if words.skill.has_keys else STEPS
        self.restart_step()

    def restart_step(self) -> None:
        word, offer_s = self._words.best or "", self._words.offer_s(0.0)
        if self._words.skill.has_keys:
            word = PARK if WAKE in self.goals else HELP
        if self._steps <= 0:
            offers = [Offer({word: _STEP})]
        elif self._words.skill.has_keys:
            gets = {PARK if goal == WAKE else goal: goal for goal in self.goals}
            offers = [Offer(gets, _KEY_OFFER_S, self.goals[0])]
        elif self._is_last_step:
            offers = [Offer({word: goal}, offer_s, goal) for goal in self.goals]
        else:
            offers = [Offer({word: _STEP}, offer_s, self.goals[0])]
        pause_s = _PAUSE_S if self._steps > 0 else 0.0
        self._page = Page(offers, self._words, repeats=False, after_s=pause_s)

    def pass_tick(self) -> None:
        self._page.pass_tick()
        if self._page.is_over:
            self._add(-1.0 if self._words.are_reliable else -0.5)

    def hear(self, word: str, building_s: float) -> str | None:
        """The goal, if this word completes the pattern."""
        item = self._page.item_for(word, building_s)
        if item in self.goals:
            self._add(-self._steps)
            return item
        self._add(1.0 if item else -1.0)
        return None

    def menu(self) -> Menu:
        via = None if self._is_last_step else _STEP
        menu = self._page.menu([MenuItem(goal, via=via) for goal in self.goals])
        items = tuple(MenuItem(item.name, item.think) for item in menu.items)
        return Menu(
            items, menu.offer, menu.offer_left_s, menu.offer_s, int(self._steps), self._needed
        )

    @property
    def _is_last_step(self) -> bool:
        return self._steps >= self._needed - 1

    def _add(self, steps: float) -> None:
        self._steps = max(0.0, min(self._steps + steps, self._needed - 1))
        self.restart_step()
