"""What a request becomes, before any sample is taken."""

import shlex

import pytest

from bci_daemon.calibration import advice
from bci_daemon.calibration.plan import Request, make_plan
from bci_daemon.calibration.progress import Ladder, passes
from bci_daemon.calibration.timetable import trials_in
from bci_daemon.config.schema import Settings
from bci_daemon.electrodes import INSIGHT_CHANNELS, UNICORN_CHANNELS
from bci_daemon.errors import UserError
from bci_daemon.recordings.people import Person
from tests.support.toy import toy_model

LADDER = {"preset": "ladder"}


def plan_for(source="unicorn:/dev/absent", card=None, **fields):
    request = Request(action="preview", **{"person": "p01", **fields})
    return make_plan(request, Settings(source=source), card)


def sitting_for(**fields):
    return plan_for(**fields).sittings[0]


def has_passed(rung, simulated=False, manner="inner", **tasks):
    person = Person.named("p01")
    person.note_consent()
    Ladder(passed=rung, tasks=tasks).store(person, manner, simulated=simulated)


def test_the_ladder_starts_with_one_word_as_a_switch():
    sitting = sitting_for(choices=LADDER | {"language": "es"})
    assert (sitting.rung, sitting.cues.metadata()["words"]) == (1, {"arriba": "select"})


@pytest.mark.parametrize(("passed", "words"), [(1, 2), (3, 4), (4, 4)])
def test_each_rung_passed_gains_a_word_up_to_four(passed, words):
    has_passed(passed)
    expected = ["forward", "left", "right", "backward"][:words]
    assert list(sitting_for(choices=LADDER).cues.words) == expected


def test_a_rung_can_be_repeated_but_not_skipped():
    has_passed(1)
    assert sitting_for(choices=LADDER, rung=1).rung == 1
    with pytest.raises(UserError, match="after rung 2 has been passed"):
        plan_for(choices=LADDER, rung=3)


def test_simulated_eeg_earns_a_real_person_no_rung():
    has_passed(3, simulated=True)
    assert sitting_for(choices=LADDER).rung == 1


def test_spoken_words_earn_no_rung_of_inner_speech():
    has_passed(2, manner="spoken")
    assert sitting_for(choices=LADDER).rung == 1
    assert sitting_for(choices=LADDER | {"manner": "spoken"}).rung == 3


@pytest.mark.parametrize(
    "flaw", [{"fit": False}, {"hit_percent": 69}, {"confusion": [[20, 0], [0, 7]]}]
)
def test_passing_takes_more_than_being_fit(flaw):
    enough = {"fit": True, "hit_percent": 70, "confusion": [[20, 0], [2, 6]]}
    assert passes(enough) and not passes(enough | flaw)


def test_a_word_keeps_its_task_from_rung_to_rung_until_it_is_changed():
    has_passed(1, forward="sums")
    switch, two_words = (sitting_for(choices=LADDER, rung=rung).cues for rung in (1, 2))
    assert switch.hint("select") == two_words.hint("forward") != two_words.hint("left")
    assert "sums in your head" in switch.briefing
    assert sitting_for(choices=LADDER | {"tasks": {"forward": "say"}}).cues.tasks == {}
    assert sitting_for(choices=LADDER | {"tasks": {"left": "Hum."}}).cues.hint("left") == "Hum."


def test_a_feedback_sitting_has_all_the_usual_trials_without_the_bar():
    usual, practice = (sitting_for(choices={"feedback": on}) for on in (False, True))
    assert [block.feedback for block in practice.blocks] == [False, True, True, False]
    plain = sum(trials_in(block.segments) for block in practice.blocks if not block.feedback)
    assert plain == trials_in(usual.segments)


def test_a_check_takes_about_a_minute_and_needs_no_name():
    plan = plan_for(goal="check", person="", card=toy_model().card)
    assert 50 <= plan.preview()["seconds"] <= 75
    assert plan.preview()["consent_text"] is None


def test_a_search_goes_from_the_shortest_and_knows_what_suits_a_headset():
    sittings = plan_for(goal="search", refresh_hz=60).sittings
    seconds = [sitting.summary()["seconds"] for sitting in sittings]
    assert seconds == sorted(seconds)
    assert all(sitting.suits(UNICORN_CHANNELS) for sitting in sittings)
    unsuited = [each.cues.paradigm.name for each in sittings if not each.suits(INSIGHT_CHANNELS)]
    assert unsuited == ["motor-imagery"]


@pytest.mark.parametrize("refresh_hz", [None, 60])
def test_a_search_shows_no_lights_in_a_terminal_or_when_the_warning_is_declined(refresh_hz):
    plan = plan_for(goal="search", refresh_hz=refresh_hz)
    agreed = plan.agreed_to(Request(action="start", consent=True))
    assert agreed.sittings and not any(each.cues.paradigm.has_lights for each in agreed.sittings)


@pytest.mark.parametrize("paradigm", ["inner-speech", "eyes-closed"])
def test_advice_to_sit_again_names_the_person(paradigm):
    plan = plan_for(choices={"language": "ar"})
    given = {"text": "Try this.", "command": "bci calibrate", "calibrate": paradigm}
    step = advice.from_training(given, plan, plan.sittings[0])
    assert shlex.split(step["command"])[2:6] == ["--person", "p01", "--paradigm", paradigm]
    followed = plan_for(**step["start"])
    assert followed.person == plan.person
    assert (followed.sittings[0].cues == plan.sittings[0].cues) == (paradigm == "inner-speech")


@pytest.mark.parametrize(
    ("fields", "cause"),
    [
        ({"choices": {"paradigm": "eyes-closed", "feedback": True}}, "Feedback is for"),
        ({"choices": {"tasks": {"left": "\x1b[2J"}}}, "tasks.left"),
        ({"rung": 2}, "Only the ladder"),
        ({"goal": "resume"}, "no unfinished sitting"),
        ({"goal": "check"}, "no model to check"),
        ({"goal": "search", "out": "m.onnx"}, "--out names one"),
    ],
)
def test_mistakes_are_named(fields, cause):
    with pytest.raises(UserError, match=cause):
        plan_for(**fields)


@pytest.mark.parametrize("source", ["sim", "unicorn:/dev/absent"])
def test_a_check_without_a_name_is_the_drivers(source):
    settings = Settings(source=source, recording={"person": "p02"})
    plan = make_plan(Request(action="preview", goal="check"), settings, toy_model().card)
    assert "--person p02" in advice.to_check_again(plan, "")["command"]


def test_flashing_keys_take_under_five_minutes_also_in_a_search_with_many_trials():
    alone = sitting_for(choices={"paradigm": "p300"}, refresh_hz=60)
    search = plan_for(goal="search", choices={"trials": 20, "cue_s": 2}, refresh_hz=60)
    (searched,) = (each for each in search.sittings if each.cues == alone.cues)
    assert all(240 < each.summary()["seconds"] < 280 for each in (alone, searched))
