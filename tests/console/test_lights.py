"""Every way of stopping the flicker, which is the guard against seizures."""

import threading

import pytest
from playwright.sync_api import expect

from bci_daemon.recordings.people import Person
from bci_daemon.service.control_client import ask
from tests.support.browser import ACCEPT, PHONE, click_twice, glowing, press
from tests.support.console import SLOW_FLICKER_HZ, Console, flicker_model
from tests.support.daemon import wait_for
from tests.support.page_client import PageClient

PAGE_SIZE = PHONE  # few pixels, since they are all drawn in software
# Holds back the page's frames, and with them the timing of the display.
HOLD_FRAMES = """() => {
  const request = requestAnimationFrame;
  window.requestAnimationFrame = (draw) => {
    window.releaseFrames = () => (window.requestAnimationFrame = request)(draw);
  };
}"""
AFTER_TIMING = """async () => {
  for (let frame = 0; frame < 70; frame++) await new Promise(requestAnimationFrame);
}"""

# Counts the driver's lights in the first state after the headset has gone.
LOSE_HEADSET = """async () => {
  const { daemon } = await import("./daemon.js");
  const usual = await new Promise((resolve) =>
    daemon.on("state", (state) => document.querySelector(".glow") && resolve(state)));
  const detail = { ...usual, gate: "holding", driver: { ...usual.driver, tiles: [] } };
  daemon.dispatchEvent(new CustomEvent("state", { detail }));
  return document.querySelectorAll(".glow").length;
}"""


@pytest.fixture
def console():
    calibration = {"paradigm": "ssvep", "flicker_hz": SLOW_FLICKER_HZ, "trials": 200}
    with Console(flicker_model(), calibration=calibration, recording={"person": "sim"}) as running:
        Person.named("sim").note_consent()
        yield running


def ask_for_lights(page, console, view="drive"):
    page.goto(f"{console.url}#{view}")
    expect(page.locator("#gate")).to_have_text("disarmed")
    press(page, {"drive": "Show the lights", "calibrate": "Start calibrating"}[view])
    expect(page.get_by_role("alertdialog")).to_contain_text("seizure")


def show_lights(page, console, view="drive"):
    ask_for_lights(page, console, view)
    assert glowing(page).count() == 0
    press(page, ACCEPT)
    expect(glowing(page)).to_have_count(2)


def test_a_declined_warning_starts_nothing_and_stop_on_the_page_ends_the_lights_at_once(
    page, console
):
    ask_for_lights(page, console, "calibrate")
    press(page, "No")
    assert console.order("watch")["stage"] == "idle"
    press(page, "Start calibrating")
    press(page, ACCEPT)
    expect(page.locator(".light")).to_have_text(["← left", "→ right"])
    expect(page.locator("#frames")).to_contain_text("% of frames dropped")
    page.keyboard.press("Space")
    assert glowing(page).count() == 0
    expect(page.locator("#hint")).to_contain_text("STOP was pressed.")


def test_stop_on_another_page_ends_the_lights_and_they_cannot_start_until_reset(page, console):
    show_lights(page, console)
    with PageClient(console.url) as other:
        other.ask("stop")
    expect(glowing(page)).to_have_count(0)
    press(page, "Show the lights")
    expect(page.locator("#refusal")).to_contain_text("Reset")


def test_bci_stop_ends_the_lights_of_a_sitting_and_pauses_it(page, console):
    show_lights(page, console, "calibrate")
    ask("stop")
    expect(glowing(page)).to_have_count(0)
    expect(page.locator("#cue")).to_have_text("Paused")
    press(page, "Reset")
    press(page, "Resume")
    expect(glowing(page)).to_have_count(2)


def test_a_stop_that_was_reset_before_the_page_saw_it_still_ends_the_lights(page, console):
    show_lights(page, console)
    console.call(lambda: [console.daemon.operate(name, "a test") for name in ("stop", "reset")])
    expect(glowing(page)).to_have_count(0)


def test_the_first_escape_in_full_screen_ends_the_lights(windowed, console):
    page, press_key = windowed
    show_lights(page, console)
    wait_for(lambda: page.evaluate("document.fullscreenElement !== null"))
    page.evaluate("window.keys = []; addEventListener('keydown', (e) => keys.push(e.key), true)")
    press_key("Escape")
    expect(glowing(page)).to_have_count(0)
    assert page.evaluate("keys") == [], "the browser no longer keeps that key for itself"


@pytest.mark.parametrize("view", ["drive", "calibrate"])
def test_stop_while_the_display_is_timed_starts_no_lights(page, console, view):
    ask_for_lights(page, console, view)
    page.evaluate(HOLD_FRAMES)
    page.evaluate("document.getElementById('accept').click()")
    wait_for(lambda: page.evaluate("'releaseFrames' in window"))
    page.keyboard.press("Space")
    expect(page.locator("#gate")).to_have_text("stopped")
    ask("reset")
    expect(page.locator("#gate")).to_have_text("disarmed")
    page.evaluate("releaseFrames()")
    page.evaluate(AFTER_TIMING)
    assert glowing(page).count() == 0
    assert console.order("watch")["stage"] == "idle"


