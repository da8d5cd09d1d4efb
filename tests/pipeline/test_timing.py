"""Streams that are uneven but whole keep driving; those that lose or repeat samples are caught."""

import numpy as np
import pytest

from bci_daemon.config.schema import Settings
from bci_daemon.pipeline.pipeline import Pipeline
from bci_daemon.pipeline.signal.arrival import Continuity
from bci_daemon.stream import Chunk
from tests.support.toy import INFO, RATE_HZ, toy_model, toy_signal

MODEL = toy_model()
REST_UV = toy_signal([("rest", 32)])

# Name: (samples in a chunk, how late the chunk that ends at t_s arrives)
UNEVEN = {
    "four chunks a second": (62, lambda t_s: 0.02 * (t_s * 7 % 1)),
    "a hiccup after a long calm": (10, lambda t_s: 0.2 * (25 < t_s < 25.05)),
    "bursts after a long calm": (10, lambda t_s: (t_s > 25) * (-t_s % 0.16)),
    "two timers that beat": (10, lambda t_s: (t_s > 20) * 0.05 * (t_s % 2)),
    "a slow clock": (25, lambda t_s: 0.005 * t_s),
}
# How a sender stamps a chunk's samples when it gets them.
STAMPS = {
    "dated back": lambda now_s, n: now_s - np.arange(n)[::-1] / RATE_HZ,
    "all alike": lambda now_s, n: np.full(n, now_s),
}


def reasons(length, delay_s, stamp):
    """All that keep the car still, once the stream has had time to settle."""
    pipeline = Pipeline(MODEL, Settings(safety={"auto_arm": True}))
    pipeline.connect(INFO, 0.0)
    found, now_s = set(), 0.0
    for end in range(length, REST_UV.shape[1], length):
        now_s = max(now_s, end / RATE_HZ + delay_s(end / RATE_HZ))
        chunk = Chunk(REST_UV[:, end - length : end], timestamps_s=stamp(now_s, length))
        found |= {d.reason for d in pipeline.push(chunk, now_s) if d.t_s > 6}
    return found - {""}


@pytest.mark.parametrize("name", UNEVEN)
def test_an_uneven_stream_is_never_held(name):
    assert reasons(*UNEVEN[name], STAMPS["dated back"]) == set()


@pytest.mark.parametrize("name", ["a hiccup after a long calm", "bursts after a long calm"])
def test_samples_may_share_a_stamp(name):
    assert reasons(*UNEVEN[name], STAMPS["all alike"]) == set()


@pytest.mark.parametrize(("speed", "sent"), [(2, 500), (0.5, 125)])
def test_a_wrong_rate_is_not_blamed_on_the_timestamps(speed, sent):
    found = reasons(10, lambda t_s: t_s / speed - t_s, STAMPS["dated back"])
    assert found == {f"the stream declares 250 Hz but sends about {sent} Hz"}


@pytest.mark.parametrize(
    ("order", "way"),
    [((1, 2), "forward"), ((3, 4), "forward"), ((0, 0, 1, 2), "back"), ((1, 0, 2), "back")],
    ids=["one lost", "three lost", "twice", "out of order"],
)
def test_timestamps_alone_show_a_short_break_within_half_a_second(order, way):
    continuity = Continuity(INFO)

    def gaps(numbers):
        stamps_s = ((10 * number + np.arange(10)) / RATE_HZ for number in numbers)
        chunks = (Chunk(REST_UV[:, :10], timestamps_s=each) for each in stamps_s)
        return [gap for chunk in chunks for gap in continuity.gaps(chunk).values()]

    assert gaps(range(-1000, 0)) == []
    assert gaps([*order, *range(order[-1] + 1, 12)])[0] == f"timestamps leapt {way}"
    assert gaps(range(12, 100)) == []
