from collections import Counter
from itertools import pairwise
from random import Random

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from bci_daemon.calibration.cues import choose_cues
from bci_daemon.calibration.sitting import Sitting, Stage
from bci_daemon.calibration.timetable import plan_blocks
from bci_daemon.config.schema import CalibrationSettings


class Bench:
    """A sitting, its recorder and its screen, a tenth of a second at a time."""

    def __init__(self, presses_itself=False, delay_s=0.0, **choices):
        chosen = CalibrationSettings(**{"trials": 2, "commands": ("left", "right"), **choices})
        (block,) = plan_blocks(chosen, choose_cues(chosen), Random(1))
        self.sitting = Sitting(block.segments, self, Random(1), delay_s=delay_s)
        self.presses_itself = presses_itself
        self.cues = {}
        self.now_s = 0.0

    def cue(self, label, onset_s, duration_s):
        self.cues[onset_s] = (label, duration_s)

    def withdraw_cue(self, onset_s):
        del self.cues[onset_s]

    @property
    def words(self):
        return [cue for cue in self.cues.values() if cue[0] not in ("rest", "wait", "warm-up")]

    def run(self, seconds, trouble=None, showing=True):
        for _ in range(round(10 * seconds)):
            if showing:
                self.sitting.shown(self.sitting.screen, self.now_s)
            self.now_s += 0.1 * (self.sitting.stage is Stage.RUNNING)
            self.sitting.judge(trouble, self.now_s)
            self.sitting.advance(self.now_s)
            phase = self.sitting.phase
            if self.presses_itself and phase and self.sitting.elapsed_s(self.now_s) > phase.seconds:
                self.sitting.press(self.now_s)
                self.sitting.answer(self.sitting.command, self.now_s)

    def until(self, wanted):
        """Stops when such a phase has been asked for, and before it is shown."""
        for _ in range(10_000):
            if self.sitting.phase and wanted(self.sitting.phase):
                return
            self.run(0.1)
        raise AssertionError("no such phase came")

    def until_action(self):
        self.until(lambda phase: phase.action)

    def finish(self):
        self.run(400)
        assert self.sitting.stage is Stage.OVER
        return Counter(label for label, _ in self.words)


BALANCED = {"left": 2, "right": 2}


def test_nothing_is_cued_until_the_signal_has_been_good_for_a_while():
    bench = Bench()
    for _ in range(5):
        bench.run(1.5)
        bench.run(0.1, "C3 flat")
    assert bench.sitting.stage is Stage.CHECKING
    bench.run(2)
    assert bench.sitting.stage is Stage.RUNNING


def test_a_cue_is_stamped_when_it_is_shown_and_lasts_its_full_time_from_then():
    bench = Bench()
    bench.until_action()
    asked_s = bench.now_s
    bench.run(0.4, showing=False)
    bench.sitting.shown(bench.sitting.screen - 1, bench.now_s)  # an old answer counts for nothing
    bench.sitting.shown(bench.sitting.screen, asked_s + 0.43)
    bench.run(5)
    assert bench.cues[asked_s + 0.43][1] == pytest.approx(4, abs=0.05)


def test_cues_follow_a_headsets_delay_and_never_reach_past_the_recording():
    prompt, delayed = Bench(), Bench(delay_s=0.26)
    assert prompt.finish() == delayed.finish() == BALANCED
    assert list(delayed.cues) == pytest.approx([onset_s + 0.26 for onset_s in prompt.cues])
    assert delayed.words == [(word, pytest.approx(seconds)) for word, seconds in prompt.words]
    assert max(delayed.cues) + delayed.cues[max(delayed.cues)][1] == pytest.approx(delayed.now_s)


def test_a_cue_that_is_shown_late_is_repeated():
    bench = Bench()
    bench.until_action()
    bench.run(1.5, showing=False)
    bench.run(0.1)
    assert "late" in bench.sitting.note
    assert (bench.finish(), bench.sitting.spoiled) == (BALANCED, 1)


