"""The page in Chromium."""

import re
import threading

import numpy as np
import pytest
from playwright.sync_api import expect

from bci_daemon.recordings.people import Person
from tests.support.browser import LAPTOP, NOTE_SOUNDS, TABLET, press
from tests.support.console import Console
from tests.support.daemon import wait_for
from tests.support.toy import toy_model

ARMING = {"auto_arm": True, "auto_arm_after_s": 1}


def visit(page, name):
    page.get_by_role("link", name=name).click()


def test_from_the_signal_check_through_calibration_to_driving_and_stopping(page):
    words = {"شمال": "left", "<b>go</b>": "forward"}
    with Console(calibration={"words": words, "trials": 6}) as console:
        console.source.flat = {"C3"}
        page.goto(console.url)
        expect(page.locator("#advice")).to_contain_text("C3: flat. Check that the electrode")
        expect(page.locator(".electrode.faulty")).to_have_text(["C3"])
        console.source.flat = set()
        expect(page.locator("#signal-verdict")).to_have_text("All 8 electrodes are sound.")
        expect(page.locator("#bands .value").first).to_contain_text("µV²")
        expect(page.locator("#warnings")).to_have_text("The EEG is simulated.")

        visit(page, "Calibrate")
        page.get_by_label("Pseudonym").fill("p01")
        press(page, "Start calibrating")
        expect(page.get_by_role("alertdialog")).to_contain_text("record your brain signals")
        assert not Person.named("p01").has_consented
        page.evaluate("""() => {
          const cue = document.getElementById("cue");
          window.cues = {};
          const note = () => (cues[cue.textContent] = getComputedStyle(cue).direction);
          new MutationObserver(note).observe(cue, { childList: true });
        }""")
        console.source.flat = {"Oz"}
        press(page, "I agree")
        expect(page.locator("#hint")).to_contain_text("Oz flat.\nCheck that the electrode")
        page.keyboard.press("p")
        expect(page.locator("#cue")).to_have_text("Paused")
        assert "calibrating" in console.status()["reason"]
        console.source.flat = set()
        press(page, "Resume")
        expect(page.locator(".verdict")).to_have_text("Fit to drive, on simulated EEG")
        assert page.evaluate("cues").items() >= {"شمال": "rtl", "<b>go</b>": "ltr"}.items()
        expect(page.locator("td.correct")).to_have_count(3)
        expect(page.get_by_role("meter", name="Guessing")).to_have_attribute("aria-valuenow", "33")
        expect(page.locator("#result")).to_contain_text(str(Person.named("p01").folder))

        press(page, "Go to Drive")
        expect(page.locator("#drive-reason")).to_contain_text("eady to be armed")
        press(page, "Practice course")
        press(page, "Arm")
        expect(page.locator("#gate")).to_have_text("armed")
        evidence = page.get_by_role("meter", name="<b>go</b>")
        expect(evidence).to_have_attribute("aria-valuenow", "0")
        press(page, "<b>go</b>")
        wait_for(lambda: console.status()["command"] == "forward")
        page.keyboard.press("Space")
        console.until("stopped", "from the console")
        pose = console.daemon.car.pose
        assert pose.x_m > 0 and (pose.left, pose.right) == (0, 0)
        expect(page.locator("#map svg")).to_have_accessible_name(re.compile(f"x {pose.x_m:.1f} m"))
        press(page, "<b>go</b>")  # evidence is shown, and moves nothing
        expect(evidence).to_have_attribute("aria-valuenow", "100")
        assert console.daemon.car.pose == pose
        expect(page.locator("#flags")).to_have_text("0 of 3")
        expect(page.locator("b")).to_have_count(0)
        press(page, "Reset")
        console.until("disarmed")


@pytest.mark.parametrize("size", [LAPTOP, TABLET], ids=["laptop", "tablet"])
def test_stop_is_in_sight_and_the_space_bar_presses_it_in_every_view(page, size):
    page.set_viewport_size(size)
    with Console(toy_model()) as console:
        page.goto(console.url)
        for view, focused in [
            ("Signal", "#scale"),
            ("Calibrate", "[name=trials]"),
            ("Drive", "#reset"),
        ]:
            visit(page, view)
            expect(page.locator("#gate")).to_have_text("disarmed")
            expect(page.locator("#stop")).to_be_in_viewport(ratio=1)
            assert page.locator("main").evaluate("main => main.scrollWidth <= main.clientWidth")
            page.focus(focused)
            page.keyboard.down("Space")
            expect(page.locator("#gate")).to_have_text("stopped")
            page.keyboard.up("Space")
            page.wait_for_timeout(300)  # time for Reset to act, had the key pressed that too
            assert console.status()["gate"] == "stopped"
            console.call(console.daemon.operate, "reset", "a test")


