"""The driver's screen in Chromium."""

from playwright.sync_api import expect

from bci_daemon.assets import asset_path
from bci_daemon.console.driver_view import Phrase, phrase_table
from bci_daemon.model_file import load_model
from bci_daemon.service.control_client import ask
from tests.support.browser import LAPTOP, NOTE_SOUNDS, PHONE, TABLET, press
from tests.support.console import Console, flicker_model
from tests.support.daemon import wait_for
from tests.support.page_client import PageClient
from tests.support.toy import toy_model

CALL_HZ = 988


def guided(**settings):
    model = load_model(asset_path("models/demo.onnx"))
    return Console(model, maze=True, steering={"mode": "guided"}, **settings)


def test_a_person_drives_the_maze_parks_outlasts_a_restart_wakes_and_calls_without_a_click(page):
    page.context.add_init_script(NOTE_SOUNDS)
    helper, headline = page.context.new_page(), page.locator("#headline")
    with guided() as first:
        page.goto(f"{first.url}#drive")
        page.get_by_role("link", name="Driver's screen").click()
        expect(headline).to_have_text("Driving is off")
        press(page, "Touch once for sound and full screen")
        helper.goto(f"{first.url}#drive")
        expect(helper.locator("#reason")).to_contain_text("eady to be armed")
        press(helper, "Arm")

        expect(headline).to_have_text("Choose")
        expect(page.locator("[data-name=forward] .cue")).to_contain_text("forward")
        expect(page.locator(".beam")).to_have_count(3)
        first.pursue(lambda driver: driver.drive_to())
        expect(helper.locator("#map-title")).to_have_text("Course finished")
        expect(page.locator(".flag:not(.reached)")).to_have_count(0)
        first.pursue(lambda driver: driver.choose("park"))
        expect(headline).to_have_text("Parked")
        expect(helper.locator("#gate")).to_have_text("parked")
        first.pursue(lambda driver: driver.choose("wake"))
        expect(headline).to_have_text("Choose")
        first.pursue(lambda driver: driver.choose("park"))
        expect(headline).to_have_text("Parked")
    expect(headline).to_have_text("This screen has lost the computer")

    arming = {"auto_arm": True, "auto_arm_after_s": 1}
    with guided(console={"port": first.port}, safety=arming) as second:
        expect(headline).to_have_text("Parked")
        page.evaluate("pitches.length = 0")
        second.pursue(lambda driver: driver.choose("help"))
        for each in (page, helper):
            expect(each.locator("#call")).to_contain_text("Help is needed")
            wait_for(lambda each=each: each.evaluate("pitches").count(CALL_HZ) >= 6)
        expect(helper).to_have_title("HELP · bci console")
        assert "Help is needed" in page.evaluate("said")
        press(helper, "I am coming")
        expect(page.locator("#call")).to_be_hidden()
        wait_for(lambda: "A helper has heard your call" in page.evaluate("said"))
        assert ask("status")["call"] is None


def test_the_warning_and_the_loss_of_the_daemon_follow_a_change_of_language(page):
    with Console(flicker_model()) as console:
        page.goto(f"{console.url}driver")
        expect(page.get_by_role("alertdialog")).to_contain_text("seizure")
        page.select_option("#language", "es")
        expect(page.get_by_role("alertdialog")).to_contain_text("crisis epiléptica")
    expect(page.get_by_role("alertdialog")).to_be_hidden()
    page.select_option("#language", "en")
    expect(page.locator("#headline")).to_have_text("This screen has lost the computer")


# Gives what is said on each of these states.
SAID_ON = """async (states) => {
  const { daemon } = await import("./daemon.js");
  return states.map((detail) => {
    said.length = 0;
    daemon.dispatchEvent(new CustomEvent("state", { detail }));
    return said.join();
  });
}"""


