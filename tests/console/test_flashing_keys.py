"""Flashing keys in Chromium. The EEG is the simulated person's, who answers the flashes."""

import time
from copy import copy
from itertools import pairwise

import numpy as np
import pytest
from playwright.sync_api import expect

from bci_daemon.car.factory import make_car
from bci_daemon.config.schema import Settings
from bci_daemon.recordings.people import Person
from bci_daemon.recordings.read import read_recording
from bci_daemon.vocabulary import KEYS
from tests.support.board import Board
from tests.support.browser import ACCEPT, PHONE, glowing, new_page, press
from tests.support.console import Console
from tests.support.daemon import wait_for
from tests.support.flashing import flash_model

PAGE_SIZE = PHONE  # few pixels, since they are all drawn in software
# Notes each key that lights up, with the time on the machine's wall clock.
WATCH = """() => {
  window.seen = [];
  new MutationObserver((changes) => {
    for (const { target, oldValue } of changes) {
      if (target.style.opacity === "1" && !oldValue?.includes("opacity: 1") && target.dataset.key) {
        seen.push([target.dataset.key, Date.now() / 1000]);
      }
    }
  }).observe(document.body, { subtree: true, attributeFilter: ["style"], attributeOldValue: true });
}"""
# Each frame that lights a key is followed by a late one.
STALL = """() => {
  new MutationObserver(() => {
    if (!document.querySelector('.glow[style*="opacity: 1"]')) return;
    for (const end = performance.now() + 80; performance.now() < end; );
  }).observe(document.getElementById("menu"), { subtree: true, attributeFilter: ["style"] });
}"""
COARSE_CLOCK = """
  const request = requestAnimationFrame;
  window.requestAnimationFrame = (draw) => request((ms) => draw(100 * Math.floor(ms / 100)));
"""


@pytest.fixture
def console():
    """Armed, with no screen yet."""
    settings = {"steering": {"mode": "guided"}, "recording": {"person": "sim"}}
    with Console(copy(flash_model()), maze=True, **settings) as running:
        Person.named("sim").note_lights_accepted()
        arm(running)
        yield running


def arm(console):
    wait_for(lambda: console.call(lambda: not console.daemon.pipeline.gate.trouble))
    console.call(console.daemon.operate, "arm", "the test")


def think(console, key):
    console.call(console.source.person.think, key)


def answer(console, key):
    """A choice that is heard sooner than anyone could make it counts as begun before its prompt."""
    time.sleep(1.5)
    think(console, key)


def open_screen(page, console):
    page.goto(f"{console.url}driver.html")
    page.evaluate(WATCH)


def until_seen(page, count):
    wait_for(lambda: page.evaluate("seen.length") >= count)
    return page.evaluate("seen")


def test_from_a_sitting_in_the_console_to_the_pins_of_the_firmware(page):
    settings = {
        "calibration": {"paradigm": "p300", "cue_s": 7, "rest_s": 3},
        "recording": {"person": "sim", "while_driving": True},
        "safety": {"allow_unfit_model": True},  # three blocks cannot prove a model fit
    }
    person = Person.named("sim")
    person.note_consent()
    with Board() as board:
        car = make_car(Settings(car=f"serial:{board.port}").car)
        with Console(car=car, **settings) as console:
            console.source.hurries = False
            page.goto(f"{console.url}#calibrate")
            expect(page.locator("#preview-text")).to_contain_text("8 trials")
            press(page, "Start calibrating")
            press(page, ACCEPT)
            for kept in range(1, 4):
                expect(page.locator("#count")).to_contain_text(f"{kept} of 8 trials")
            assert glowing(page).count() == len(KEYS)
            press(page, "Finish and train")
            expect(page.locator("#result")).to_contain_text("imulated")
            sitting = read_recording(*person.recordings("calibration"))
            assert {flash.key for flash in sitting.flashes if flash.t_s < 6} == set(KEYS), "in rest"

            arm(console)
            console.until("holding", "no screen is flashing")
            open_screen(page, console)
            console.until("armed")
            assert board.wheels == (0, 0)
            think(console, "left")
            wait_for(lambda: board.wheels[0] < 0 < board.wheels[1], console.status)
            page.keyboard.press("Space")
            assert glowing(page).count() == 0
            wait_for(lambda: board.wheels == (0, 0))
    drive = read_recording(max(person.recordings("drive")))
    samples_uv = drive.samples_uv[drive.channels.index("Oz")]
    lefts = [round(f.t_s * drive.rate_hz) for f in drive.flashes if f.key == "left"]
    after = [samples_uv[at : at + 150] for at in lefts if at + 150 <= len(samples_uv)]
    assert np.argmax(after[-1]) / drive.rate_hz == pytest.approx(0.3, abs=0.06)


