"""Remakes the pictures of the pages in docs/images: `python -m tests.support.screenshot`."""

import io
import os
import tempfile
from pathlib import Path

from PIL import Image
from playwright.sync_api import expect

from bci_daemon.assets import asset_path
from bci_daemon.car.maze import MAZE
from bci_daemon.logs import configure_logs
from bci_daemon.model_file import load_model
from tests.support.browser import NOTE_SOUNDS, chromium, new_page
from tests.support.console import Console

IMAGES = Path(__file__).resolve().parents[2] / "docs/images"


def save(page, name):
    picture = Image.open(io.BytesIO(page.screenshot()))
    picture.quantize(128, Image.Quantize.FASTOCTREE).save(IMAGES / name, optimize=True)


def main():
    configure_logs("error")
    model = load_model(asset_path("models/demo.onnx"))
    settings = {"safety": {"auto_arm": True}, "steering": {"mode": "guided"}}
    with (
        chromium() as browser,
        Console(model, maze=True, **settings) as console,
        new_page(browser, {"width": 1200, "height": 720}) as page,
    ):
        page.add_init_script(NOTE_SOUNDS)
        page.goto(f"{console.url}#drive")
        page.click("#drive-reason")
        console.pursue(lambda driver: driver.drive_to(MAZE.flags[0]))
        expect(page.locator("#offers")).to_contain_text("more by")
        save(page, "console.png")
        page.click("#driver-screen")
        page.click("#headline")
        expect(page.locator("#touch")).to_be_hidden()
        save(page, "driver.png")


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as folder:
        os.environ |= {"BCI_SOCKET": f"{folder}/control.sock", "XDG_STATE_HOME": folder}
        main()
