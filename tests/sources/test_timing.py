import math

import numpy as np
import pytest

from bci_daemon.sources.base import ContactReport
from bci_daemon.sources.timing import Lateness

NOW_S = 5000 + np.arange(100) / 10


def ages_s(stamps_s, now_s=NOW_S, **options):
    lateness = Lateness(**options)
    return [lateness.age_s(stamp, now) for stamp, now in zip(stamps_s, now_s, strict=True)]


@pytest.mark.parametrize("stamps_s", [NOW_S - 4000, NOW_S + 1e9, NOW_S * 0.995, NOW_S * 1.005])
def test_a_clock_on_any_epoch_or_with_drift_is_fresh(stamps_s):
    assert max(ages_s(stamps_s)) < 1e-3
    assert ages_s([1.0, 1.1], most_fresh_lag_s=0, now_s=NOW_S[:2]) == pytest.approx([0, 0])


@pytest.mark.parametrize("pause_s", [5, 3600])
def test_a_backlog_is_as_old_as_the_pause(pause_s):
    ages = ages_s(NOW_S, NOW_S + pause_s * (NOW_S >= 5005))
    assert ages[50] == pytest.approx(pause_s, abs=0.05)
    assert ages[-1] > pause_s - 0.1


def test_a_clock_that_was_set_back_is_believed_after_a_second():
    ages = ages_s(NOW_S - 30 * (NOW_S >= 5005), most_fresh_lag_s=0)
    assert min(ages[50:59]) > 29
    assert max(ages[62:]) < 1e-3


def test_a_stamp_that_is_no_number_is_old_and_spoils_nothing():
    assert ages_s([1.0, math.nan, 1.2], NOW_S[:3]) == pytest.approx([0, 600, 0])


def test_contact_is_zero_unless_a_recent_figure_says_otherwise():
    report = ContactReport()
    assert report.contact_percent(0) == 0
    report.update(95, 80, now_s=10)
    assert (report.contact_percent(11), report.contact_percent(13)) == (95, 0)
    report.update(math.nan, 255, now_s=20)
    assert (report.contact_percent(20), report.battery_percent) == (0, None)
