"""The whole daemon beside a bare loop, on one real recording: CPU time, memory and start-up."""

import argparse
import os
import pickle
import subprocess
import sys
import tempfile
import time
from contextlib import contextmanager
from pathlib import Path
from statistics import median

from bci_daemon.recordings.read import read_recording
from bci_daemon.service.control_client import ask
from benchmarks import bare_loop
from benchmarks.processes import (
    DRIVE,
    PERSON,
    costs,
    isolate,
    launched,
    ready_daemon,
    train_on_calibration,
)

WARM_UP_S = 10
LAUNCHES = 7


def prepare(folder):
    train_on_calibration(folder / "model.onnx")
    (folder / "bci.yaml").write_text("steering: {mode: guided}\ncar: {maze: true}\n")
    drive = read_recording(DRIVE)
    fitted = bare_loop.fit(read_recording(min(PERSON.glob("calibration/*.edf"))))
    (folder / "bare.pickle").write_bytes(pickle.dumps((drive.samples_uv, drive.rate_hz, *fitted)))


def daemon(folder):
    flags = ["--source", f"replay:{DRIVE}", "--model", folder / "model.onnx", "--car", "sim"]
    return ready_daemon(folder, *flags, "--config", folder / "bci.yaml", "--arm")


@contextmanager
def bare(folder):
    command = [sys.executable, "-m", "benchmarks.bare_loop", folder / "bare.pickle"]
    # pyRiemann imports PyTorch where it is installed, which would double the bare loop's cost.
    (folder / "torch.py").write_text("raise ImportError")
    env = {**os.environ, "PYTHONPATH": str(folder)}
    with launched(command, stdout=subprocess.PIPE, env=env) as process:
        assert process.stdout.readline() == b"ready\n"
        process.ready_s = time.perf_counter() - process.launched_s
        yield process


def launch_s(start, folder):
    with start(folder) as process:
        return process.ready_s


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seconds", type=float, default=100, help="of driving; at most 110")
    seconds = parser.parse_args().seconds
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        isolate(folder)
        prepare(folder)
        launches = [(launch_s(daemon, folder), launch_s(bare, folder)) for _ in range(LAUNCHES)]
        with bare(folder) as theirs, daemon(folder) as ours:
            time.sleep(WARM_UP_S)
            cpu, memory = zip(*costs([ours, theirs], seconds), strict=True)
            status = ask("status")
            assert status["gate"] in ("armed", "holding"), "it was not driving"
            assert not status["parked"], "it was parked"
    rows = {
        "CPU while driving, % of a core": cpu,
        "Resident memory, MiB": memory,
        "Launch to ready, s": map(median, zip(*launches, strict=True)),
    }
    print("| Figure | `bci run` | Bare loop | Ratio |\n|---|---|---|---|")
    for figure, (ours, theirs) in rows.items():
        print(f"| {figure} | {ours:.3g} | {theirs:.3g} | {ours / theirs:.2f} |")


if __name__ == "__main__":
    main()
