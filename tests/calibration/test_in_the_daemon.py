"""Calibration in a running daemon, with the test as its screen."""

from pathlib import Path

import numpy as np
import pytest

from bci_daemon.calibration.cues import choose_cues
from bci_daemon.calibration.trainer import alike_recordings
from bci_daemon.config.schema import CalibrationSettings, Settings
from bci_daemon.errors import UserError
from bci_daemon.pipeline.pipeline import Pipeline
from bci_daemon.recordings.people import Person
from bci_daemon.recordings.read import read_recording
from bci_daemon.recordings.recorder import Recorder
from bci_daemon.stream import Chunk, StreamInfo
from tests.support.console import Console
from tests.support.sitting import EYES, acting, ended, present, start
from tests.support.toy import INFO, toy_model, toy_signal


def test_nothing_is_stored_without_consent(own_folders):
    with Console() as console:
        assert "brain signals" in console.order("preview", person="p01")["consent_text"]
        with pytest.raises(UserError, match="p01 has not consented"):
            console.order("start", person="p01")
    assert not list(own_folders.glob("data_home/**/p01"))


def test_flicker_needs_its_warning_accepted():
    with Console() as console, pytest.raises(UserError, match="seizure"):
        start(console, {"paradigm": "ssvep"}, refresh_hz=60)


def test_the_car_cannot_be_armed_meanwhile_and_does_not_arm_itself_afterwards():
    with Console(toy_model(), safety={"auto_arm": True, "auto_arm_after_s": 1}) as console:
        console.until("armed")
        start(console)
        assert console.status()["gate"] == "disarmed"
        present(console, acting)
        console.order("pause")
        with pytest.raises(UserError, match="Not armed: calibrating"):
            console.call(console.daemon.operate, "arm", "a test")
        with pytest.raises(UserError, match="already under way"):
            start(console)
        assert console.order("abandon")["stage"] == "idle"
        console.until("disarmed", "ready for `bci arm`")
    assert Person.named("p01").recordings() == []


def test_only_the_screen_that_started_it_confirms_cues():
    with Console() as console:
        console.source.hurries = False
        start(console, client="tablet")
        screen = present(console, lambda view: view["cue"])["cue"]["screen"]
        console.order("shown", screen=screen, client="laptop")
        assert console.service.sitting.awaits_screen
        console.order("shown", screen=screen, client="tablet")
        assert not console.service.sitting.awaits_screen


def test_cues_lie_on_the_samples_that_answer_them_even_after_a_spoiled_trial():
    with Console() as console:
        start(console)
        screen = present(console, acting)["cue"]["screen"]
        console.source.flat = {"Oz"}
        console.order("shown", screen=screen)
        view = present(console, lambda view: view["spoiled"])
        assert view["note"] == "that trial was spoiled: Oz flat"
        console.source.flat = set()
        present(console, lambda view: view["kept"] == 3)
        console.order("abandon")
    (path,) = Person.named("p01").recordings()
    recording = read_recording(path)
    closures = [event for event in recording.events if event.label == "select"]
    assert (len(closures), len(recording.breaks), recording.simulated) == (3, 1, True)

    def alpha_uv(start_s):
        first = round(start_s * recording.rate_hz)
        second = recording.samples_uv[recording.channels.index("Oz"), first : first + 250]
        return np.abs(np.fft.rfft(second))[9:13].max() / 125

    for cue in closures:
        during, before = alpha_uv(cue.onset_s + 0.3), alpha_uv(cue.onset_s - 0.8)
        late, after = (alpha_uv(cue.onset_s + cue.duration_s + lag_s) for lag_s in (-0.8, 0.4))
        assert min(during, late) > 12 > max(before, after)


@pytest.mark.usefixtures("trains_here")
def test_a_poor_model_does_not_replace_a_fit_one_unasked_and_can_be_trained_anew():
    with Console(toy_model()) as console:
        console.source.person.strength = 0
        start(console, EYES | {"trials": 6})
        result = present(console, ended)["result"]
        assert not result["fit"]
        assert console.status()["model"]["path"] == "toy.onnx"
        assert console.order("use")["result"]["not_in_use"] is None
        assert console.status()["model"]["path"] == result["model"]

        result["advice"].append({"retrain": {"channels": ["Pz", "Oz"]}})
        console.order("retrain", advice=len(result["advice"]) - 1)
        again = present(console, ended)["result"]
        assert again["model"] != result["model"]
        assert console.status()["headset"]["channels"] == ["Pz", "Oz"]


def test_a_failure_of_training_is_told_and_frees_the_car(tmp_path):
    with Console(toy_model()) as console:
        start(console, EYES | {"trials": 1}, out=tmp_path / "m.onnx")
        (tmp_path / "m.onnx").mkdir()
        failure = present(console, ended)["failure"]
        console.until("disarmed", "ready")
    assert failure["cause"].startswith("Training failed: ")
    assert "m.onnx" in failure["cause"] and "Traceback" not in failure["cause"]
    assert len(Person.named("p01").recordings()) == 1


def test_only_sittings_of_one_scheme_and_headset_add_up():
    person = Person.named("p01")
    person.note_consent()
    real = StreamInfo("cap", 250, ("C3", "C4"))

    def record(info, **choices):
        cues = choose_cues(CalibrationSettings(**choices))
        with Recorder(person, info, "calibration", cues.metadata()) as recorder:
            recorder.samples(Chunk(np.random.default_rng(0).normal(0, 9, (2, 500))))
        return recorder.path

    alike = [record(real), record(real, trials=3, preset="takes")]
    record(real, language="es")
    spoken = record(real, manner="spoken")
    assert list(alike_recordings(person, spoken)) == [spoken]
    record(real, tasks={"left": "sums"})
    record(real, paradigm="motor-imagery")
    record(StreamInfo("sim", 250, ("C3", "C4"), simulated=True))
    record(StreamInfo("cap", 250, ("O1", "O2")))
    Path(alike[0].with_name("empty.xdf")).touch()
    assert list(alike_recordings(person, alike[-1])) == alike


def test_a_borrowed_model_cannot_move_the_car_even_if_it_is_armed():
    pipeline = Pipeline.for_replay(toy_model(), Settings(), INFO)
    chunk = Chunk(toy_signal([("rest", 6), ("left", 4)]))
    assert "left" in {decision.command for decision in pipeline.push(chunk)}
    pipeline.borrowed = toy_model(), ()
    pipeline.connect(INFO)
    assert {decision.command for decision in pipeline.push(chunk)} == {"stop"}
    assert pipeline.reading.probabilities.argmax() == 1
