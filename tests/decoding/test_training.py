"""From recordings to a model, through the real pipeline."""

import shlex
from dataclasses import replace

import numpy as np
import pytest

from bci_daemon.config.schema import Settings
from bci_daemon.errors import UserError
from bci_daemon.model_file import load_model
from bci_daemon.pipeline.decoding.scoring import Score
from bci_daemon.recordings.recording import Event
from bci_daemon.sources.person import SimulatedPerson
from bci_daemon.sources.simulated_recording import simulate_recording
from bci_daemon.training import export
from bci_daemon.training.advice import person_of
from bci_daemon.training.methods.riemann import Riemann
from bci_daemon.training.options import TrainOptions
from bci_daemon.training.replaying import add_to_score, changes, replay_recording, summary
from bci_daemon.training.train import train_model
from tests.support.models import WORDS, calibration, simulated_model, trained

IMAGERY = TrainOptions("motor-imagery")


def lines_of(path, recording, **settings):
    return list(changes(replay_recording(recording, load_model(path), Settings(**settings))))


def figures_of(path, recording, **settings):
    score = Score()
    add_to_score(score, lines_of(path, recording, **settings), recording, load_model(path).card)
    return score.figures()


def relabelled(recording, **names):
    events = (replace(e, label=names.get(e.label, e.label)) for e in recording.events)
    return replace(recording, events=tuple(event for event in events if event.label))


def short(seed=0, trials=5):
    return calibration("motor-imagery", seed, trials=trials)


@pytest.mark.parametrize("kind", ["evidence", "majority"])
@pytest.mark.parametrize("paradigm", WORDS)
def test_the_simulated_person_is_fit_and_drives_another_sitting(paradigm, kind):
    assert trained(paradigm).fit
    later = calibration(paradigm, seed=9, trials=2)
    figures = figures_of(simulated_model(paradigm), later, vote={"kind": kind})
    assert (figures.hit_percent, figures.unwanted_per_min) == (100, 0)


@pytest.mark.parametrize("paradigm", WORDS)
def test_a_command_held_for_a_minute_is_one_vote_and_rest_after_it_is_rest(paradigm):
    person, word = SimulatedPerson(paradigm, seed=3), WORDS[paradigm][0]
    held = simulate_recording(person, [word], 1, lead_in_s=8, cue_s=60, rest_s=30)
    votes = [line for line in lines_of(simulated_model(paradigm), held) if "intent" in line]
    assert [line["intent"] for line in votes] == [word, "rest"]
    assert 68 < votes[1]["t"] < 71


def test_a_model_of_noise_is_not_fit_and_says_what_to_try():
    result = trained("motor-imagery", 0.0)
    assert not result.fit
    assert "did not beat chance" in result.explanation[0]
    assert "bci calibrate --paradigm ssvep" in [advice.command for advice in result.advice]


def test_advice_to_sit_again_names_the_person_who_was_recorded(tmp_path):
    noise = replace(calibration("motor-imagery", strength=0.0, trials=4), pseudonym="Ann Lee")
    result = train_model([noise], tmp_path / "ann.onnx", IMAGERY)
    commands = [advice.command for advice in result.advice if advice.calibrate]
    assert len(commands) > 1
    assert all(command.startswith("bci calibrate --person 'Ann Lee' ") for command in commands)


def test_advice_names_nobody_after_a_folder_or_among_several_people():
    recording = short(trials=1)
    assert person_of([replace(recording, person="downloads")]) == ""
    assert person_of([replace(recording, pseudonym=name) for name in ("p01", "p02")]) == ""


def test_shuffled_labels_are_not_fit(tmp_path):
    recording = short(trials=8)
    labels = np.random.default_rng(0).permutation([event.label for event in recording.events])
    events = [replace(e, label=str(name)) for e, name in zip(recording.events, labels, strict=True)]
    assert not train_model([replace(recording, events=events)], tmp_path / "m.onnx", IMAGERY).fit


