"""From a simulated calibration, through training and the model file, to the simulated car."""

import json
import subprocess
import sys
from dataclasses import replace

import numpy as np
import pytest

from bci_daemon.model_file import load_model
from bci_daemon.sources.person import DEFAULT_FLICKER_HZ, SimulatedPerson
from bci_daemon.sources.simulated_recording import simulate_recording
from bci_daemon.training import candidates, train
from bci_daemon.training.cleaning import cleaner
from bci_daemon.training.methods.registry import NAMES, is_network, make_method
from bci_daemon.training.options import TrainOptions
from tests.conftest import ROOT
from tests.support.files import write_edf
from tests.support.planted import train_briefly

WORDS = ("left", "right")
STRENGTH = 2.0


def calibration(paradigm="inner-speech", trials=6):
    return simulate_recording(SimulatedPerson(paradigm, strength=STRENGTH), WORDS, trials)


def assert_steers(model):
    command = [
        sys.executable,
        "-m",
        "tests.support.drive_alone",
        model,
        str(STRENGTH),
        "rest",
        *WORDS,
    ]
    rest, left, right = json.loads(subprocess.check_output(command, cwd=ROOT))
    assert rest == 0
    assert left > 1
    assert right < -1


@pytest.mark.parametrize("name", NAMES)
def test_every_method_steers_the_car_without_the_training_libraries(name, tmp_path, monkeypatch):
    if is_network(name):
        monkeypatch.setattr(candidates, "_COSTLY_FOLDS", 2)
        monkeypatch.setattr(
            cleaner, "make_method", lambda *given: train_briefly(make_method(*given), name)
        )
    options = TrainOptions(method=name)
    if name == "flicker":
        lights = {word: DEFAULT_FLICKER_HZ[word] for word in WORDS}
        options = replace(options, paradigm="ssvep", flicker_hz=lights)
    result = train.train_model(
        [calibration(options.paradigm or "inner-speech")], tmp_path / "m.onnx", options
    )
    assert result.fit
    assert_steers(result.path)


@pytest.fixture(scope="module")
def spoiled_file(tmp_path_factory):
    """Small eye movements throughout, and a first word that was spoken aloud."""
    recording, rng = calibration(trials=8), np.random.default_rng(0)
    length = recording.samples_uv.shape[1]
    eyes = np.convolve(rng.random(length) < 0.004, 40 * np.hanning(60))[:length]
    mouth = rng.normal(0, 5, length)
    mouth[1200:1700] *= 10
    recording.samples_uv[:] += np.outer(np.linspace(1, 0, 8) ** 2, eyes)
    recording = replace(recording, auxiliary_uv={"EOG": 3 * eyes, "EMG": mouth})
    return write_edf(recording, tmp_path_factory.mktemp("spoiled") / "sitting.edf")


def test_train_cleans_and_the_cleaned_model_steers(bci, spoiled_file, tmp_path):
    path = tmp_path / "m.onnx"
    run = bci("train", spoiled_file, "--clean", "nieto,decimate=2", "--out", path, "--json")
    assert json.loads(run.stdout)["fit"], run.stderr
    assert "spoken aloud (1)" in run.stderr
    assert "skips" not in run.stderr
    signal = load_model(path).card.signal
    assert signal.rate_hz == 125
    assert all(cascade[0] == signal.filters[0][0] for cascade in signal.filters)
    assert_steers(path)


def test_compare_cleans(bci, spoiled_file):
    run = bci(
        "compare", spoiled_file, "--methods", "csp-lda", "--clean", "nieto", "--json", "--jobs", 1
    )
    (score,) = json.loads(run.stdout)
    assert score["balanced_accuracy"] > 0.9
    assert "spoken aloud (1)" in run.stderr
