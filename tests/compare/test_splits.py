from dataclasses import replace

import numpy as np
import pytest
from sklearn.model_selection import cross_val_score
from sklearn.tree import DecisionTreeClassifier

from bci_daemon.errors import UserError
from bci_daemon.training.options import CompareOptions, Split
from bci_daemon.training.preparation import select_trials
from bci_daemon.training.validation.blocks import describe_design
from bci_daemon.training.validation.splits import cautions, choose_splitter
from tests.support.drift import LAYOUTS, WORDS, cued, rounds, takes


@pytest.fixture
def rng():
    return np.random.default_rng(1)


def splitter_of(recordings, split=None):
    trials = select_trials(recordings, CompareOptions()).trials
    return choose_splitter(describe_design(trials), split)


def study(rng, people=1, sittings=1, runs=1):
    return [
        cued(rng, rounds(rng, 5), f"run{run}", person=f"p{person}", sitting=f"s{sitting}")
        for person in range(people)
        for sitting in range(sittings)
        for run in range(runs)
    ]


@pytest.mark.parametrize(
    ("size", "strictest"),
    [((2, 2, 2), "people"), ((1, 2, 2), "sittings"), ((1, 1, 2), "runs"), ((1, 1, 1), "trials")],
)
def test_the_strictest_split_is_chosen(rng, size, strictest):
    assert splitter_of(study(rng, *size)).by == strictest


@pytest.mark.parametrize(
    ("split", "whole"),
    [("people", "person"), ("sittings", "sitting"), ("runs", "run"), ("trials", "block")],
)
def test_each_trial_is_tested_once_and_no_group_is_on_both_sides(rng, split, whole):
    splitter = splitter_of(study(rng, 2, 2, 2), Split(split))
    groups, person = getattr(splitter.design, whole), splitter.design.person
    assert sorted(np.concatenate([test for train, test in splitter.split()])) == list(range(120))
    for train, test in [*splitter.split(), *splitter.forward_folds()]:
        assert not set(groups[train]) & set(groups[test])
        assert split == "people" or set(person[train]) == set(person[test])


def test_scikit_learn_takes_a_splitter_as_its_own(rng):
    splitter = splitter_of(study(rng, sittings=3))
    labels, sitting = splitter.design.labels, splitter.design.sitting
    features = np.column_stack([labels, 10 * sitting])
    scores = cross_val_score(DecisionTreeClassifier(), features, labels, cv=splitter)
    assert scores.tolist() == [1, 1, 1]
    assert "DesignSplitter" in repr(splitter)


def test_a_forward_fold_is_never_learned_from_by_an_earlier_one(rng):
    learned = set()
    for train, test in splitter_of(study(rng, people=7)).forward_folds():
        learned |= set(train)
        assert not learned & set(test)
    assert learned


def test_shuffles_move_blocks_whole_and_stay_inside_their_run(rng):
    splitter = splitter_of(LAYOUTS["five runs, each in blocks"](rng))
    shuffles = splitter.shuffles(50, seed=0).reshape(50, 5, 3, 4)
    assert (shuffles == shuffles[..., :1]).all()
    assert (np.sort(shuffles[..., 0]) == [0, 1, 2]).all()
    assert len(np.unique(shuffles, axis=0)) > 40


@pytest.mark.parametrize(
    ("layout", "cause"),
    [
        ("one block a word", "only one block of each of forward, left, right"),
        ("one file a word", "only one take of each"),
        ("takes, a word at a time", "only one block of each"),
        ("four runs, blocks in one order", "same order"),
    ],
)
@pytest.mark.parametrize("split", [None, Split.TRIALS])
def test_words_confounded_with_time_are_refused(rng, layout, cause, split):
    with pytest.raises(UserError, match=f"separate word from drift.*{cause}.*shuffled order"):
        splitter_of(LAYOUTS[layout](rng), split)


def test_a_word_for_each_sitting_is_refused_however_many_takes(rng):
    sittings = [takes(rng, [word] * 6, sitting=word, started_s=None) for word in WORDS]
    with pytest.raises(UserError, match="confounded with time"):
        splitter_of([take for sitting in sittings for take in sitting])


def test_one_take_a_word_allows_only_leaving_people_out(rng):
    recordings = LAYOUTS["six people, one take a word"](rng)
    assert splitter_of(recordings).by == "people"
    with pytest.raises(UserError, match=r"only one take.* for p0.*Use --split people"):
        splitter_of(recordings, Split.TRIALS)


def test_too_few_trials_are_refused(rng):
    with pytest.raises(UserError, match="4 separate trials or blocks are too few"):
        splitter_of([cued(rng, ["left", "right", "right", "left"])])


def test_a_split_that_is_passed_over_is_explained(rng):
    pairs = ("left", "right"), ("forward", "backward")
    splitter = splitter_of([cued(rng, rounds(rng, 8, words=pair), pair[0]) for pair in pairs])
    first, second = cautions(splitter, 1)
    assert splitter.by == "trials"
    assert "Not split by runs, because one part holds every trial of left, right" in first
    assert "Some runs lack some words" in second


@pytest.mark.parametrize(
    ("make", "caution"),
    [
        (LAYOUTS["shuffled trials"], None),
        (lambda rng: takes(rng, rounds(rng, 8)), None),
        (LAYOUTS["shuffled blocks of three"], "the words come in blocks"),
        (LAYOUTS["a fixed cycle of words"], "always follow each other"),
        (lambda rng: takes(rng, np.repeat(WORDS, 6), started_s=None), "do not say when"),
        (lambda rng: [t for p in "abcd" for t in takes(rng, WORDS, person=p)], "the same order"),
    ],
)
def test_each_weak_design_gets_its_caution(rng, make, caution):
    found = list(cautions(splitter_of(make(rng)), 1))
    assert [caution in text for text in found] == [True] * bool(caution)


def test_an_order_that_some_people_bend_is_still_noticed(rng):
    orders = ["abcd", "acdb", "bacd"] * 4
    names = dict(zip("abcd", ("left", "right", "backward", "forward"), strict=True))
    people = [
        takes(rng, [names[k] for k in order], 3, person=f"p{n}") for n, order in enumerate(orders)
    ]
    assert splitter_of([take for own in people for take in own]).design.repeats_one_order()


def test_rest_is_compared_only_with_a_single_word(rng):
    assert splitter_of([cued(rng, rounds(rng, 6))]).design.words == WORDS
    assert splitter_of([cued(rng, ["select"] * 12)]).design.words == ("rest", "select")


def test_words_that_steer_nothing_are_compared_but_housekeeping_is_not(rng):
    recording = cued(rng, rounds(rng, 8, words=("Child", "wife", "WarmUp")))
    assert splitter_of([recording]).design.words == ("Child", "wife")
    with pytest.raises(UserError, match="no cues"):
        splitter_of([replace(recording, events=())])
