"""What the person can ask for now, and which word gets each thing.

`Menu` is what they are shown. Behind it is a `Page`: a row of offers, each of which says what
every word gets for a while. Most words get the same thing throughout, and one takes in turn
whatever has no word of its own.
"""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from itertools import groupby

from bci_daemon.pipeline.signal.blocks import DECISIONS_PER_S, ticks
from bci_daemon.vocabulary import MOVES, REST, SELECT, STOP

TURN_AROUND, MORE, PARK, WAKE, HELP = "turn_around", "more", "park", "wake", "help"
ITEM_NAMES = (*MOVES, TURN_AROUND, STOP, MORE, PARK, WAKE, HELP)

# The meaning of the word that an item has by right, where that is not the item's own name.
_NATURAL_MEANINGS = {TURN_AROUND: "backward", "backward": None, MORE: SELECT}
_LEAST_OFFERS, _OFFERS_BEFORE_RARE = 2, 3
_LEAST_RECALL = 0.5
_RELIABLE_SHARE = 0.9
_REACTION_S = 0.5
_TIME_TO_BEGIN_S = 1.5
_LONGEST_DELAY_S = 3.0


@dataclass(frozen=True, slots=True)
class MenuItem:
    name: str  # one of ITEM_NAMES
    think: str | None = None  # the word that gets it, or gets nearer to it, now; None means wait
    turn_deg: float | None = None  # only on moves: the turn, left being positive
    travel_m: float | None = None  # only on moves: the expected travel, backward being negative
    via: str | None = None  # the item that has to be chosen first


@dataclass(frozen=True, slots=True)
class Menu:
    """The driver's screen, the speaker, `bci pipe` and `bci status` all show this one."""

    items: tuple[MenuItem, ...] = ()
    offer: str | None = None  # the item that is now offered in turn
    offer_left_s: float | None = None  # until the next is offered
    offer_s: float | None = None  # the whole length of this offer
    steps_done: int = 0  # of a pattern that takes several thoughts, such as waking
    steps_needed: int = 0
    held: str | None = None  # chosen with closed eyes, and carried out when they open


@dataclass(frozen=True, slots=True)
class Skill:
    """How the person did in held-out calibration."""

    delay_s: float  # the median time from beginning a word to its being heard
    hit_share: float = 1.0  # of their attempts, how many were heard
    recalls: Mapping[str, float] = field(default_factory=dict)  # of each word's trials
    window_s: float = 1.0
    closes_eyes: bool = False
    has_keys: bool = False  # every item has a flashing key of its own, and none is offered in turn


@dataclass(frozen=True, slots=True)
class Words:
    """The words that the menu uses, and the time that they take."""

    meanings: Mapping[str, str]  # of the words that choose, the person's best first
    stop: str | None  # a word that means stop is kept for that alone
    skill: Skill

    @classmethod
    def choose(cls, meanings: Mapping[str, str], skill: Skill) -> "Words":
        """Leaves out the words that calibration mostly missed, but never the best one."""
        recalls = {
            w: skill.recalls.get(w, 1.0) for w in meanings if meanings[w] not in (REST, STOP)
        }
        words = sorted(recalls, key=lambda word: -recalls[word])
        words[1:] = [word for word in words[1:] if recalls[word] >= _LEAST_RECALL]
        stop = next((word for word, meaning in meanings.items() if meaning == STOP), None)
        return cls({word: meanings[word] for word in words}, stop, skill)

    @property
    def delay_s(self) -> float:
        """Within reason: the median of calibration's few trials can be an accident."""
        return max(self.skill.window_s + _REACTION_S, min(self.skill.delay_s, _LONGEST_DELAY_S))

    @property
    def are_reliable(self) -> bool:
        return self.skill.hit_share >= _RELIABLE_SHARE

    @property
    def need_stand_ins(self) -> bool:
        """A word that is often missed can fail for a whole day, and another must then serve."""
        return len(self.meanings) > 1 and not (self.are_reliable or self.skill.has_keys)

    @property
    def best(self) -> str | None:
        return next(iter(self.meanings), None)

    @property
    def soonest_s(self) -> float:
        """From a prompt to the earliest that an answer to it is heard."""
        return min(_REACTION_S + self.delay_s / 2, 0.75 * self.skill.delay_s)

    @property
    def last_call_s(self) -> float:
        """A word begun later than this before an offer ends may be taken for the next offer."""
        return 1.25 * self.delay_s

    def offer_s(self, at_least_s: float = 0.0) -> float:
        return max(at_least_s, _TIME_TO_BEGIN_S + self.last_call_s)

    def natural_for(self, item: str) -> str | None:
        meaning = item if self.skill.has_keys else _NATURAL_MEANINGS.get(item, item)
        return next((word for word in self.meanings if self.meanings[word] == meaning), None)


@dataclass(frozen=True, slots=True)
class Offer:
    gets: Mapping[str, str]  # by word, the item
    length_s: float = math.inf
    item: str | None = None  # the one among them that is there only for this while
    suggested: str | None = None  # the word to name, where several get the same item


