"""What each method's model costs to store, to run and to train. All times are CPU time.

python -m benchmarks.methods                                   # size and speed, in a minute
python -m benchmarks.methods FOLDER --paradigm motor-imagery   # training, on recordings
"""

import argparse
import tempfile
import time
from pathlib import Path

import numpy as np

from bci_daemon.pipeline.decoding.model import open_graph, run_graph
from bci_daemon.recordings.read import read_recordings
from bci_daemon.training.methods.registry import NAMES, is_network, make_method
from bci_daemon.training.options import TrainOptions
from bci_daemon.training.train import train_model
from bci_daemon.vocabulary import Paradigm
from tests.support.planted import exported, make_task, planted_windows

CLASSES = 5
EXAMPLES = 200
RATE_HZ = 250.0  # a Unicorn's, and what training makes of 1000 Hz
DECISIONS = 200


def model_cost(name, channels):
    """On simulated windows. A network's cost does not depend on what it has learned."""
    paradigm = Paradigm.SSVEP if name == "flicker" else Paradigm.INNER_SPEECH
    method = make_method(name, make_task(channels, RATE_HZ, paradigm, CLASSES))
    if is_network(name):
        method.set_params(epochs=1, batches=1)
    labels = np.arange(EXAMPLES) % CLASSES
    windows = planted_windows(method, labels, "nothing")
    content = exported(method.fit(windows, labels), windows)
    session = open_graph(content)
    run_graph(session, windows[0])
    start_s = time.process_time()
    for window in windows[:DECISIONS]:
        run_graph(session, window)
    decision_ms = 1000 * (time.process_time() - start_s) / DECISIONS
    counts = (*method.cost(), round(len(content) / 1024))
    return [*(f"{count:,}" for count in counts), f"{decision_ms:.2f}"]


def training_cost(name, recordings, paradigm):
    """All that `bci train` does after reading: validation, thresholds and export."""
    with tempfile.TemporaryDirectory() as folder:
        start_s = time.process_time()
        result = train_model(recordings, Path(folder, "model.onnx"), TrainOptions(paradigm, name))
        training_s = time.process_time() - start_s
    return [f"{training_s:.0f}", f"{100 * result.held_out.balanced_accuracy:.0f}"]


def print_table(columns, names, measure):
    print("| Method |", " | ".join(columns), "|\n|---|" + "--:|" * len(columns))
    for name in names:
        print(f"| `{name}` |", " | ".join(measure(name)), "|", flush=True)


def main():
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("paths", nargs="*", type=Path, help="recordings to time training on")
    parser.add_argument("--paradigm", type=Paradigm, default=Paradigm.INNER_SPEECH)
    parser.add_argument("--methods", type=lambda text: text.split(","), default=NAMES)
    parser.add_argument("--channels", type=int, default=8, help="of the simulated windows")
    given = parser.parse_args()
    if given.paths:
        recordings = read_recordings(given.paths)
        names = [name for name in given.methods if name != "flicker"]  # it needs the lights
        columns = ("Training, s", "Balanced accuracy, %")
        print_table(columns, names, lambda name: training_cost(name, recordings, given.paradigm))
    else:
        columns = ("Parameters", "Multiply-accumulates", "File, KiB", "Decision, ms")
        print_table(columns, given.methods, lambda name: model_cost(name, given.channels))


if __name__ == "__main__":
    main()
