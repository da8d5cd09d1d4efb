"""How long training takes, for an ordinary calibration and for ten times that.

python -m benchmarks.training
"""

import resource
import tempfile
import time
from pathlib import Path

from bci_daemon.training.options import TrainOptions
from bci_daemon.training.train import train_model
from tests.support.models import calibration

# Four words, 8 s a trial. A person who is not fit costs more, as smaller schemes are then tried.
CASES = [("fit", 1.0, 15), ("not fit", 0.0, 15), ("fit", 1.0, 150)]


def main():
    print("| Simulated person | Minutes of EEG | CPU s | Peak MiB |\n|---|--:|--:|--:|")
    for name, strength, trials in CASES:
        recording = calibration(strength=strength, trials=trials)
        with tempfile.TemporaryDirectory() as folder:
            start_s = time.process_time()
            train_model([recording], Path(folder, "model.onnx"), TrainOptions())
            spent_s = time.process_time() - start_s
        peak_mib = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024
        print(f"| {name} | {recording.duration_s / 60:.0f} | {spent_s:.1f} | {peak_mib:.0f} |")


if __name__ == "__main__":
    main()
