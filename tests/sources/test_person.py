import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from bci_daemon.sources.person import SimulatedPerson
from bci_daemon.sources.simulated_recording import simulate_recording

FZ, OZ = 0, 6


def added_uv(action, seconds=4, **options):
    """What `action` adds to the same person's resting signal."""
    person, twin = SimulatedPerson(**options), SimulatedPerson(**options)
    action(person)
    return person.generate(250 * seconds) - twin.generate(250 * seconds)


def thinking(label, **options):
    return added_uv(lambda person: person.think(label), **options)


def peak_hz(row_uv):
    return np.fft.rfftfreq(len(row_uv), 1 / 250)[np.abs(np.fft.rfft(row_uv)).argmax()]


@settings(max_examples=20)
@given(st.lists(st.integers(0, 700), min_size=1, max_size=6))
def test_any_chunking_gives_the_same_samples(lengths):
    whole, pieces = SimulatedPerson(), SimulatedPerson()
    for person in (whole, pieces):
        person.think("left")
        person.blink()
        person.clench()
    np.testing.assert_array_equal(
        whole.generate(sum(lengths)), np.hstack([pieces.generate(n) for n in lengths])
    )


def test_rest_looks_like_eeg_and_differs_by_seed():
    one, other = (SimulatedPerson(seed=seed).generate(5000) for seed in (1, 2))
    assert (one.std(axis=1) > 5).all()
    assert (one.std(axis=1) < 15).all()
    assert abs(np.corrcoef(one[0], other[0])[0, 1]) < 0.3


def test_a_word_has_its_own_pattern_for_every_seed_and_spelling():
    def pattern(label, seed):
        return np.cov(thinking(label, seed=seed)).ravel()

    assert np.corrcoef(pattern("forward", 1), pattern("UP", 2))[0, 1] > 0.98
    assert np.corrcoef(pattern("forward", 1), pattern("left", 1))[0, 1] < 0.8


def test_a_thought_starts_after_a_reaction_time_and_ends_with_rest():
    person, twin = SimulatedPerson(), SimulatedPerson()
    person.think("left")
    during_uv = person.generate(250) - twin.generate(250)
    person.think("rest")
    after_uv = person.generate(250) - twin.generate(250)
    assert not during_uv[:, :50].any()
    assert during_uv[:, 100:].std() > 3
    assert not after_uv[:, 80:].any()


@pytest.mark.parametrize(
    ("label", "options", "hz"),
    [
        ("left", {"paradigm": "ssvep", "flicker_hz": {"left": 12}}, 12),
        ("select", {"paradigm": "eyes-closed"}, 10.2),
    ],
)
def test_flicker_and_closed_eyes_show_at_the_back_of_the_head(label, options, hz):
    signal_uv = thinking(label, **options)
    assert peak_hz(signal_uv[OZ]) == pytest.approx(hz, abs=0.3)
    assert signal_uv[OZ].std() > 3 * signal_uv[FZ].std()


def test_a_person_without_strength_shows_nothing():
    assert not thinking("left", strength=0).any()


def test_a_blink_is_slow_and_frontal_and_a_clench_fast_and_everywhere():
    blink_uv, clench_uv = added_uv(SimulatedPerson.blink), added_uv(SimulatedPerson.clench)
    assert blink_uv[FZ].max() > 5 * blink_uv[OZ].max()
    assert peak_hz(blink_uv[FZ]) < 3
    assert all(peak_hz(row) > 40 and row[:250].std() > 40 for row in clench_uv)


def test_a_sitting_is_balanced_marked_as_simulated_and_its_cues_cover_it():
    recording = simulate_recording(SimulatedPerson(), ["left", "right", "rest"], 3, rest_s=2)
    labels = [event.label for event in recording.events]
    assert [labels.count(label) for label in ("left", "right", "rest")] == [3, 3, 6]
    assert recording.simulated
    assert recording.events[-1].onset_s + 2 == recording.duration_s == 40