def test_copies_of_noise_are_left_out_and_not_fit(tmp_path):
    noise = replace(calibration("motor-imagery", strength=0, trials=5), simulated=False)
    copies = [replace(noise, samples_uv=noise.samples_uv.round(digits)) for digits in (1, 2)]
    result = train_model([noise, *copies], tmp_path / "m.onnx", IMAGERY)
    assert not result.fit
    assert np.sum(result.held_out.confusion) == len(noise.events)
    assert "20 of 20 trials are duplicates" in result.warnings[0]


def test_words_in_blocks_are_not_fit_however_well_they_score(tmp_path):
    blocks = [
        simulate_recording(SimulatedPerson("motor-imagery", seed), [word], 5)
        for seed, word in enumerate(("left", "right"))
    ]
    result = train_model(blocks, tmp_path / "m.onnx", IMAGERY)
    assert result.held_out.balanced_accuracy == result.held_out.p_value == 1
    assert "came in blocks" in result.explanation[0]


def test_labels_swapped_in_one_sitting_raise_a_warning(tmp_path):
    sittings = [short(0, 6), relabelled(short(1, 6), left="right", right="left")]
    result = train_model(sittings, tmp_path / "m.onnx", IMAGERY)
    assert any("far below chance" in warning for warning in result.warnings)
    assert not trained("motor-imagery").warnings


def test_replaying_swapped_labels_raises_a_warning():
    path = simulated_model("motor-imagery")
    for recording, warns in (
        (short(2), False),
        (relabelled(short(2), left="right", right="left"), True),
    ):
        said = " ".join(summary(lines_of(path, recording), recording, load_model(path).card))
        assert ("far below chance" in said) == warns


def test_words_of_any_language_among_other_markers_and_without_rest(tmp_path):
    recording = relabelled(short(), left="Izquierda", right="Направо", rest="")
    recording = replace(
        recording,
        events=(*recording.events, Event(9.0, 0.0, "key press")),
        metadata={
            "paradigm": "motor-imagery",
            "words": {"Направо": "right"},
            "tasks": {"left": "sing"},
        },
    )
    result = train_model([recording], tmp_path / "m.onnx")
    assert result.card.commands == ("rest", "left", "right")
    assert result.card.paradigm == "motor-imagery"
    assert result.card.labels == {"left": "Izquierda", "направо": "Направо"}
    assert result.card.tasks == {"left": "sing"}
    assert ["key press" in result.warnings[0], "taken as rest" in result.warnings[1]] == [True] * 2
    assert figures_of(result.path, short(7, 2)).hit_percent == 100


def test_short_takes_without_rest_give_a_model_that_is_not_fit(tmp_path):
    takes = [
        simulate_recording(
            SimulatedPerson("motor-imagery", seed), [word], 1, cue_s=2, rest_s=0, lead_in_s=0
        )
        for seed, word in enumerate(["left", "right"] * 5)
    ]
    result = train_model(takes, tmp_path / "m.onnx", IMAGERY)
    assert result.held_out.balanced_accuracy == 1
    assert "no rest was recorded" in result.explanation[0]


def test_a_smaller_scheme_is_advised_but_never_taken_unasked(tmp_path):
    # Three of the four words feel the same to this person.
    person = SimulatedPerson("motor-imagery")
    think = person.think
    person.think = lambda word: think(word if word == "left" else "rest")
    recording = simulate_recording(person, WORDS["inner-speech"], 7, cue_s=3, rest_s=2)
    options = replace(IMAGERY, command_line="bci train a.edf")
    result = train_model([recording], tmp_path / "m.onnx", options)
    assert not result.fit
    assert len(result.card.classes) == 5
    *start, flag, words = shlex.split(result.advice[0].command)
    assert start == ["bci", "train", "a.edf"]
    assert "left" in words.split(",")

    options = replace(IMAGERY, **{flag.removeprefix("--"): tuple(words.split(","))})
    followed = train_model([recording], tmp_path / "m.onnx", options)
    assert followed.fit
    assert followed.held_out.p_value >= 16 * 0.0001


def test_one_word_as_a_switch_selects(tmp_path):
    result = train_model([short()], tmp_path / "m.onnx", replace(IMAGERY, switch=("left",)))
    assert result.card.commands == ("rest", "select")
    later = relabelled(simulate_recording(SimulatedPerson("motor-imagery", 4), ["left"], 3))
    assert figures_of(result.path, later).hit_percent == 100


