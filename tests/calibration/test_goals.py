"""The ladder, feedback, the check and the search, with a simulated person."""

import pytest

from bci_daemon.calibration.progress import block_scores
from bci_daemon.errors import UserError
from bci_daemon.people.text import person_lines
from bci_daemon.recordings.people import Person
from tests.support.console import Console
from tests.support.sitting import ended, present, sit, start
from tests.support.toy import toy_model

BRISK = {"cue_s": 3, "rest_s": 3}


@pytest.mark.usefixtures("trains_here")
def test_a_person_practises_the_first_rung_passes_it_and_checks_the_model_next_day():
    bars = []

    def watch_bar(view):
        if view["cue"] and view["cue"]["bar"] is not None:
            bars.append((view["kept"], view["cue"]["bar"]))
        return ended(view)

    with Console() as console:
        start(console, {"preset": "ladder", "feedback": True, "trials": 8, **BRISK})
        result = present(console, watch_bar)["result"]
        assert {kept for kept, _ in bars} == set(range(4, 12)), "only in the middle blocks"
        assert min(bar for _, bar in bars) < 0.2 < 0.8 < max(bar for _, bar in bars)
        scores = block_scores(Person.named("p01"))
        assert [(s.block, s.feedback) for s in scores] == [(2, True), (3, True), (4, False)]
        assert all(score.balanced_accuracy > 0.8 > score.chance for score in scores)
        assert sum(result["confusion"][1]) == 8, "the verdict is from trials without the bar"
        assert (result["fit"], result["commands"]) == (True, ["rest", "select"])

        step = result["advice"][0]
        assert step["text"].startswith("p01 has passed rung 1 of 4 (forward)")
        assert list(console.order("preview", **step["start"])["words"]) == ["forward", "left"]

        stored = sorted(Person.named("p01").folder.rglob("*"))
        checked = sit(console, {}, goal="check")
        assert checked["verdict"] == "drive", checked
        console.source.person.strength = 0
        failed = sit(console, {}, goal="check")
        assert (failed["verdict"], failed["hits"]) == ("calibrate", 0)
        assert sorted(Person.named("p01").folder.rglob("*")) == stored


def test_a_check_on_a_bad_electrode_says_to_adjust_the_headset():
    with Console(toy_model()) as console:
        console.source.flat = {"C3"}
        result = sit(console, {}, goal="check")
    assert result["verdict"] == "adjust"
    assert "C3 flat" in result["explanation"][0]
    assert "touches the skin" in result["advice"][0]["text"]


@pytest.mark.usefixtures("trains_here")
def test_a_search_recommends_the_way_that_works_and_takes_it_into_use():
    with Console(steering={"mode": "guided"}) as console:
        console.source.person.strength = 0
        start(console, {"trials": 5, **BRISK}, goal="search")
        while (now := present(console, lambda view: view["cue"])["plan"]["paradigm"]) != "ssvep":
            if now != "eyes-closed":
                console.order("skip")
            present(console, lambda view, now=now: view["plan"]["paradigm"] != now)
        console.source.person.strength = 1
        present(console, lambda view: view["stage"] == "training")
        console.order("finish")
        result = present(console, ended)["result"]
        assert console.status()["model"]["path"] == result["model"]
        with pytest.raises(UserError, match="no such advice"):
            console.order("retrain", advice=7)
    fit = {each["paradigm"]: each["fit"] for each in result["tried"]}
    assert (fit["eyes-closed"], fit["ssvep"], result["recommended"]) == (False, True, "ssvep")
    assert "p01" in result["recommendation"]
    assert "Inner speech: skipped." in [each["text"] for each in result["tried"]]
    assert len(result["scheme"]["tried"]) > 1, "guided steering gets the best scheme"


@pytest.mark.usefixtures("trains_here")
def test_flashing_keys_are_checked_and_trained_again_under_guided_steering():
    with Console(steering={"mode": "guided"}) as console:
        assert sit(console, {"paradigm": "p300", "cue_s": 10, "rest_s": 5})["fit"]
        assert console.order("preview", goal="check")["words"]["turn_around"] == "turn around"
        assert sit(console, {}, goal="check")["verdict"] == "drive"
        console.source.person.strength = 0
        assert sit(console, {}, goal="check")["verdict"] == "calibrate"
        shown = console.run(console.service.people({"action": "train", "person": "p01"}))
    assert [model["fit"] for model in shown["models"]] == [True, True]
    assert "its model: fit on simulated EEG" in "".join(person_lines(shown))
