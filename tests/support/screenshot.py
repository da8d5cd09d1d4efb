"""Remakes the picture in docs/console.md: `python -m tests.support.screenshot`."""

import io
import os
import tempfile
import time
from pathlib import Path

from PIL import Image
from playwright.sync_api import expect

from bci_daemon.assets import asset_path
from bci_daemon.logs import configure_logs
from bci_daemon.model_file import load_model
from tests.support.browser import chromium
from tests.support.console import Console
from tests.support.daemon import wait_for

PICTURE = Path(__file__).resolve().parents[2] / "docs/images/console.png"
ROUTE = ["Up", "Up", "Up", "Left", "Up", "Up"]
BREATH_S = 2.5


def main():
    configure_logs("error")
    model = load_model(asset_path("models/demo.onnx"))
    with chromium() as browser, Console(model, safety={"auto_arm": True}) as console:
        page = browser.new_page(viewport={"width": 1200, "height": 720})
        page.goto(f"{console.url}#drive")
        page.click("#practise")
        page.locator("#practise").blur()
        console.until("armed")
        for key in ROUTE:
            wait_for(lambda: console.status()["command"] == "stop")
            time.sleep(BREATH_S)
            page.keyboard.press(f"Arrow{key}")
            wait_for(lambda: console.status()["command"] != "stop")
        expect(page.locator("#order")).to_contain_text("forward")
        picture = Image.open(io.BytesIO(page.screenshot()))
    picture.quantize(128, Image.Quantize.FASTOCTREE).save(PICTURE, optimize=True)


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as folder:
        os.environ["BCI_SOCKET"] = f"{folder}/control.sock"
        main()