def test_keys_flash_in_rounds_and_each_is_stamped_with_the_time_at_which_it_lit(page, console):
    told = []
    console.daemon.flashed = lambda key, at_s: told.append(
        (key, time.time() - (console.daemon.clock() - at_s))
    )
    open_screen(page, console)
    until_seen(page, 24)
    page.keyboard.press("Escape")
    assert glowing(page).count() == 0
    seen = page.evaluate("seen")
    keys = [key for key, _ in seen]
    assert [sorted(keys[at : at + 8]) for at in (0, 8, 16)] == 3 * [sorted(KEYS)]
    assert all(one != next_one for one, next_one in pairwise(keys))
    assert len(told) >= 8
    errors_s = [min(abs(at_s - lit_s) for k, lit_s in seen if k == key) for key, at_s in told]
    assert np.median(errors_s) < 0.05  # the flashes before and after are 0.2 s away
    console.until("disarmed")


def test_parked_one_key_flashes_and_it_leads_to_help_and_to_waking(page, console):
    console.call(console.daemon.pipeline.gate.park, "by the person")
    open_screen(page, console)
    for key, is_done in (("help", lambda s: s["call"]), ("park", lambda s: not s["parked"])):
        expect(page.locator(".tile.ready")).to_have_count(1)
        expect(glowing(page)).to_have_count(1)
        answer(console, "park")
        expect(glowing(page)).to_have_count(2)
        think(console, "rest")
        expect(page.locator(".tile.ready")).to_have_count(2)
        answer(console, key)
        wait_for(lambda is_done=is_done: is_done(console.status()), console.status)
        think(console, "rest")
    expect(glowing(page)).to_have_count(len(KEYS))


def test_only_one_screen_flashes_and_a_touch_moves_the_keys(browser, page, console):
    open_screen(page, console)
    until_seen(page, 1)
    with new_page(browser, PHONE) as other:
        open_screen(other, console)
        expect(other.locator("#headline")).to_contain_text("on another screen")
        assert other.evaluate("seen") == []
        other.locator("#headline").click()
        until_seen(other, 1)
        expect(page.locator("#headline")).to_contain_text("on another screen")
        assert glowing(page).count() == 0
    expect(glowing(page)).to_have_count(len(KEYS))


def test_bad_signal_puts_the_keys_out_and_late_frames_hold_the_car(page, console):
    open_screen(page, console)
    console.until("armed")
    console.call(console.source.person.clench, 2)
    expect(glowing(page)).to_have_count(0)
    expect(glowing(page)).to_have_count(len(KEYS))
    console.until("armed")
    page.evaluate(STALL)
    console.until("holding", "the keys have stopped flashing")


def test_a_page_with_a_coarse_clock_does_not_flash_and_says_why(page, console):
    page.add_init_script(COARSE_CLOCK)
    open_screen(page, console)
    expect(page.locator("#headline")).to_contain_text("cannot time the flashes")
    assert page.evaluate("seen") == []
    console.until("holding", "no screen is flashing")
