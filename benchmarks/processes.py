"""Starting and measuring the processes that the daemon's benchmarks compare."""

import compileall
import json
import os
import socket
import subprocess
import sys
import time
from contextlib import contextmanager
from pathlib import Path

import psutil

ROOT = Path(__file__).resolve().parent.parent
DATA = Path(os.environ.get("BCI_DATA", ROOT.parent / "shared/data"))
BCI = [sys.executable, "-m", "bci_daemon"]
PERSON = DATA / "imagery-4/s042"
DRIVE = PERSON / "drive/run14.edf"


def train_on_calibration(model):
    command = [*BCI, "train", PERSON / "calibration", "--paradigm", "motor-imagery", "--json"]
    return json.loads(subprocess.check_output([*command, "--out", model]))


def isolate(folder):
    """Keep clear of the user's own daemon and files. BLAS threads would only spin."""
    compileall.compile_dir(ROOT / "bci_daemon", quiet=1)  # as pip does when it installs
    os.environ.update(BCI_SOCKET=f"{folder}/control.sock", STATE_DIRECTORY=str(folder))
    os.environ["OPENBLAS_NUM_THREADS"] = os.environ["OMP_NUM_THREADS"] = "1"


@contextmanager
def launched(command, **options):
    """A process, with `launched_s` noted, that is killed afterwards."""
    launched_s = time.perf_counter()
    with psutil.Popen(list(map(str, command)), cwd=ROOT, **options) as process:
        process.launched_s = launched_s
        try:
            yield process
        finally:
            if process.poll() is None:
                process.kill()


@contextmanager
def ready_daemon(folder, *flags):
    """`bci run`, once it has said READY=1; `ready_s` is how long that took."""
    address = Path(folder, "notify")
    address.unlink(missing_ok=True)
    with socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as systemd:
        systemd.bind(str(address))
        systemd.settimeout(60)
        env = {**os.environ, "NOTIFY_SOCKET": str(address)}
        with launched([*BCI, "run", *flags], env=env, stderr=subprocess.DEVNULL) as process:
            while systemd.recv(65536) != b"READY=1":
                pass
            process.ready_s = time.perf_counter() - process.launched_s
            yield process


def costs(processes, seconds):
    """Of each process over the same time: percent of a core, and resident MiB at the end."""
    before = [sum(process.cpu_times()[:2]) for process in processes]
    time.sleep(seconds)
    return [
        (100 * (sum(process.cpu_times()[:2]) - used_s) / seconds, process.memory_info().rss / 2**20)
        for process, used_s in zip(processes, before, strict=True)
    ]
