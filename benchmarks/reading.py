"""Time and memory of `bci inspect` as files grow. Run as `python -m benchmarks.reading`.

The files are noise, written to a temporary folder that needs about 1 GB.
"""

import json
import os
import subprocess
import sys
import tempfile
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

import numpy as np

from bci_daemon.recordings.limits import MAX_FILE_BYTES
from tests.support import files

ORDINARY_MINUTES = 10
WRITERS = {
    ".edf": files.write_edf,
    ".vhdr": files.write_brainvision,
    "_raw.fif": files.write_fif,
    ".xdf": files.write_lab_xdf,
    ".csv": files.write_unicorn_csv,
}


def write_headset(folder, ending, minutes):
    return WRITERS[ending](files.noise_recording(60 * minutes), folder / f"{minutes}{ending}")


def write_biosemi(folder, seconds, is_sparse=False):
    """137 channels at 1024 Hz, as in ds003626: one second, repeated."""
    rng = np.random.default_rng(0)
    names = [f"{bank}{pin}" for bank in "ABCD" for pin in range(1, 33)]
    signals = {name: rng.normal(0, 20, 1024) for name in names + [f"EXG{n}" for n in range(1, 9)]}
    path = folder / f"{seconds}.bdf"
    content = files.write_plain_edf(
        path, signals | {"Status": np.zeros(1024, int)}, 1024
    ).read_bytes()
    header, record = content[: 138 * 256], content[138 * 256 :]
    with path.open("wb") as file:
        file.write(header[:236] + f"{seconds:<8}".encode() + header[244:])
        if is_sparse:
            file.truncate(len(header) + seconds * len(record))
        else:
            file.writelines([record] * seconds)
    return path


def measure(title, path, *flags):
    command = [sys.executable, "-m", "bci_daemon", "inspect", path, "--json", *flags]
    with subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.DEVNULL) as process:
        output = process.stdout.read()
        _, status, usage = os.wait4(process.pid, 0)
    if status:
        samples = "refused"
    else:
        found = json.loads(output)
        rows = len(found["channels"]) + len(found["auxiliary"])
        samples = f"{rows * found['samples'] * 4 / 2**20:.0f}"
    cpu_s = usage.ru_utime + usage.ru_stime
    print(f"| {title} | {samples} | {usage.ru_maxrss / 1024:.0f} | {cpu_s:.1f} |", flush=True)


def main():
    print("| File | Samples loaded, MiB | Peak memory, MiB | CPU, s |\n|---|---|---|---|")
    # Another process writes, because a child's peak memory starts from its parent's.
    with tempfile.TemporaryDirectory() as scratch, ProcessPoolExecutor(1) as writer:
        folder = Path(scratch)
        for ending in WRITERS:
            for minutes in (ORDINARY_MINUTES, 10 * ORDINARY_MINUTES):
                path = writer.submit(write_headset, folder, ending, minutes).result()
                measure(f"{path.suffix}, 8 channels, {minutes} min", path)
        session = write_biosemi(folder, 26 * 60)
        measure(".bdf, 137 channels, 1024 Hz, 26 min", session)
        measure("the same, with 8 `--channels`", session, "--channels", "A1,A2,A3,A4,B1,B2,C1,D1")
        measure("the same, 2 hours long", write_biosemi(folder, 7200, is_sparse=True))
        too_long = MAX_FILE_BYTES // (137 * 1024 * 3) + 1
        measure("the same, over 4 GB", write_biosemi(folder, too_long, is_sparse=True))


if __name__ == "__main__":
    main()
