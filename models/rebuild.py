"""Rebuilds demo.onnx, from a simulated calibration: `python models/rebuild.py`."""

from pathlib import Path

from bci_daemon.sources.person import SimulatedPerson
from bci_daemon.sources.simulated_recording import simulate_recording
from bci_daemon.training.options import TrainOptions
from bci_daemon.training.train import train_model
from bci_daemon.vocabulary import MOVES

if __name__ == "__main__":
    path = Path(__file__).with_name("demo.onnx")
    # The demo's person has seed 0, so the model never meets the noise that it was trained on.
    recording = simulate_recording(SimulatedPerson(seed=1), MOVES, trials_per_label=20)
    result = train_model([recording], path, TrainOptions())
    path.chmod(0o644)  # it is nobody's private data
    print("\n".join(result.explanation))