def test_the_warning_is_answered_by_keyboard_once_for_a_person_until_they_are_forgotten(
    page, console, monkeypatch
):
    # Once the daemon noticed the forgetting it would drop their model, and offer no lights at all.
    monkeypatch.setattr("bci_daemon.service.changes._LOOK_S", 3600)
    ask_for_lights(page, console)
    page.keyboard.press("Tab")
    page.keyboard.press("Enter")
    expect(glowing(page)).to_have_count(2)
    page.reload()
    press(page, "Show the lights")
    expect(glowing(page)).to_have_count(2)
    Person.named("sim").forget()
    page.reload()
    ask_for_lights(page, console)


def test_the_lights_follow_a_reload_that_changes_what_words_mean_until_escape(page, console):
    show_lights(page, console)
    console.reconfigure(steering={"words": {"left": "backward"}})
    expect(page.locator(".light")).to_have_text(["↓ backward", "→ right"])
    page.keyboard.press("Escape")
    assert glowing(page).count() == 0


def test_the_lights_in_drive_pause_in_trouble_and_end_for_a_person_who_was_not_warned(
    page, console
):
    show_lights(page, console)
    console.source.flat = {"C3"}
    expect(glowing(page)).to_have_count(0)
    console.source.flat = set()
    expect(glowing(page)).to_have_count(2)
    console.reconfigure(recording={"person": "another"})
    expect(page.locator("#stage")).to_be_hidden()
    assert glowing(page).count() == 0


def test_a_frozen_daemon_ends_the_lights(page, console):
    show_lights(page, console)
    thaw = threading.Event()
    threading.Thread(target=console.call, args=[thaw.wait]).start()
    try:
        expect(glowing(page)).to_have_count(0)
    finally:
        thaw.set()


def test_a_stop_that_is_owed_to_a_lost_daemon_outlasts_the_page_and_is_given_once(page):
    with Console() as first:
        page.goto(first.url)
        expect(page.locator("#gate")).to_have_text("disarmed")
    expect(page.locator("#lost")).to_be_visible()
    page.keyboard.press("Space")
    page.goto("about:blank")
    with Console(console={"port": first.port}) as second:
        page.goto(second.url)
        second.until("stopped")
        expect(page.locator("#gate")).to_have_text("stopped")
        ask("reset")
        page.reload()
        expect(page.locator("#gate")).to_have_text("disarmed")
        page.wait_for_timeout(300)
        assert second.status()["gate"] == "disarmed"


def open_drivers_screen(page, console):
    page.goto(f"{console.url}driver")
    console.until(reason="ready")
    ask("arm")
    expect(page.locator("#headline")).to_have_text("The lights are off")
    assert glowing(page).count() == 0
    press(page, ACCEPT)
    expect(glowing(page)).to_have_count(2)


def test_the_drivers_lights_return_after_a_reload_but_after_a_stop_only_with_a_helper(
    page, console
):
    open_drivers_screen(page, console)
    assert page.evaluate(LOSE_HEADSET) == 0
    page.reload()
    expect(glowing(page)).to_have_count(2)
    ask("stop")
    expect(glowing(page)).to_have_count(0)
    ask("reset")
    page.reload()
    expect(page.locator("#headline")).to_have_text("Driving is off")
    page.evaluate(AFTER_TIMING)
    assert page.locator("body.lit").count() == 0
    ask("arm")
    expect(glowing(page)).to_have_count(2)


def test_the_first_escape_on_the_drivers_screen_disarms_so_that_the_lights_stay_off(
    windowed, console
):
    page, press_key = windowed
    open_drivers_screen(page, console)
    wait_for(lambda: page.evaluate("document.fullscreenElement !== null"))
    press_key("Escape")
    expect(glowing(page)).to_have_count(0)
    console.until("disarmed", "from the console")


def test_the_drivers_lights_come_back_by_themselves_after_a_restart(page):
    with Console(flicker_model()) as first:  # with nobody named, the model's acceptance is stored
        open_drivers_screen(page, first)
    expect(glowing(page)).to_have_count(0)
    arming = {"auto_arm": True, "auto_arm_after_s": 1}
    with Console(flicker_model(), console={"port": first.port}, safety=arming) as second:
        expect(glowing(page)).to_have_count(2)
        second.source.flat = {"C3"}
        expect(glowing(page)).to_have_count(0)


def test_a_double_click_on_disarm_does_not_arm_and_disarm_is_always_obeyed(page, console):
    show_lights(page, console)
    console.until(reason="ready")
    press(page, "Arm")
    click_twice(page, "Disarm", then="Arm")
    assert console.status()["gate"] == "disarmed"
    click_twice(page, "Arm", then="Disarm", is_counted=True)
    console.until("disarmed")
