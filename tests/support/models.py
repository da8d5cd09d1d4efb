"""Models trained on the simulated person, each once in a test run."""

import atexit
import shutil
import tempfile
from functools import cache
from pathlib import Path

from bci_daemon.sources.person import DEFAULT_FLICKER_HZ, SimulatedPerson
from bci_daemon.sources.simulated_recording import simulate_recording
from bci_daemon.training.options import TrainOptions
from bci_daemon.training.train import train_model

WORDS = {
    "inner-speech": ("forward", "backward", "left", "right"),
    "motor-imagery": ("left", "right"),
    "ssvep": ("left", "forward", "right"),
    "eyes-closed": ("select",),
}


def calibration(paradigm="inner-speech", seed=0, strength=1.0, trials=8):
    person = SimulatedPerson(paradigm, seed, strength=strength)
    return simulate_recording(person, WORDS[paradigm], trials)


@cache
def trained(paradigm="inner-speech", strength=1.0):
    """The result of training; do not change its file."""
    folder = Path(tempfile.mkdtemp(prefix="bci-model-"))
    atexit.register(shutil.rmtree, folder, ignore_errors=True)
    flicker_hz = DEFAULT_FLICKER_HZ if paradigm == "ssvep" else {}
    options = TrainOptions(paradigm, flicker_hz=flicker_hz)
    recording = calibration(paradigm, strength=strength)
    return train_model([recording], folder / f"{paradigm}.onnx", options)


def simulated_model(paradigm="inner-speech"):
    return trained(paradigm).path


def noise_model():
    """Trained on a person whose thoughts leave no trace, so it is not fit."""
    return trained("motor-imagery", 0.0).path
