"""Which flashes of which page count, and how a helper gets to that page."""

from types import SimpleNamespace

import pytest

from bci_daemon.calibration.plan import Request, make_plan
from bci_daemon.config.schema import Settings
from bci_daemon.console.flashes import FlashingScreen
from bci_daemon.errors import UserError
from tests.support.flashing import flash_model


class Screen(FlashingScreen):
    """The daemon's clock is 1000 s ahead of the one that pages are told."""

    def __init__(self):
        self.now_s, self.believed = 50.0, []
        self.daemon = SimpleNamespace(
            snapshot=SimpleNamespace(model=flash_model(), is_armed=True),
            clock=lambda: self.now_s + 1000,
            flashed=lambda key, at_s: self.believed.append((key, round(at_s, 3))),
        )
        self.calibrator = SimpleNamespace(busy=False, job=None, presenter="presenter")
        super().__init__(self.daemon, self.calibrator, lambda: self.now_s)
        self.claim("first", 0)

    def believes(self, page, key="left", after_s=0.4, age_s=0.02):
        self.now_s += after_s
        before = len(self.believed)
        self.flashed(page, key, self.now_s - age_s)
        return len(self.believed) > before


def test_a_flash_keeps_the_time_of_its_frame_however_it_travelled():
    screen = Screen()
    assert screen.believes("first", age_s=0.2)
    assert screen.believed == [("left", 1050.2)]


@pytest.mark.parametrize("age_s", [-0.01, -1e300, 0.3, 1e300, float("nan")])
def test_a_stamp_from_the_future_or_long_ago_is_no_evidence_and_blocks_nothing(age_s):
    screen = Screen()
    assert not screen.believes("first", age_s=age_s)
    assert screen.believes("first")


def test_flashes_that_no_screen_would_draw_are_no_evidence():
    screen = Screen()
    assert not screen.believes("first", "rest", after_s=0)
    assert screen.believes("first", "left", after_s=0)
    assert not screen.believes("first", "right", after_s=0.05)
    assert not screen.believes("first", "left", after_s=0.15)
    assert screen.believes("first", "right", after_s=0)


def test_one_page_is_believed_until_it_falls_silent_or_another_is_touched():
    screen = Screen()
    screen.claim("second", 0)
    assert [screen.believes("second"), screen.believes("first")] == [False, True]
    assert not screen.believes("first", after_s=1)
    screen.claim("second", 0)
    assert screen.believes("second")
    screen.claim("first", 1)
    screen.claim("second", 0)
    assert [screen.believes("second"), screen.believes("first")] == [False, True]


def test_no_page_is_believed_while_disarmed_but_the_one_that_shows_a_sitting():
    screen = Screen()
    screen.daemon.snapshot.is_armed = False
    assert not screen.believes("first")
    screen.calibrator.busy = True
    assert [screen.believes("first"), screen.believes("presenter")] == [False, True]


def plan_for(settings, **fields):
    request = Request(action="preview", person="p01", choices={"paradigm": "p300"}, **fields)
    return make_plan(request, Settings(source="unicorn:/dev/rfcomm0", **settings), None).preview()


def test_a_sitting_takes_under_five_minutes_and_has_every_key_whatever_the_config_names():
    plan = plan_for({"calibration": {"commands": ["left", "right"]}}, refresh_hz=60)
    assert plan["trials"] == len(plan["words"]) == 8
    assert plan["seconds"] < 270
    assert "seizure" in plan["flicker_warning"]


def test_a_terminal_leads_to_the_page():
    with pytest.raises(UserError, match=r"open http://127.0.0.1:9000/#calibrate .* Flashing keys"):
        plan_for({"console": {"enabled": True, "port": 9000}})
