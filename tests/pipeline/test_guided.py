"""The menu, parking and waking, from ready-made probabilities to the pipeline's decisions."""

import copy
import random
from itertools import combinations, groupby, product

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from bci_daemon.config.schema import Settings
from bci_daemon.pipeline.control.gate import Event, Origin, Scope
from bci_daemon.pipeline.control.menu import ITEM_NAMES, Skill, Words
from bci_daemon.pipeline.control.pilot import Pilot
from bci_daemon.pipeline.control.vote import MajorityVote, Outcome
from bci_daemon.pipeline.decoding.decoders import Reading
from bci_daemon.pipeline.pipeline import Pipeline
from bci_daemon.reasons import Kind, Reason
from bci_daemon.stream import Echo, Ranges
from tests.support.toy import CLASSES, INFO, toy_model

MODEL = toy_model()
# Of someone who hit half of their cues in calibration.
WEAK_VOTE = MODEL.card.vote.model_validate_json(
    MODEL.card.vote.model_dump_json().replace('"hit_percent":100', '"hit_percent":50')
)
SWITCH, TWO, THREE = ("select",), ("left", "right"), ("forward", "left", "right")
VOCABULARIES = [
    SWITCH,
    ("left",),
    ("select", "stop"),
    TWO,
    ("left", "backward"),
    THREE,
    (*THREE, "backward"),
    (*THREE, "backward", "select"),
    (*THREE, "backward", "stop"),
]
BLINK, CLENCH = "blink", "clench"


class Person:
    """Their words show 0.5 s after they begin, and stay for as long after they end."""

    def __init__(
        self, words=THREE, ways=THREE, *, eyes=False, vote="evidence", weak=False, **steering
    ):
        self.classes, self.ways = ("rest", *words), ways
        model = copy.copy(MODEL)
        paradigm = "eyes-closed" if eyes else MODEL.card.paradigm
        changes = {"classes": self.classes, "commands": self.classes, "paradigm": paradigm}
        model.card = MODEL.card.model_copy(update=changes | ({"vote": WEAK_VOTE} if weak else {}))
        steering = {"mode": "guided", **steering}
        self.pipeline = Pipeline.for_replay(
            model, Settings(steering=steering, vote={"kind": vote}), INFO
        )
        self.decisions = []
        self._showing = ["rest"] * 5
        self.think("rest", 1)

    @property
    def now(self):
        return self.decisions[-1]

    @property
    def prompts(self):
        return {item.name: item.think for item in self.now.menu.items}

    @property
    def chosen(self):
        return [decision.chosen for decision in self.decisions if decision.chosen]

    def think(self, word, seconds=0.1, sureness=0.999):
        for _ in range(round(seconds * 10)):
            t_s = len(self.decisions) / 10
            if word in (BLINK, CLENCH):
                reading = Reading(
                    t_s, None, trouble=Reason(Kind.CLENCH) if word == CLENCH else None
                )
            else:
                self._showing.append(word)
                shown = np.array(self.classes) == self._showing.pop(0)
                odds = np.where(shown, sureness, (1 - sureness) / (len(self.classes) - 1))
                reading = Reading(t_s, None, probabilities=odds)
            self.pipeline.sense(self._ranges())
            self.decisions.append(self.pipeline.decide(reading))
        return self.decisions[-round(seconds * 10) :]

    def _ranges(self):
        if self.ways is None:
            return None
        wobble_m = len(self.decisions) % 2 / 1000
        echoes = [Echo((3.9 if way in self.ways else 0.3) + wobble_m) for way in THREE]
        return Ranges(*echoes)

    def wait_for(self, name):
        """Rests until there is a word for it."""
        for _ in range(600):
            if word := self.prompts.get(name):
                return word
            self.think("rest")
        raise AssertionError(f"{name} is never offered")

    def answer(self, name):
        """One thought: from half a second after the prompt until it is heard."""
        word = self.wait_for(name)
        self.think("rest", 0.5)
        while self.now.intent == "rest":
            self.think(word)
        while self.now.intent != "rest":
            self.think("rest")

    def ask_for(self, name):
        """Returns how many thoughts it took."""
        before = len(self.chosen)
        for thoughts in range(1, 6):
            self.answer(name)
            self.think("rest", 0.2)
            if name in self.chosen[before:]:
                return thoughts
        raise AssertionError(f"{name} was not chosen, but {self.chosen[before:]}")


def moved(decisions):
    return [command for command, _ in groupby(d.command for d in decisions) if command != "stop"]