def test_the_screen_says_when_a_fault_of_its_own_begins_and_ends(page):
    page.add_init_script(NOTE_SOUNDS)
    with Console() as console:
        with PageClient(console.url) as client:
            usual = client.until()
        page.goto(f"{console.url}driver")
        expect(page.locator("#headline")).not_to_be_empty()
    wait_for(lambda: "lost the computer" in page.evaluate("said.join()"))
    stopped = usual | {"driver": usual["driver"] | {"headline": "reason.stopped"}}
    unwarned = usual | {
        "lights": usual["lights"] | {"stimulus": "flicker"},
        "driver": usual["driver"] | {"tiles": [{"name": "left", "leads_to": []}]},
    }
    offering = unwarned | {"speech": {"count": -1, "phrases": [["item.left"]]}}
    said = page.evaluate(SAID_ON, [stopped, stopped, unwarned, offering])
    assert [text.split(".")[0] for text in said] == ["Emergency stop", "", "The lights are off", ""]


def test_the_helpers_page_says_offers_in_the_drivers_language(page):
    page.add_init_script(NOTE_SOUNDS.replace("en-GB", "es-ES"))
    switch = toy_model(commands=("rest", "select", "select", "select"))
    with Console(switch, console={"language": "es"}) as console:
        page.goto(console.url)
        console.until(reason="ready")
        ask("arm")
        wait_for(lambda: {"adelante", "izquierda", "derecha"} & set(page.evaluate("said")))


# Draws each state, and names whatever text lies outside its tile or the window.
CUT_OFF = """async ([usual, changes]) => {
  const { daemon } = await import("./daemon.js");
  const isCutOff = (text) => {
    if (!text.checkVisibility() || !text.textContent) return false;
    const range = new Range();
    range.selectNodeContents(text);
    const [box, line] = [text.getBoundingClientRect(), range.getBoundingClientRect()];
    const room = text.closest(".tile, main, body").getBoundingClientRect();
    return box.top < room.top - 1 || box.bottom > room.bottom + 1
      || line.left < room.left || line.right > room.right;
  };
  return changes.flatMap((change) => {
    daemon.dispatchEvent(new CustomEvent("state", { detail: { ...usual, ...change } }));
    const texts = [...document.querySelectorAll("h1, p, strong, .cue, button")];
    return texts.filter(isCutOff).map((text) => text.textContent);
  });
}"""


def longest(prefix, language):
    keys = [key for key in phrase_table() if key.startswith(prefix)]
    by_text = {Phrase(key, "izquierda").text(language): key for key in keys}
    by_line = [lambda text: len(text.split("\n")[0]), len]
    return {by_text[max(by_text, key=length)] for length in by_line}


def crowded_states(language):
    """The longest headlines in each layout, and the longest cue on every tile."""

    def tile(name, cue):
        return {"name": name, "word": "w", "cue": [cue, "izquierda"], "leads_to": []}

    def showing(headline, names, cue="cue.eyes", steps=0):
        tiles = [tile(name, cue) for name in names]
        view = {"headline": headline, "tiles": tiles, "steps_done": 0, "steps_needed": steps}
        return {"driver": view, "call": {"cause": "battery"}}

    menu = ("forward", "left", "right", "turn_around", "backward", "help", "park", "more")
    for key in longest("cue.", language):
        yield showing("choose.word", menu, key)
        yield showing("reason.parked", ("wake", "help"), key, steps=4)
    for key in longest(("reason.", "choose."), language):
        yield from (showing(key, ()), showing(key, menu), showing(key, ["help"], steps=4))


def test_everything_fits_a_phone_a_tablet_and_a_laptop_in_every_language(page):
    with Console(console={"language": "ar"}) as console:
        with PageClient(console.url) as client:
            usual = client.until()
        page.goto(f"{console.url}driver")
        expect(page.locator("#stop")).to_have_text("قف")
        expect(page.locator("html")).to_have_attribute("dir", "rtl")
    for language in ("ar", "es", "en"):
        page.select_option("#language", language)
        states = [usual, list(crowded_states(language))]
        for size in (PHONE, {"width": 667, "height": 375}, TABLET, LAPTOP):
            page.set_viewport_size(size)
            assert set(page.evaluate(CUT_OFF, states)) == set(), (language, size)
        expect(page.locator("html")).to_have_attribute("lang", language)
