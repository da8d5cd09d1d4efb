"""Guided steering: the person chooses from a menu, and assistance carries the choice out.

A word chooses one thing, and only if rest has won since the last word that did.
"""

from dataclasses import replace

from bci_daemon.config.schema import SteeringSettings
from bci_daemon.pipeline.control.assistance import STILL, Assistance, Move
from bci_daemon.pipeline.control.gate import Scope
from bci_daemon.pipeline.control.menu import (
    HELP,
    MORE,
    PARK,
    TURN_AROUND,
    WAKE,
    Menu,
    MenuItem,
    Page,
    Words,
    lay_out,
    stand_ins,
)
from bci_daemon.pipeline.control.vote import Outcome, VoteResult
from bci_daemon.pipeline.control.waking import Pattern
from bci_daemon.pipeline.signal.blocks import DECISIONS_PER_S, ticks
from bci_daemon.vocabulary import STOP

LONG_CLOSURE_S = 8.0
_PATTERN_LAPSES_S = 15.0  # without rest, as in trouble, while its own clock stands still
_AFTER_MOVE_S = 0.6  # before the next offer, so that a word meant to stop the move gets nothing
# A change in the ways must last this long to reach the menu. Each change doubles the time, or a
# wavering echo would begin the offers again and again, and the later ones would never come.
_WAYS_SETTLE_S, _LONGEST_SETTLE_S = 0.5, 4.0

# Evidence that is asked of a word beyond the vote's threshold, in log-odds. A wrong turn costs far
# more than a slow choice.
_FOR_THE_ONLY_WAY = -0.5
_WHERE_WAYS_PART = 0.5
_FOR_THE_RARE = 1.5
# For someone whose words are often missed. On a later day they may be missed every time, and then
# a wrong turn now and then is better than never getting away.
_EASING = 1.25
# Some of such a person's choices are then strays, which must not keep a resting person's car awake.
# So a choice does not begin their time unused afresh, but only takes this much off it.
_CHOICE_WORTH_S = 20.0

_RAREST = (PARK, HELP, "backward")
_GOALS = {Scope.HELP: (HELP,), Scope.WAKING: (WAKE, HELP)}


