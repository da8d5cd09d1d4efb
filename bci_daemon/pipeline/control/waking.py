"""The pattern that wakes a parked car, or calls for help while the car cannot be driven.

The person thinks their best word, and then thinks it again each time that they are asked, with
rest between. Stray thoughts are common, but they do not keep time. The last step offers each
goal in turn.
"""

from collections.abc import Sequence
from dataclasses import replace

from bci_daemon.pipeline.control.menu import HELP, PARK, WAKE, Menu, MenuItem, Offer, Page, Words

_STEPS = 4
_STEPS_BY_SURE_WORD = 3  # every stray thought closes a switch, but few are the one right word
_STEPS_BY_SLOW_SWITCH, _SLOW_S = 5, 2.0  # a longer step is more often met by chance
_PAUSE_S = 1.0
_STAND_IN_S = 15.0
_STEP = "step"
# A flashing key is so rarely chosen by mistake that twice is enough, with time to spare.
_STEPS_BY_KEY = 2
_KEY_OFFER_S = 12.0


def _steps_needed(words: Words) -> int:
    if words.skill.has_keys:
        return _STEPS_BY_KEY
    if len(words.meanings) > 1:
        return _STEPS_BY_SURE_WORD if words.are_reliable else _STEPS
    return _STEPS_BY_SLOW_SWITCH if words.delay_s >= _SLOW_S else _STEPS


class Pattern:
    def __init__(self, goals: Sequence[str], words: Words) -> None:
        self._goals = goals
        self._words = words
        self._word = words.best or ""
        if words.skill.has_keys:
            self._word = PARK if WAKE in goals else HELP
        self._needed = _steps_needed(words)
        self._lost_by_a_miss = 1.0 if words.are_reliable else 0.5
        self._steps = 0.0
        self.restart_step()

    def forget(self) -> None:
        self._add(-self._steps)

    def restart_step(self) -> None:
        word, offer_s = self._word, self._words.offer_s()
        if self._steps <= 0:
            offers = self._first_offers()
        elif self._words.skill.has_keys:
            gets = {PARK if goal == WAKE else goal: goal for goal in self._goals}
            offers = [Offer(gets, _KEY_OFFER_S, self._goals[0])]
        elif self._is_last_step:
            # The gap keeps a slow answer to one goal from being taken for the next.
            gap = Offer({}, self._words.soonest_s)
            offers = [o for goal in self._goals for o in (gap, Offer({word: goal}, offer_s, goal))][
                1:
            ]
        else:
            offers = [Offer({word: _STEP}, offer_s, self._goals[0])]
        begun = self._steps > 0
        self._page = Page(offers, self._words, repeats=not begun, after_s=_PAUSE_S * begun)

    def pass_tick(self) -> None:
        self._page.pass_tick()
        if self._page.is_over:
            self._add(-self._lost_by_a_miss)

    def hear(self, word: str, building_s: float) -> str | None:
        """The goal, if this word completes the pattern."""
        item = self._page.item_for(word, building_s)
        if item in self._goals:
            self.forget()
            return item
        if item and self._steps <= 0:
            self._word = word
        self._add(1.0 if item else -self._lost_by_a_miss)
        return None

    def menu(self) -> Menu:
        via = None if self._is_last_step else _STEP
        menu = self._page.menu([MenuItem(goal, via=via) for goal in self._goals])
        items = tuple(MenuItem(item.name, item.think) for item in menu.items)
        return replace(menu, items=items, steps_done=int(self._steps), steps_needed=self._needed)

    def _first_offers(self) -> list[Offer]:
        """The best word always begins it; a stand-in only now and then, since it adds strays."""
        if not self._words.need_stand_ins:
            return [Offer({self._word: _STEP})]
        best, second, *_ = self._words.meanings
        either = Offer({best: _STEP, second: _STEP}, _STAND_IN_S, suggested=second)
        return [Offer({best: _STEP}, 2 * _STAND_IN_S), either]

    @property
    def _is_last_step(self) -> bool:
        return self._steps >= self._needed - 1

    def _add(self, steps: float) -> None:
        self._steps = max(0.0, min(self._steps + steps, self._needed - 1))
        self.restart_step()
