"""The system's Chromium, kept off the network."""

import os
import shutil
import subprocess
import time
from contextlib import ExitStack, contextmanager
from weakref import WeakKeyDictionary

from playwright.sync_api import expect, sync_playwright

from tests.support.daemon import PATIENCE_S

CHROMIUM = shutil.which("chromium") or shutil.which("chromium-browser")
LAPTOP = {"width": 1366, "height": 768}
TABLET = {"width": 820, "height": 1180}
PHONE = {"width": 360, "height": 640}
ACCEPT = "Nobody here is at risk"  # the button under the warning about seizures
DOUBLE_CLICK_S = 1.0
OFFLINE = [
    "--disable-background-networking",
    "--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.*",
]
# An init script. It notes each tone's pitch in `pitches`, and stands in for a voice, in `said`.
NOTE_SOUNDS = """
  [window.pitches, window.said] = [[], []];
  const start = OscillatorNode.prototype.start;
  OscillatorNode.prototype.start = function (at) {
    pitches.push(this.frequency.value);
    start.call(this, at);
  };
  window.SpeechSynthesisUtterance = class { constructor(text) { this.text = text; } };
  speechSynthesis.getVoices = () => [{ localService: true, lang: "en-GB" }];
  speechSynthesis.speak = ({ text }) => said.push(text);
"""
# The click bears its own time, which a slow machine cannot stretch. The daemon answers in order.
CLICK = """async (button, [detail, atMs]) => {
  const click = new MouseEvent("click", { bubbles: true, detail });
  button.dispatchEvent(Object.defineProperty(click, "timeStamp", { value: atMs }));
  await (await import("./cues.js")).order("watch");
}"""

expect.set_options(timeout=1000 * PATIENCE_S)
_pressed_s = WeakKeyDictionary()  # by page


@contextmanager
def chromium():
    with (
        sync_playwright() as playwright,
        playwright.chromium.launch(executable_path=CHROMIUM, args=OFFLINE) as browser,
    ):
        yield browser


@contextmanager
def new_page(browser, size=LAPTOP):
    """Any script error, and any breach of the content security policy, is a failure."""
    faults = []
    with browser.new_context(viewport=size, no_viewport=size is None) as context:
        context.on("weberror", lambda fault: faults.append(fault.error.stack))
        context.on("console", lambda line: "Security Policy" in line.text and faults.append(line))
        yield context.new_page()
    assert faults == []


@contextmanager
def virtual_desktop(browser):
    """A second Chromium, in a window. Only there does the browser keep some keys for itself."""
    with ExitStack() as stack:

        def start(*command, **options):
            process = subprocess.Popen(command, stderr=subprocess.DEVNULL, **options)
            stack.enter_context(process)
            stack.callback(process.terminate)
            return process

        server = start(
            "Xvfb", "-displayfd", "1", "-screen", "0", "800x600x24", stdout=subprocess.PIPE
        )
        env = os.environ | {"DISPLAY": f":{int(server.stdout.readline())}"}
        env.pop("WAYLAND_DISPLAY", None)
        start("openbox", env=env)  # without a window manager there is no full screen
        windowed = browser.browser_type.launch(
            executable_path=CHROMIUM, args=[*OFFLINE, "--disable-gpu"], headless=False, env=env
        )
        stack.enter_context(windowed)
        yield windowed, lambda key: subprocess.run(["xdotool", "key", key], env=env, check=True)


def press(page, name):
    """No sooner after the last press than a hand would, or the two could be a double click."""
    time.sleep(max(0, _pressed_s.get(page, 0) + DOUBLE_CLICK_S - time.monotonic()))
    page.get_by_role("button", name=name, exact=True).click()
    _pressed_s[page] = time.monotonic()


def click_twice(page, name, then, is_counted=False):
    """The second click lands on `then`. The browser counts a quick one as a double click's."""
    for label, detail in [(name, 1), (then, 2 if is_counted else 1)]:
        button = page.locator("#stage").get_by_role("button", name=label, exact=True)
        button.evaluate(CLICK, [detail, 0 if detail == 1 else 5000])


def glowing(page):
    return page.locator(".glow:visible")