def still(decisions):
    return all(decision.wheels == (0, 0) for decision in decisions)


def in_a_corridor(words=THREE, **options):
    """Under way, with nothing ahead to end the move soon."""
    person = Person(words, ["forward"], **options)
    person.ask_for("forward")
    person.think("rest", 1)
    assert any(person.now.wheels)
    return person


def parked(words=THREE, **options):
    person = Person(words, **options)
    person.ask_for("park")
    assert person.now.parked
    return person


# The menu


@pytest.mark.parametrize("words", VOCABULARIES, ids="-".join)
def test_any_vocabulary_gets_everything_at_any_place(words):
    for ways in (ways for count in range(4) for ways in combinations(THREE, count)):
        names = [item.name for item in Person(words, ways).now.menu.items]
        assert set(names) == {*ways, "turn_around", "more", "help", "park", "backward"}
        assert set(names) <= set(ITEM_NAMES)
        for name in names if len(ways) in (1, 3) else ways:
            person = Person(words, ways)
            thoughts = person.ask_for(name)
            assert person.chosen == (["more", name] if thoughts == 2 else [name])
            assert thoughts == 1 or name in ("help", "park", "backward")


@pytest.mark.parametrize(
    ("words", "ways", "prompts"),
    [
        (THREE, THREE, {"forward": "forward", "left": "left", "right": "right"}),
        (TWO, TWO, {"left": "left", "right": "right"}),
        (TWO, ["forward", "left"], {"forward": "right", "left": "left"}),
        (TWO, THREE, {"forward": "left", "left": None, "right": "right"}),
        (SWITCH, THREE, {"forward": "select", "left": None, "right": None}),
        ((*THREE, "backward", "select"), THREE, {"turn_around": "backward", "more": "select"}),
        (THREE, TWO, {"more": None, "turn_around": None}),
    ],
)
def test_words_keep_their_meanings_and_the_likeliest_choice_comes_first(words, ways, prompts):
    assert prompts.items() <= Person(words, ways).prompts.items()


def test_the_persons_best_words_are_used_and_one_that_mostly_fails_is_not():
    skill = Skill(2.0, recalls={"forward": 0.3, "left": 0.6, "right": 0.9})
    meanings = {word: word for word in ("rest", *THREE)}
    assert list(Words.choose(meanings, skill).meanings) == ["right", "left"]
    assert Words.choose({"left": "left"}, Skill(2.0, recalls={"left": 0.1})).best == "left"


def test_the_menu_names_the_word_to_think_and_not_its_meaning():
    person = Person(TWO, ["forward"])
    assert person.prompts["forward"] == "left"
    settings = Settings(steering={"mode": "guided", "words": {"right": "forward", "up": "rest"}})
    person.pipeline, person.classes = Pipeline.for_replay(MODEL, settings, INFO), MODEL.card.classes
    person.think("rest", 1)
    assert person.prompts["forward"] == "right"


def test_a_word_for_a_blocked_way_moves_nothing():
    person = Person(THREE, ["forward"])
    assert still(person.think("rest", 1) + person.think("left", 30))


@pytest.mark.parametrize("began_s", np.arange(0, 2.9, 0.3))
def test_a_switch_never_takes_the_offer_after_the_one_that_it_answered(began_s):
    person = Person(SWITCH, TWO)
    while person.now.menu.offer != "right":
        person.think("rest")
    for _ in range(round(began_s * 10)):
        person.think("rest")
    in_time = person.prompts["right"]
    person.think("select", 2)
    assert person.chosen == ["right"] or (person.chosen == [] and not in_time)


def test_more_evidence_is_asked_where_the_ways_part():
    def heard_after_s(ways):
        person = Person(TWO, ways)
        person.think("rest", 1)
        return [d.chosen for d in person.think("left", 8, sureness=0.7)].index("left") / 10

    assert heard_after_s(["left"]) < heard_after_s(["forward", "left"])


def through_a_dead_word(person, dead, name):
    """Answers every prompt for an item, but one of their words is never heard."""
    for _ in range(1200):
        if name in person.chosen:
            return True
        if person.prompts.get(name) in (None, dead):
            person.think("rest")
        else:
            person.answer(name)
    return False


@pytest.mark.parametrize("words", [TWO, THREE, (*THREE, "backward")], ids="-".join)
@pytest.mark.parametrize("ways", [["forward"], TWO, THREE], ids="-".join)
def test_a_word_that_fails_all_day_closes_no_way(words, ways):
    for dead, way in product(words, ways):
        person = Person(words, ways, weak=True, park_after_s=120)
        assert through_a_dead_word(person, dead, way)
        assert person.chosen == [way]