class Page:
    """Offers that follow one another, once or round and round. Its clock counts decisions."""

    def __init__(
        self, offers: Sequence[Offer], words: Words, *, repeats: bool, after_s: float = 0.0
    ) -> None:
        self._offers = [
            replace(first, length_s=sum(offer.length_s for offer in alike))
            for first, alike in groupby(offers, lambda offer: replace(offer, length_s=0.0))
        ]
        self._words = words
        self._repeats = repeats
        self._length_s = sum(offer.length_s for offer in offers)
        self._after_s = after_s
        self._ticks = -ticks(after_s)

    @property
    def is_over(self) -> bool:
        """Even a late answer to the last offer would have been heard."""
        return not self._repeats and self._now_s >= self._length_s + self._words.soonest_s

    def pass_tick(self) -> None:
        self._ticks += 1

    def item_for(self, word: str, building_s: float) -> str | None:
        """What a word gets that is heard now: whatever it got when the person began it."""
        words = self._words
        ago_s = max(words.soonest_s, min(_REACTION_S + building_s, words.delay_s))
        began_s = self._now_s - ago_s
        if began_s >= -self._after_s and self._now_s >= words.soonest_s:
            began_s = max(began_s, 0.0)  # a quick answer, which only seems to precede its prompt
        return self._offer_at(began_s)[0].gets.get(word)

    def prompts(self) -> dict[str, str]:
        """By item, the word that there is still time to begin."""
        offer, left_s = self._offer_at(self._now_s)
        later, _ = self._offer_at(self._now_s + left_s + 1 / DECISIONS_PER_S)
        in_time = left_s > self._words.last_call_s
        words = sorted(offer.gets, key=lambda word: word == offer.suggested)
        return {offer.gets[w]: w for w in words if in_time or later.gets.get(w) == offer.gets[w]}

    def menu(self, items: Sequence[MenuItem]) -> Menu:
        offer, left_s = self._offer_at(self._now_s)
        prompts = self.prompts()
        shown = tuple(
            MenuItem(i.name, prompts.get(i.via or i.name), i.turn_deg, i.travel_m, i.via)
            for i in items
        )
        if offer.item is None:
            return Menu(shown)
        return Menu(shown, offer.item, round(left_s, 1), round(offer.length_s, 1))

    @property
    def _now_s(self) -> float:
        return self._ticks / DECISIONS_PER_S

    def _offer_at(self, at_s: float) -> tuple[Offer, float]:
        """With the time that it then had left."""
        if at_s >= 0:
            at_s = at_s % self._length_s if self._repeats else at_s
            for offer in self._offers:
                if at_s < offer.length_s:
                    return offer, offer.length_s - at_s
                at_s -= offer.length_s
        return Offer({}), math.inf


def lay_out(
    likely: Sequence[str], rare: Sequence[str], words: Words, offer_s: float
) -> list[Offer]:
    """Give words to the likely items, which come likeliest first, and then turns to the rare."""
    if not words.best:
        return []
    steady = {word: item for item in likely if (word := words.natural_for(item))}
    waiting = [item for item in likely if item not in steady.values()]
    free = [word for word in words.meanings if word not in steady]
    for item in rare:
        if len(free) > len(waiting) and (word := words.natural_for(item)) in free:
            steady[free.pop(free.index(word))] = item
    while waiting and free:
        steady[free.pop(0)] = waiting.pop(0)
    rare = [item for item in rare if item not in steady.values()]

    if waiting:  # the best word's own item takes its turn with those that have no word
        shared = words.best
        turns = [item for item in likely if item in (*waiting, steady[shared])]
        offers = [Offer(steady | {shared: item}, offer_s, item) for item in turns]
    elif free:
        shared, offers = free[0], [Offer(steady, offer_s)]
    else:  # the word that is missed least is lent to the rare items
        order = [*likely, *steady.values()]
        shared = max(steady, key=lambda word: order.index(steady[word]))
        offers = [Offer(steady, offer_s, steady[shared] if len(steady) == 1 else None)]
    if free and words.are_reliable and rare:  # a spare word need not wait for the ways
        rare.sort(key=lambda item: item != MORE)
    else:
        # Whoever often misses also makes strays, and each would put off their turn to park.
        least = _OFFERS_BEFORE_RARE if rare and words.are_reliable else _LEAST_OFFERS
        offers *= math.ceil(least / len(offers))
    return offers + [Offer(steady | {shared: item}, offer_s, item) for item in rare]


def stand_ins(offers: Sequence[Offer], ways: Sequence[str], words: Words) -> list[Offer]:
    """A second round, in which each way is offered in turn to a word other than its own."""
    second_round = []
    for way in ways:
        usual = next(offer for offer in offers if way in offer.gets.values())
        other = next(word for word in words.meanings if usual.gets.get(word) != way)
        second_round += [Offer({**usual.gets, other: way}, usual.length_s, way, other)] * 2
    return second_round
