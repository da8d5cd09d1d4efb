from collections import Counter
from itertools import combinations
from random import Random

import pytest
from pydantic import ValidationError

from bci_daemon.calibration.cues import choose_cues
from bci_daemon.calibration.flicker import suitable_hz
from bci_daemon.calibration.timetable import plan_blocks, seconds_of
from bci_daemon.config.schema import CalibrationSettings
from bci_daemon.errors import UserError
from bci_daemon.vocabulary import COMMANDS, Paradigm

EVERY_KIND = [{"paradigm": p} for p in Paradigm] + [
    {"preset": p} for p in ("ladder", "areeg", "nieto", "takes")
]


def cues_of(refresh_hz=None, **choices):
    return choose_cues(CalibrationSettings(**choices), refresh_hz)


def segments_of(seed=0, **choices):
    return plan_blocks(CalibrationSettings(**choices), cues_of(**choices), Random(seed))[0].segments


def trials_of(**choices):
    return [segment for segment in segments_of(**choices) if segment.command]


@pytest.mark.parametrize("choices", EVERY_KIND, ids=str)
def test_trials_are_balanced_wherever_the_sitting_ends(choices):
    counts = Counter(dict.fromkeys(cues_of(**choices).words, 0))
    for trial in trials_of(**choices):
        counts[trial.command] += 1
        assert max(counts.values()) - min(counts.values()) <= 1
    assert len(set(counts.values())) == 1


def test_the_order_differs_from_sitting_to_sitting():
    orders = {tuple(trial.command for trial in trials_of(seed=seed)) for seed in range(5)}
    assert len(orders) == 5


@pytest.mark.parametrize("choices", EVERY_KIND, ids=str)
def test_a_sitting_is_short_and_has_rest_to_count_unwanted_moves_in(choices):
    segments = segments_of(**choices)
    rests_s = [p.seconds for segment in segments for p in segment.phases if p.label == "rest"]
    assert seconds_of(segments) < 10 * 60
    # A cue's span takes the first 2 s of the rest after it.
    assert sum(max(0, seconds - 2) for seconds in rests_s) > 60


def test_areeg_follows_the_study():
    warm_up, *trials = segments_of(preset="areeg")
    assert [(p.label, p.seconds) for p in warm_up.phases] == [("warm-up", 30)]
    assert len(trials) == 25
    assert {trial.phases[-1].label for trial in trials} > {"فوق", "تحت", "شمال", "يمين"}
    wait, rest, wait_again, word = trials[0].phases
    assert (rest.seconds, word.seconds) == (10, 5)
    assert wait == wait_again
    assert (wait.label, wait.keyed, wait.tone) == ("wait", True, "beep")


def test_nieto_follows_the_study():
    baseline, *_ = segments_of(preset="nieto")
    trials = trials_of(preset="nieto")
    assert baseline.phases[0].seconds == 15
    assert {t.phases[2].label for t in trials} == {"arriba", "abajo", "derecha", "izquierda"}
    for trial in trials:
        timing = [(phase.picture, phase.seconds) for phase in trial.phases[:4]]
        assert timing == [("circle", 0.5), ("triangle", 0.5), ("circle", 2.5), ("blue-circle", 1)]
        assert 1.5 <= trial.phases[4].seconds <= 2
    assert 0 < sum(trial.phases[-1].picture == "question" for trial in trials) < len(trials) / 2


def test_a_take_is_started_and_ended_by_the_person():
    start, take, _ = trials_of(preset="takes")[0].phases
    assert (start.keyed, take.keyed, take.action) == (True, True, True)


def test_no_sound_tells_which_word_is_cued():
    sounds = {(t.phases[0].tone, t.phases[0].speech) for t in trials_of(paradigm="inner-speech")}
    assert sounds == {("high", "")}


def test_closed_eyes_are_told_when_to_open():
    close, reopen = trials_of(paradigm="eyes-closed")[0].phases
    assert (close.tone, close.speech) == ("high", "Close your eyes.")
    assert (reopen.tone, reopen.speech) == ("low", "Open your eyes.")


def test_words_of_any_language_are_recorded_with_their_meanings():
    cues = cues_of(words={"左": "left", " прямо ": "forward"})
    assert cues.metadata()["words"] == {"左": "left", "прямо": "forward"}


def test_the_language_of_a_cue_does_not_part_sittings_of_imagined_movement():
    english, arabic = (cues_of(paradigm="motor-imagery", language=each) for each in ("en", "ar"))
    assert english.words != arabic.words
    assert english.metadata() == arabic.metadata()


@pytest.mark.parametrize(
    ("choices", "cause"),
    [
        ({"words": {"Rest": "left"}}, "marks the time between"),
        ({"words": {"up": "left"}}, "already means forward"),
        ({"words": {"a": "left", "b": "left"}}, "each command one word"),
        ({"words": {"a": "left", "A": "right"}}, "each word one command"),
        ({"words": {"\x1b[2J": "left"}}, "on one line"),
        ({"leds": True}, "needs flicker_hz"),
        ({"flicker_hz": {"left": 13, "right": 13.2}}, "cannot be told apart"),
        ({"paradigm": "ssvep", "preset": "nieto"}, "is for inner speech"),
        ({"paradigm": "ssvep", "commands": ["left"], "flicker_hz": {"right": 13}}, "no frequency"),
        ({"paradigm": "ssvep", "flicker_hz": {"left": 21}, "refresh_hz": 30}, "too few"),
    ],
)
def test_mistakes_are_named(choices, cause):
    with pytest.raises((ValidationError, UserError), match=cause):
        cues_of(**choices)


@pytest.mark.parametrize("refresh_hz", [50, 59.94, 60, 75, 90, 120, 144, 240])
def test_flickers_avoid_alpha_and_each_others_harmonics(refresh_hz):
    chosen = sorted(suitable_hz(COMMANDS, refresh_hz).values())
    assert len(chosen) == len(COMMANDS)
    assert not any(9 < hz < 11.5 or hz > refresh_hz / 2.5 for hz in chosen)
    assert all(b - a >= 1 and abs(2 * a - b) >= 0.5 for a, b in combinations(chosen, 2))


def test_flickers_take_whole_frames_and_lamps_keep_their_own_frequencies():
    assert cues_of(59.94, paradigm="ssvep").flicker_hz == {
        "left": 15,
        "right": 12,
        "forward": 8.571,
    }
    lamps = {"left": 13, "forward": 35}
    assert cues_of(60, paradigm="ssvep", leds=True, flicker_hz=lamps).flicker_hz == lamps