class Guide:
    def __init__(self, settings: SteeringSettings, words: Words, speed_cap: float) -> None:
        self.assistance = Assistance(settings, speed_cap)
        self.command = STOP
        self.wheels = STILL
        self.chosen: str | None = None  # in this decision
        self.wants_parking: str | None = None  # why, in this decision
        self._words = words
        self._offer_s = words.offer_s(settings.scan_s)
        self._unused_limit = ticks(settings.park_after_s)
        self._scope = Scope.HELP
        self._pattern: Pattern | None = Pattern(_GOALS[self._scope], words)
        self._rested = False
        self._held: str | None = None
        # Each of these counts the decisions for which it has been so.
        self._building = self._closed = self._restless = self._unused = self._unsettled = 0
        self._settle_s = _WAYS_SETTLE_S
        self._show_ways()

    def update(self, vote: VoteResult | None, scope: Scope, *, fresh: bool) -> None:
        """Once for each decision. Without a vote all stops; without a fresh one nothing starts."""
        self.chosen = self.wants_parking = None
        if scope is not self._scope:
            self._scope, self._closed, self._unused = scope, 0, 0
            self._pattern = Pattern(_GOALS[scope], self._words) if scope in _GOALS else None
            self.halt()
        elif vote is None:
            self.halt()
        if vote:
            self._listen(vote, fresh=fresh)
        if vote and scope is Scope.DRIVING:
            self._watch_for_sleep(vote)
        self._restless = 0 if self._rested else self._restless + 1
        if self._pattern and self._restless >= ticks(_PATTERN_LAPSES_S):
            self._pattern.forget()
        was_moving = self.assistance.moving
        self.wheels = self.assistance.step()
        if not self.assistance.moving:
            self.command = STOP
            if was_moving:
                self._show_ways(_AFTER_MOVE_S if self._rested else 0.0)
            elif self._ways_have_changed():
                self._settle_s = min(2 * self._settle_s, _LONGEST_SETTLE_S)
                self._show_ways()

    def halt(self) -> None:
        """Abandon the move or the choice under way, and wait for rest."""
        self.assistance.halt()
        self.command, self.wheels = STOP, STILL
        self._rested, self._held = False, None
        self._show_ways()
        if self._pattern:
            self._pattern.restart_step()

    def demands(self) -> dict[str, float]:
        """By word, the evidence that the vote should ask beyond its threshold."""
        words = self._words
        easing = 0.0 if words.are_reliable else _EASING
        if self._scope is not Scope.DRIVING:
            # A switch is not eased here, since every stray thought already closes it.
            return dict.fromkeys(words.meanings, -easing) if len(words.meanings) > 1 else {}
        if self.assistance.moving:  # any word stops the car, but the one that is shown most readily
            return {w: _FOR_THE_RARE for w in words.meanings if w != (words.stop or words.best)}
        if self._in_more:
            return {}
        for_a_way = (_WHERE_WAYS_PART if len(self._ways) > 1 else _FOR_THE_ONLY_WAY) - easing
        if not self.assistance.is_between_walls:  # a wrong move is then short, and soon undone
            for_a_way = min(for_a_way, _FOR_THE_ONLY_WAY)
        building_s = self._building / DECISIONS_PER_S
        asked: dict[str | None, float] = {way.name: for_a_way for way in self._ways}
        asked[None] = _FOR_THE_RARE  # a word that gets nothing is best not heard at all
        if easing:  # a wrong parking costs about as much as a wrong turn
            asked[PARK] = _WHERE_WAYS_PART - easing
        return {
            word: asked.get(self._page.item_for(word, building_s), _FOR_THE_RARE - easing)
            for word in words.meanings
        }

    def menu(self) -> Menu:
        if self.assistance.moving:
            return Menu((MenuItem(STOP, self._word_to_stop()),))
        menu = self._pattern.menu() if self._pattern else self._page.menu(self._items)
        if self._rested:
            return menu
        items = tuple(replace(item, think=None) for item in menu.items)
        return Menu(items, None, None, None, menu.steps_done, menu.steps_needed, self._held)

    # Hearing

    def _listen(self, vote: VoteResult, *, fresh: bool) -> None:
        self._building = 0 if vote.outcome is Outcome.REST else self._building + 1
        if vote.outcome is Outcome.REST and fresh:
            self._rested = True
            if self._held:
                held, self._held = self._held, None
                self._choose(held)
                return
        if self.assistance.moving:
            if vote.word and (self._rested or vote.word == self._words.stop):
                self.halt()
                self.chosen = STOP
            return
        if not self._rested:
            return
        if vote.word and fresh:
            self._hear(vote.word)
        elif self._pattern:
            self._pattern.pass_tick()
        else:
            self._page.pass_tick()
            if self._page.is_over:
                self._show_ways()

    def _hear(self, word: str) -> None:
        building_s = self._building / DECISIONS_PER_S
        # A word that gets nothing is spent too, or it would take the next thing on offer.
        self._rested = False
        if self._pattern:
            self.chosen = self._pattern.hear(word, building_s)
        elif item := self._page.item_for(word, building_s):
            if self._words.skill.closes_eyes:
                self._held = item  # so that someone who is falling asleep goes nowhere
            else:
                self._choose(item)

    def _choose(self, item: str) -> None:
        self.chosen, self._settle_s = item, _WAYS_SETTLE_S
        worth = self._unused if self._words.are_reliable else ticks(_CHOICE_WORTH_S)
        self._unused = max(0, self._unused - worth)
        if item == MORE:
            self._show_more()
        elif item in self._moves:
            self.assistance.start(self._moves[item])
            # Programs that read the command know only the four moves and stop.
            self.command = "left" if item == TURN_AROUND else item
        else:
            self.wants_parking = "by the person" if item == PARK else None
            self._show_ways()

    def _word_to_stop(self) -> str | None:
        """None when the car will have stopped by itself before a word could be heard."""
        if self.assistance.run_left_s < self._words.delay_s:
            return None
        return self._words.stop or (self._words.best if self._rested else None)

    def _watch_for_sleep(self, vote: VoteResult) -> None:
        closed = self._words.skill.closes_eyes and (vote.word or self._held)
        self._closed = self._closed + 1 if closed else 0
        self._unused += not self.assistance.moving
        if self._closed >= ticks(LONG_CLOSURE_S):
            self.wants_parking = "after a long closure of the eyes"
        elif self._unused >= self._unused_limit:
            self.wants_parking = "after a while unused"

    # Pages

    def _show_ways(self, after_s: float = 0.0) -> None:
        self._ways = self.assistance.ways()
        self._moves = {move.name: move for move in (*self.assistance.ways_back(), *self._ways)}
        ways = [way.name for way in self._ways]
        rare = [] if TURN_AROUND in ways else [TURN_AROUND]
        rare += [item for item in _RAREST if self._words.natural_for(item)]
        if not self._words.are_reliable and PARK not in rare:
            rare.insert(0, PARK)  # two hits in a row would be rarer than a stray move
        self._behind_more = [item for item in _RAREST if item not in rare]
        rare += [MORE] if self._behind_more else []
        offers = lay_out(ways, rare, self._words, self._offer_s)
        if self._words.need_stand_ins:
            offers += stand_ins(offers, ways, self._words)
        self._page = Page(offers, self._words, repeats=bool(offers), after_s=after_s)
        self._in_more = False
        self._items = [self._item(name) for name in (*ways, *rare)]
        self._items += [self._item(name, via=MORE) for name in self._behind_more]
        self._unsettled = 0

    def _show_more(self) -> None:
        offers = lay_out(self._behind_more, [], self._words, self._offer_s)
        self._page, self._in_more = Page(offers, self._words, repeats=False), True
        self._items = [replace(item, via=None) for item in self._items if item.name != MORE]

    def _item(self, name: str, via: str | None = None) -> MenuItem:
        move = self._moves.get(name)
        turn_deg, travel_m = (move.turn_deg, move.travel_m) if move else (None, None)
        return MenuItem(name, None, turn_deg, travel_m, via)

    def _ways_have_changed(self) -> bool:
        if self._in_more or self._held:
            return False
        same = _turns(self.assistance.ways()) == _turns(self._ways)
        self._unsettled = 0 if same else self._unsettled + 1
        return self._unsettled >= ticks(self._settle_s)


def _turns(ways: list[Move]) -> list[float]:
    return [way.turn_deg for way in ways]