def test_a_screen_that_has_gone_pauses_the_sitting():
    bench = Bench()
    bench.until_action()
    bench.run(6, showing=False)
    assert (bench.sitting.stage, bench.words) == (Stage.PAUSED, [])


def test_trouble_in_a_trial_withdraws_it_and_it_comes_again():
    bench = Bench()
    bench.until_action()
    bench.run(2)
    bench.run(0.1, "jaw clench")
    assert (bench.sitting.stage, bench.words) == (Stage.CHECKING, [])
    assert bench.sitting.note == "that trial was spoiled: jaw clench"
    assert bench.finish() == BALANCED


def test_a_glance_at_the_cue_and_a_twitch_in_rest_spoil_nothing():
    bench = Bench()
    bench.until_action()
    bench.run(0.4, "large artefact on Fz")
    bench.run(4.5)
    bench.run(1, "jaw clench")
    assert (bench.finish(), bench.sitting.spoiled) == (BALANCED, 0)


def test_a_sitting_in_which_every_trial_is_spoiled_still_ends():
    bench = Bench()
    for _ in range(8):
        bench.until_action()
        bench.run(1)
        bench.run(0.1, "jaw clench")
    assert (bench.finish(), bench.sitting.kept) == ({}, 0)


def test_a_pause_holds_until_resumed_and_rest_comes_before_the_next_cue():
    bench = Bench()
    bench.until_action()
    bench.run(2)
    bench.sitting.pause("", bench.now_s)
    bench.run(100)
    assert (bench.sitting.stage, bench.words) == (Stage.PAUSED, [])
    bench.sitting.resume()
    bench.run(2.5)
    assert bench.sitting.phase.label == "rest"
    assert (bench.finish(), bench.sitting.spoiled) == (BALANCED, 0)


def test_a_trial_can_be_repeated_during_the_rest_after_it():
    bench = Bench()
    bench.until_action()
    bench.run(5)
    assert len(bench.words) == 1
    bench.sitting.reject("I sneezed", bench.now_s)
    assert bench.words == []
    assert bench.finish() == BALANCED


def test_a_take_lasts_from_key_to_key():
    bench = Bench(preset="takes")
    bench.until(lambda phase: phase.keyed)
    bench.run(20)
    assert bench.sitting.phase.picture == "wait"
    for seconds in (0.2, 2):  # the first is a key that bounced
        bench.sitting.press(bench.now_s)
        bench.run(seconds)
    bench.sitting.press(bench.now_s)
    assert [seconds for _, seconds in bench.words] == [pytest.approx(2.2)]


@pytest.mark.parametrize("right", [True, False])
def test_a_misremembered_cue_is_repeated(right):
    bench = Bench(preset="nieto", trials=10)
    bench.until(lambda phase: phase.picture == "question")
    before = len(bench.words)
    bench.sitting.answer(bench.sitting.command if right else "stop", bench.now_s)
    assert (len(bench.words), bench.sitting.spoiled) == (before - (not right), not right)


MISHAPS = st.tuples(st.integers(1, 80), st.sampled_from(["trouble", "pause", "reject", "lost"]))


@settings(max_examples=40)
@given(st.sampled_from(["default", "areeg", "nieto", "takes"]), st.lists(MISHAPS, max_size=4))
def test_whatever_happens_the_cues_end_balanced_whole_and_apart(preset, mishaps):
    bench = Bench(presses_itself=True, preset=preset, language="en")
    sitting = bench.sitting
    for ticks, mishap in mishaps:
        bench.run(ticks / 3)
        if mishap == "trouble":
            bench.run(0.3, "jaw clench")
        else:
            {"pause": sitting.pause, "reject": sitting.reject, "lost": sitting.interrupt}[mishap](
                mishap, bench.now_s
            )
            sitting.resume()
    assert (bench.finish(), sitting.kept) == (BALANCED, 4)
    assert min(seconds for _, seconds in bench.words) > 2.4
    for (onset_s, (_, seconds)), (next_s, _) in pairwise(sorted(bench.cues.items())):
        assert onset_s + seconds <= next_s + 1e-6