def test_pooled_people_are_left_out_in_turn(tmp_path):
    people = [replace(short(seed, 3), person=f"p{seed}") for seed in range(2)]
    result = train_model(people, tmp_path / "m.onnx", IMAGERY)
    assert result.fit
    assert result.held_out.split == "each person left out"


def test_auto_chooses_a_method_that_drives(tmp_path):
    shares = []
    options = replace(IMAGERY, method="auto", clean="reference=average")
    result = train_model(
        [short()], tmp_path / "m.onnx", options, lambda _, share: shares.append(share)
    )
    assert result.fit
    assert figures_of(result.path, short(7, 2)).hit_percent == 100
    assert shares == sorted(shares)
    assert shares[-1] == 1


def test_lights_are_found_when_they_are_not_given(tmp_path):
    result = train_model(
        [calibration("ssvep", trials=4)], tmp_path / "m.onnx", TrainOptions("ssvep")
    )
    assert result.card.flicker_hz == {"left": 13, "forward": 17, "right": 21}
    assert "--flicker was left out" in result.warnings[0]


def test_a_light_at_the_harmonic_of_another_is_told_from_it(tmp_path):
    lights = {"left": 10, "right": 20}
    first, later = (
        simulate_recording(SimulatedPerson("ssvep", seed, flicker_hz=lights), list(lights), 4)
        for seed in range(2)
    )
    result = train_model([first], tmp_path / "m.onnx", TrainOptions("ssvep", flicker_hz=lights))
    figures = figures_of(result.path, later)
    assert (figures.hit_percent, figures.unwanted_per_min) == (100, 0)


def test_average_referenced_signal_gives_a_graph_as_exact_as_any(tmp_path, monkeypatch):
    recording = short()
    samples_uv = recording.samples_uv[:5] - recording.samples_uv[:5].mean(axis=0)
    referenced = replace(recording, channels=recording.channels[:5], samples_uv=samples_uv)
    monkeypatch.setattr(export, "_TOLERANCE", 2e-5)
    assert train_model([referenced], tmp_path / "m.onnx", IMAGERY).fit


def test_a_graph_with_its_classes_out_of_order_is_refused(tmp_path, monkeypatch):
    to_graph = Riemann.to_graph

    def reversed_graph(self, graph, window):
        return graph.op("Gather", to_graph(self, graph, window), [0, 2, 1], axis=1)

    monkeypatch.setattr(Riemann, "to_graph", reversed_graph)
    (tmp_path / "m.onnx").write_bytes(b"the last model")
    with pytest.raises(UserError, match="does not reproduce"):
        train_model([short(trials=3)], tmp_path / "m.onnx", IMAGERY)
    assert [file.read_bytes() for file in tmp_path.iterdir()] == [b"the last model"]


def flat_at_c3(recording):
    return replace(recording, samples_uv=recording.samples_uv * (np.arange(8) != 1)[:, None])


@pytest.mark.parametrize(
    ("spoil", "options", "message"),
    [
        (lambda r: replace(r, events=()), IMAGERY, "has no cues, so"),
        (lambda r: relabelled(r, left="T1", right="T2"), IMAGERY, "only 'T.', 'T.'.*--map"),
        (flat_at_c3, IMAGERY, "C3 flat.*--channels"),
        (relabelled, replace(IMAGERY, only=("up",)), "no cues for 'up'"),
        (relabelled, TrainOptions("ssvep", flicker_hz={"left": 13}), "no frequency for right"),
        (relabelled, replace(IMAGERY, flicker_hz={"left": 13}), "--paradigm ssvep"),
        (relabelled, replace(IMAGERY, method="flicker"), "--flicker"),
    ],
)
def test_what_cannot_be_trained_is_explained(tmp_path, spoil, options, message):
    with pytest.raises(UserError, match=message):
        train_model([spoil(short(trials=2))], tmp_path / "m.onnx", options)
    assert not list(tmp_path.iterdir())
