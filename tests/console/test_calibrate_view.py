import pytest
from playwright.sync_api import expect

from bci_daemon.recordings.people import Person
from tests.support.browser import click_twice, press
from tests.support.console import Console


def test_a_sitting_survives_quitting_and_a_double_click_and_its_advice_is_a_button(page):
    Person.named("sim").note_consent()
    with Console() as console:
        console.source.flat, console.source.hurries_to_trials = {"C3"}, 6
        page.goto(f"{console.url}#calibrate")
        expect(page.locator("#preview-text")).to_contain_text("Rung 1: 24 trials")
        page.get_by_label("Task for forward").select_option("sums")
        expect(page.locator("#preview-text")).to_contain_text("Do sums")
        press(page, "Start calibrating")
        press(page, "Go on without C3")
        expect(page.locator("#count")).to_contain_text("6 of 24")
        page.keyboard.press("p")
        expect(page.locator("#hint")).to_contain_text("If you quit, the trials so far are kept")
        press(page, "Quit")
        page.keyboard.press("ArrowLeft")

        console.source.flat, console.source.hurries_to_trials = set(), 4
        expect(page.locator("#unfinished")).to_contain_text("of 24 trials are kept")
        press(page, "Resume the sitting")
        expect(page.locator("#count")).to_contain_text("4 of")
        page.get_by_role("button", name="Finish and train").dblclick(delay=150)
        expect(page.locator(".verdict")).to_be_visible()
        page.locator(".step button").first.click()
        expect(page.locator("#stage")).to_be_visible()
        plan = console.order("watch")["plan"]
        assert (plan["person"], plan["tasks"][0]["task"]) == ("sim", "sums")


@pytest.mark.parametrize("is_counted", [True, False])
def test_the_second_half_of_a_double_click_on_pause_ends_no_sitting(page, is_counted):
    Person.named("sim").note_consent()
    with Console() as console:
        console.source.hurries_to_trials = 2
        page.goto(f"{console.url}#calibrate")
        expect(page.locator("#preview-text")).to_contain_text("Rung 1")
        press(page, "Start calibrating")
        expect(page.locator("#count")).to_contain_text("2 of 24")
        click_twice(page, "Pause", then="Quit", is_counted=is_counted)
        assert console.order("watch")["stage"] == "paused"
        press(page, "Quit")
        expect(page.locator("#unfinished")).to_contain_text("of 24 trials are kept")
