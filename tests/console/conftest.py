import os
import shutil

import pytest

from tests.support.browser import CHROMIUM, LAPTOP, chromium, new_page, virtual_desktop


def require(name, path):
    if path is None:
        (pytest.fail if os.environ.get("CI") else pytest.skip)(f"{name} is not installed")


@pytest.fixture(scope="module")
def browser():
    require("chromium", CHROMIUM)
    with chromium() as launched:
        yield launched


@pytest.fixture
def page(browser, request):
    with new_page(browser, getattr(request.module, "PAGE_SIZE", LAPTOP)) as opened:
        yield opened


@pytest.fixture(scope="module")
def desktop(browser):
    for program in ("Xvfb", "xdotool", "openbox"):
        require(program, shutil.which(program))
    with virtual_desktop(browser) as started:
        yield started


@pytest.fixture
def windowed(desktop):
    """A page in a real window, and a function that presses a key on that window's keyboard."""
    launched, press_key = desktop
    with new_page(launched, None) as opened:
        yield opened, press_key