@pytest.mark.parametrize("goal", ["wake", "help"])
def test_a_word_that_fails_all_day_does_not_strand_a_parked_person(goal):
    for dead in TWO:
        assert through_a_dead_word(parked(TWO, weak=True), dead, goal)


def test_a_reliable_person_never_gets_a_way_by_another_ways_word():
    menus = [decision.menu for decision in Person(TWO, TWO).think("rest", 55)]
    asked = {(item.name, item.think) for menu in menus for item in menu.items if item.name in TWO}
    assert asked <= {("left", "left"), ("right", "right"), ("left", None), ("right", None)}


def test_a_way_that_closes_leaves_the_menu_but_a_passer_by_changes_nothing():
    person = Person(THREE, TWO)
    person.ways = ["left"]
    person.think("rest", 0.3)
    assert "right" in person.prompts
    person.think("rest", 0.4)
    assert "right" not in person.prompts


def test_a_wavering_echo_does_not_keep_the_later_offers_from_coming():
    person, offers = Person(SWITCH, TWO), set()
    for person.ways in [["left"], TWO] * 20:
        offers |= {decision.menu.offer for decision in person.think("rest", 0.8)}
    assert "more" in offers


def test_a_word_that_is_left_out_counts_as_rest():
    skill = Skill(1.0, recalls={"left": 0.2})
    meanings = dict(zip(CLASSES, CLASSES, strict=True))
    pilot = Pilot(
        meanings, MajorityVote(CLASSES, 0.6), Settings(steering={"mode": "guided"}), 1, skill
    )
    for _ in range(10):
        pilot.vote_on(np.array([0.3, 0.6, 0.05, 0.05]))
    assert pilot.result.outcome is Outcome.REST


def test_more_closes_by_itself():
    person = Person(SWITCH, ["forward"])
    person.ask_for("more")
    assert person.wait_for("forward")
    assert person.chosen == ["more"]


# Starting and stopping


@pytest.mark.parametrize("vote", ["evidence", "majority"])
def test_one_unbroken_word_buys_one_move(vote):
    person = Person(ways=None, vote=vote)
    assert moved(person.think("rest", 1) + person.think("forward", 30)) == ["forward"]


def test_undecided_is_not_the_rest_between_two_words():
    person = Person(TWO, None)
    person.think("rest", 1)
    person.think("right", 3)
    person.think("left", 5, sureness=0.4)
    person.think("right", 3)
    assert person.chosen == ["right"]


def test_between_many_blinks_a_word_stops_a_move_but_starts_none():
    def between_blinks(person):
        for word in ["rest"] * 2 + ["forward"] * 5:
            person.think(BLINK, 0.7)
            person.think(word, 0.3)
        return person.chosen

    assert between_blinks(Person()) == []
    assert between_blinks(in_a_corridor(drive_speed=0.4)) == ["forward", "stop"]


@pytest.mark.parametrize("words", [SWITCH, TWO, (*THREE, "stop")], ids="-".join)
def test_a_word_stops_the_move_and_starts_no_other(words):
    person = in_a_corridor(words)
    assert list(person.prompts) == ["stop"]
    decisions = person.think(person.prompts["stop"], 10)
    assert still(decisions[12:])
    assert person.chosen == ["forward", "stop"]


def test_the_word_stop_needs_no_rest_before_it():
    person = Person((*THREE, "stop"), ["forward"], vote="majority")
    person.think("rest", 1)
    assert any(person.think("forward", 2)[-1].wheels)
    assert person.think("stop", 1.5)[-1].wheels == (0, 0)


@pytest.mark.parametrize("before_end_s", [0.1, 0.3, 0.5, 0.7])
def test_a_word_meant_to_stop_a_move_that_then_ends_starts_no_other(before_end_s):
    rehearsal = in_a_corridor(SWITCH)
    left_s = sum(any(d.wheels) for d in rehearsal.think("rest", 15)) / 10
    person = in_a_corridor(SWITCH)
    person.think("rest", left_s - before_end_s)
    assert person.prompts == {"stop": None}
    person.think("select", 5)
    assert moved(person.decisions) == ["forward"]


def test_the_next_offer_waits_a_moment_after_a_move():
    decisions = in_a_corridor(SWITCH).think("rest", 15)
    after = [any(item.think for item in d.menu.items) for d in decisions if not any(d.wheels)]
    assert after.index(True) >= 5


