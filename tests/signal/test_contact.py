"""An Insight's contact figure dips for half a second about once a minute, and all is well."""

import pytest

from bci_daemon.config.schema import SignalSettings
from bci_daemon.pipeline.signal.quality import ContactCheck


def held_s(*half_seconds):
    """For how long these figures, each of which stands for half a second, hold the car."""
    check = ContactCheck(SignalSettings())
    figures = [percent for percent in half_seconds for _ in range(5)]
    return sum(bool(check.trouble(percent, n / 10)) for n, percent in enumerate(figures)) / 10


def test_short_dips_pass():
    assert held_s(100, 66, 100, 100, 100, 83, 66, 100) == 0


def test_a_dip_that_lasts_holds():
    assert held_s(100, *[83] * 10) == pytest.approx(3.8, abs=0.11)


def test_a_deep_dip_holds_at_once():
    assert held_s(100, 60, 100) == 0.5


def test_a_figure_that_was_never_good_is_no_dip():
    assert held_s(83, 83) == held_s(None, 83, 83) == 1


def test_dips_that_keep_coming_hold():
    assert held_s(*[100, 83] * 6) >= 2
