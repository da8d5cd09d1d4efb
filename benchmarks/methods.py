"""What each method's model costs to train, to store and to run. All times are CPU time.

python -m benchmarks.methods                              # a simulated Unicorn
python -m benchmarks.methods --channels 64 --rate 1000
python -m benchmarks.methods FOLDER --paradigm motor-imagery
"""

import argparse
import tempfile
import time
from pathlib import Path
from unittest import mock

from bci_daemon.electrodes import UNICORN_CHANNELS, UNICORN_RATE_HZ
from bci_daemon.pipeline.model import open_graph, run_graph
from bci_daemon.recordings.read import read_recordings
from bci_daemon.sources.person import DEFAULT_FLICKER_HZ, SimulatedPerson
from bci_daemon.sources.simulated_recording import simulate_recording
from bci_daemon.training import train
from bci_daemon.training.methods.registry import NAMES
from bci_daemon.training.options import TrainOptions
from bci_daemon.vocabulary import MOVES, Paradigm

DECISIONS = 500
TRIALS_PER_WORD = 10
COLUMNS = (
    "Method",
    "Parameters",
    "Multiply-accumulates",
    "File, KiB",
    "Decision, ms",
    "Training, s",
    "Balanced accuracy, %",
)


def simulated(paradigm, channels, rate_hz):
    names = [*UNICORN_CHANNELS, *(f"E{number}" for number in range(channels))][:channels]
    person = SimulatedPerson(paradigm, channels=names, rate_hz=rate_hz)
    return [simulate_recording(person, MOVES, TRIALS_PER_WORD)]


def decision_ms(path, windows):
    session = open_graph(path.read_bytes())
    run_graph(session, windows[0])
    start_s = time.process_time()
    for decision in range(DECISIONS):
        run_graph(session, windows[decision % len(windows)])
    return 1000 * (time.process_time() - start_s) / DECISIONS


def measure(recordings, options, path):
    """Training is all that `bci train` does after reading: validation, thresholds and export."""
    with mock.patch.object(train, "export", wraps=train.export) as export:
        start_s = time.process_time()
        result = train.train_model(recordings, path, options)
        training_s = time.process_time() - start_s
    fitted, *_, windows = export.call_args.args
    return (
        f"`{options.method}`",
        *(f"{count:,}" for count in fitted.method.cost()),
        f"{path.stat().st_size / 1024:,.0f}",
        f"{decision_ms(path, windows):.2f}",
        f"{training_s:.0f}",
        f"{100 * result.held_out.balanced_accuracy:.0f}",
    )


def print_row(cells):
    print("|", " | ".join(cells), "|", flush=True)


def main():
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("paths", nargs="*", type=Path, help="recordings; simulated if left out")
    parser.add_argument("--paradigm", type=Paradigm, default=Paradigm.INNER_SPEECH)
    parser.add_argument("--methods", default=",".join(NAMES))
    parser.add_argument("--channels", type=int, default=len(UNICORN_CHANNELS))
    parser.add_argument("--rate", type=float, default=UNICORN_RATE_HZ)
    given = parser.parse_args()
    recordings = read_recordings(given.paths) if given.paths else None

    print_row(COLUMNS)
    print_row(["---", *["--:"] * (len(COLUMNS) - 1)])
    with tempfile.TemporaryDirectory() as folder:
        for name in given.methods.split(","):
            options = TrainOptions(given.paradigm, name)
            if name == "flicker":
                if recordings:
                    continue  # it needs the lights' frequencies, which only the simulation gives
                options = TrainOptions(Paradigm.SSVEP, name, DEFAULT_FLICKER_HZ)
            material = recordings or simulated(options.paradigm, given.channels, given.rate)
            print_row(measure(material, options, Path(folder, "model.onnx")))


if __name__ == "__main__":
    main()