@pytest.mark.parametrize("mode", ["guided", "step"])
def test_a_word_heard_before_a_blink_starts_nothing_during_it(mode):
    person = Person(THREE, mode=mode)
    pilot = person.pipeline.pilot
    while not pilot.result.word:
        pilot.vote_on(np.array([0.001, 0.997, 0.001, 0.001]))
    pilot.vote_on(None)
    assert pilot.steer(Scope.DRIVING, listening=True)[0] == "stop"
    pilot.vote_on(np.array([0.001, 0.997, 0.001, 0.001]))
    assert pilot.steer(Scope.DRIVING, listening=True)[0] == "forward"


def test_a_long_step_ends_once_its_vote_is_outdated():
    person = Person(THREE, mode="step", drive_s=3)
    while still(person.think("forward")):
        pass
    assert [any(d.wheels) for d in person.think(BLINK, 3)] == [True] * 15 + [False] * 15


def test_a_step_that_trouble_interrupted_is_not_taken_up_again():
    person = Person(THREE, mode="step", drive_s=3)
    while still(person.think("forward")):
        pass
    assert still(person.think(CLENCH) + person.think("rest", 5))


def test_the_gate_overrules_steering_that_has_gone_wrong(monkeypatch):
    person = Person()
    monkeypatch.setattr(person.pipeline.pilot, "steer", lambda *_, **__: ("forward", (1, 1)))
    assert not still(person.think("rest"))
    person.pipeline.gate.operate(Event.STOP, "test")
    assert still(person.think("rest", 1))


def test_trouble_ends_the_move_at_once_and_for_good():
    person = in_a_corridor()
    assert still(person.think(CLENCH) + person.think("rest", 10))


def test_a_move_goes_on_through_blinks_but_not_while_no_word_could_stop_it():
    person = in_a_corridor()
    for _ in range(3):
        assert all(any(d.wheels) for d in person.think(BLINK, 0.8) + person.think("rest", 0.4))
    assert [any(d.wheels) for d in person.think(BLINK, 2)] == [True] * 15 + [False] * 5
    assert still(person.think("rest", 5))


def test_a_clean_window_now_and_then_does_not_keep_a_move_going():
    person = in_a_corridor()
    for _ in range(3):
        person.think(BLINK, 1.4)
        person.think("rest")
    assert still(person.decisions[-5:])


def test_sonars_that_are_no_longer_reported_end_the_move():
    person = in_a_corridor()
    person.pipeline.sense = lambda _: None
    assert still(person.think("rest", 2)[7:])


# Parking


def test_the_car_parks_when_unused_and_each_choice_puts_that_off():
    person = Person(park_after_s=20)
    person.think("rest", 15)
    person.ask_for("forward")
    assert not person.think("rest", 19)[-1].parked
    assert person.think("rest", 8)[-1].reason == "parked after a while unused"


@pytest.mark.parametrize("words", [SWITCH, TWO, THREE], ids="-".join)
def test_someone_who_often_misses_parks_with_one_thought(words):
    person = Person(words, TWO, weak=True)
    assert person.ask_for("park") == 1
    assert len(person.decisions) < 120


@pytest.mark.parametrize(("weak", "parks"), [(True, True), (False, False)])
def test_a_stray_move_now_and_then_does_not_keep_a_weak_drivers_car_awake(weak, parks):
    person = Person(TWO, TWO, weak=weak)
    for _ in range(3):
        person.ask_for("right")
        person.think("rest", 45)
        if person.now.parked:
            break
    assert person.now.parked == parks


def test_falling_asleep_parks_and_moves_nothing():
    person = Person(SWITCH, eyes=True)
    person.think("rest", 1)
    assert person.think("select", 3)[-1].menu.held == "forward"
    assert person.think("select", 7)[-1].parked
    person.think("select", 60)
    assert person.think("rest", 10)[-1].reason == "parked after a long closure of the eyes"
    assert still(person.decisions)


def test_a_choice_with_closed_eyes_is_carried_out_when_they_open():
    person = Person(SWITCH, eyes=True)
    assert still(person.think("rest", 1) + person.think("select", 4))
    assert moved(person.think("rest", 2)) == ["forward"]


@pytest.mark.parametrize(("mode", "parks"), [("guided", True), ("step", False)])
def test_lasting_trouble_parks_where_the_person_can_wake_the_car(mode, parks):
    person = Person(mode=mode)
    assert not person.think(CLENCH, 19.5)[-1].parked
    assert person.think(CLENCH, 1)[-1].parked == parks