def test_a_frozen_daemon_is_shown_as_lost_and_gets_the_stop_when_it_thaws(page):
    with Console(toy_model()) as console:
        page.goto(console.url)
        expect(page.locator("#gate")).to_have_text("disarmed")
        thaw = threading.Event()
        frozen = threading.Thread(target=console.call, args=[thaw.wait])
        frozen.start()
        try:
            expect(page.locator("#lost")).to_contain_text("The daemon is lost")
            expect(page.locator("#gate")).to_have_text("unknown")
            page.keyboard.press("Space")
            expect(page.locator("#refusal")).to_contain_text("STOP has not reached the car")
        finally:
            thaw.set()
            frozen.join()
        expect(page.locator("#gate")).to_have_text("stopped")
        expect(page.locator("#lost")).to_be_hidden()
    expect(page.locator("#lost")).to_be_visible()


def test_the_page_asks_for_the_token(page, tmp_path):
    (tmp_path / "token").write_text("correct-horse-battery")
    with Console(console={"host": "127.0.0.2", "token_file": tmp_path / "token"}) as console:
        page.goto(console.url)
        page.fill("#token", "wrong")
        press(page, "Connect")
        expect(page.locator("#token-refused")).to_have_text("That is not the token.")
        page.fill("#token", "correct-horse-battery")
        press(page, "Connect")
        expect(page.locator(".electrode")).to_have_count(8)


def test_scanning_offers_are_shown_and_sounded(page):
    switch = toy_model(commands=("rest", "select", "select", "select"))
    page.add_init_script(NOTE_SOUNDS)
    with Console(
        switch, safety=ARMING, steering={"scan": ["left", "right"], "scan_s": 1.5}
    ) as console:
        page.goto(f"{console.url}#drive")
        expect(page.locator("#silent")).to_be_visible()
        press(page, "Offers: sound off")
        expect(page.locator("#silent")).to_be_hidden()
        for offer in ("← left", "→ right"):
            expect(page.locator("#offers [aria-current=true]")).to_have_text(offer)
        assert page.evaluate("pitches")[:3] == [440, 698, 698]


def test_the_pages_arithmetic(page):
    with Console() as console:
        page.goto(console.url)
        found = page.evaluate("""async () => {
          const { FrameClock, brightness } = await import("./flicker.js");
          const { refreshHzOf } = await import("./lights.js");
          const { Waves } = await import("./waves.js");
          const { position } = await import("./head.js");
          const frames = Array.from({ length: 600 }, (_, i) => i).filter((i) => i % 50 !== 7);
          const timesMs = frames.map((i) => 5000 + (1000 * i) / 60 + Math.sin(i));
          const clock = new FrameClock(refreshHzOf(timesMs));
          const light = timesMs.map((ms) => brightness(13, clock.tick(ms)) ** 2.2);
          const waves = new Waves(1, 250);
          const wave = (hz, i) => Math.sin((2 * Math.PI * hz * i) / 250);
          const sample = (_, i) => 2e5 + 20 * wave(10, i) + 300 * wave(50, i);
          const raw = Array.from({ length: 2000 }, sample);
          raw[100] = NaN;
          waves.add(Float32Array.from([1, ...raw]));
          const places = ["Cz", "T7", "C4", "Oz", "Fp1", "EXG1"].map(position);
          return { frames, light, clock: { ...clock }, bands: waves.bandPowers(), places };
        }""")
    assert found["clock"] == {"refreshHz": 60, "shown": 588, "dropped": 12}
    sine = 0.5 + 0.5 * np.sin(2 * np.pi * 13 * np.array(found["frames"]) / 60)
    assert found["light"] == pytest.approx(sine, abs=1e-9)
    assert found["bands"] == pytest.approx([0, 0, 20**2 / 2, 0, 0], abs=4)
    *placed, unknown = found["places"]
    assert np.round(placed).tolist() == [[0, 0], [-80, 0], [40, 0], [0, 80], [-25, -76]]
    assert unknown is None


def test_the_plot_of_progress_does_not_pass_spoken_words_for_inner_speech(page):
    made = {"paradigm": "inner-speech", "balanced_accuracy": 0.9, "chance": 0.5}
    models = [made | {"date": "2026-01-01", "manner": manner} for manner in ("inner", "spoken")]
    with Console() as console:
        page.goto(console.url)
        label = page.evaluate(
            """async (models) => {
              const { progressPlot } = await import("./progress.js");
              return progressPlot({ models, blocks: [] })[0].getAttribute("aria-label");
            }""",
            models,
        )
    assert "inner-speech model" in label and "inner-speech (spoken words) model" in label


def test_a_space_in_a_text_field_is_a_space_until_the_car_is_armed(page):
    with Console(toy_model()) as console:
        page.goto(f"{console.url}#calibrate")
        console.until(reason="ready")
        expect(page.locator("#gate")).to_have_text("disarmed")
        name = page.locator("[name=person]")
        name.fill("a")
        name.press_sequentially(" b")
        expect(name).to_have_value("a b")
        console.call(console.daemon.operate, "arm", "a test")
        expect(page.locator("#gate")).not_to_have_text("disarmed")
        name.press("Space")
        console.until("stopped")
        expect(name).to_have_value("a b")
