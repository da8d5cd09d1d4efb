import asyncio
import re

from playwright.sync_api import expect

from bci_daemon.recordings.people import Person
from bci_daemon.recordings.read import read_recording
from tests.support.browser import press
from tests.support.console import Console
from tests.support.daemon import wait_for
from tests.support.people import traces_of

FIRST, SECOND = "مريم علي", "p02"
SETTINGS = {
    "calibration": {"paradigm": "eyes-closed", "trials": 4},
    "recording": {"while_driving": True},
}


def visit(page, view):
    page.get_by_role("link", name=view, exact=True).click()


def calibrate(page, name):
    expect(page.locator("#preview-text")).to_contain_text("trials in about")
    page.get_by_label("Pseudonym").clear()
    page.get_by_label("Pseudonym").press_sequentially(name)
    press(page, "Start calibrating")
    press(page, "I agree")
    expect(page.locator("#result")).to_contain_text(f"This model of {name} is their chosen one")
    press(page, "Another sitting")


def drive_as(page, console, name):
    visit(page, "People")
    page.locator("#names").get_by_role("button", name=name).click()
    press(page, f"Let {name} drive")
    (model,) = Person.named(name).models()
    expect(page.locator("#who")).to_have_text(name + model.stem)
    expect(page.locator("#gate")).to_have_text("disarmed")
    visit(page, "Drive")
    console.source.races = True
    console.until(reason="ready for")
    console.source.races = False
    press(page, "Arm")
    console.until("armed")
    before = console.daemon.car.pose

    async def take_an_offer(driver):
        while console.daemon.decision.offer != "left":
            await asyncio.sleep(0.002)
        driver.think("select", 10)
        while console.daemon.car.pose == before:
            await asyncio.sleep(0.002)
        driver.rest()

    console.pursue(take_an_offer)


def test_two_people_calibrate_drive_after_a_restart_and_one_is_forgotten(page):
    with Console(**SETTINGS) as console:
        page.goto(f"{console.url}#calibrate")
        calibrate(page, FIRST)
        driven = wait_for(lambda: Person.named(FIRST).recordings("drive"))
        calibrate(page, SECOND)
        (sitting,) = Person.named(SECOND).recordings()
        stored = [read_recording(path).samples_uv[0] for path in (*driven, sitting)]
        assert stored[-1][500:510].tobytes() not in stored[0].tobytes()
        page.get_by_label("Pseudonym").fill("P02")
        expect(page.locator("#preview-text")).to_contain_text("p02 already exists")

    with Console(**SETTINGS) as console:
        page.goto(console.url)
        expect(page.locator("#who")).to_contain_text(SECOND)
        drive_as(page, console, FIRST)
        drive_as(page, console, SECOND)

        visit(page, "People")
        expect(page.locator(".progress")).to_have_accessible_name(re.compile("guessing gives 50 %"))
        press(page, "Leave out")
        expect(page.locator("#person")).to_contain_text("Left out")
        assert Person.named(SECOND).recordings() == []
        page.locator("#names").get_by_role("button", name=FIRST).click()
        expect(page.locator("#history")).to_contain_text("evidence")
        expect(page.locator("#history-totals")).to_contain_text("1 move")
        press(page, f"Let {FIRST} drive")
        expect(page.locator("#who")).to_contain_text(FIRST)
        assert traces_of(FIRST)
        press(page, "Forget…")
        press(page, "Delete everything")
        expect(page.locator("#names")).to_have_text(SECOND)
        expect(page.locator("#who")).to_have_text("Nobody namedno model")
    assert traces_of(FIRST) == []
    assert Person.named(SECOND).models()