def test_waking_begins_the_time_unused_afresh():
    person = Person(park_after_s=20)
    person.think("rest", 15)
    person.think(CLENCH, 21)
    person.ask_for("wake")
    assert not person.think("rest", 15)[-1].parked


@pytest.mark.parametrize("words", VOCABULARIES, ids="-".join)
def test_a_few_thoughts_in_time_wake_the_car_or_call_for_help(words):
    person = parked(words)
    assert list(person.prompts) == ["wake", "help"]
    steps = 4 if len(set(words) - {"stop"}) == 1 else 3
    assert person.ask_for("help") == steps == person.now.menu.steps_needed
    assert person.now.parked
    assert person.ask_for("wake") == steps
    assert not person.now.parked
    assert still(person.decisions)
    person.ask_for("forward")


def test_a_missed_prompt_or_a_word_out_of_turn_loses_a_step():
    person = parked(SWITCH)
    for _ in range(2):
        person.answer("wake")
    assert person.think("rest", 6)[-1].menu.steps_done == 1
    person.answer("wake")
    assert person.now.menu.steps_done == 2
    assert person.think("select", 2)[-1].menu.steps_done == 1


def test_steps_towards_waking_outlast_brief_trouble_but_not_lasting():
    person = parked()
    person.answer("wake")
    assert person.think(CLENCH, 3)[-1].menu.steps_done == 1
    assert person.think(CLENCH, 15)[-1].menu.steps_done == 0


def test_stray_thoughts_and_staring_wake_nothing():
    person, rng = parked(SWITCH), random.Random(0)
    person.think("select", 60)
    for _ in range(20):
        person.think("rest", 1 + rng.expovariate(1 / 30))
        person.think("select", 3)
    assert person.chosen == ["more", "park"]
    assert still(person.decisions)


@pytest.mark.parametrize("cause", [Event.DISARM, Event.STOP, Origin.CAR])
def test_help_can_be_asked_for_while_the_car_may_not_move(cause):
    person = Person()
    if cause is Origin.CAR:
        person.pipeline.set_trouble(cause, Reason(Kind.NO_CAR, "unplugged"))
    else:
        person.pipeline.gate.operate(cause, "test")
    person.think("rest", 1)
    assert list(person.prompts) == ["help"]
    assert person.ask_for("help") == 3
    assert still(person.decisions)


def test_words_that_calibration_cues_call_nobody():
    person = Person()
    person.pipeline.gate.operate(Event.DISARM, "test")
    person.pipeline.set_trouble(Origin.CALIBRATION, Reason(Kind.CALIBRATING))
    assert not any(item.think for d in person.think("rest", 5) for item in d.menu.items)


# Properties

each_life = given(
    st.sampled_from([SWITCH, TWO, THREE]),
    st.booleans(),
    st.booleans(),
    st.lists(
        st.tuples(
            st.sampled_from(["rest", "rest", 0, 0, -1, -1, BLINK, CLENCH]),
            st.sampled_from([0.1, 0.7, 2, 4, 22]),
            st.sampled_from([None, (), ("forward",), TWO, THREE]),
        ),
        max_size=14,
    ),
)


def live(words, eyes, weak, life):
    person = Person(words, eyes=eyes and words == SWITCH, weak=weak)
    for what, seconds, person.ways in life:
        person.think(what if isinstance(what, str) else words[what], seconds)
    return person


@settings(max_examples=30)
@each_life
def test_every_move_is_chosen_after_rest_and_a_word_and_is_bounded(words, eyes, weak, life):
    rested, heard, moving_ticks = False, False, 0
    for decision in live(words, eyes, weak, life).decisions:
        if decision.reason_kind in ("clench", "parked"):
            rested = heard = False
            assert decision.wheels == (0, 0)
        heard |= rested and decision.intent != "rest"
        if any(decision.wheels) and not moving_ticks:
            assert heard
            assert decision.chosen
            rested = heard = False
        rested |= not decision.reason and decision.intent == "rest"
        moving_ticks = moving_ticks + 1 if any(decision.wheels) else 0
        assert moving_ticks <= 150
        assert decision.menu.items


@settings(max_examples=15)
@each_life
def test_whatever_came_before_the_person_can_drive_on(words, eyes, weak, life):
    person = live(words, eyes, weak, life)
    person.ways = THREE
    person.think("rest", 16)
    if person.now.parked:
        person.ask_for("wake")
    before = len(person.decisions)
    person.think(CLENCH)
    person.ask_for("forward")
    assert moved(person.decisions[before:]) == ["forward"]
