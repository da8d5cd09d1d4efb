"""How the daemon's cost grows with channels and rate. The EEG is simulated."""

import tempfile
import time
from pathlib import Path

from bci_daemon.electrodes import UNICORN_CHANNELS
from bci_daemon.service.control_client import ask
from bci_daemon.sources.person import SimulatedPerson
from bci_daemon.sources.simulated_recording import simulate_recording
from bci_daemon.training.options import TrainOptions
from bci_daemon.training.train import train_model
from benchmarks.processes import costs, isolate, ready_daemon
from tests.support.files import write_edf

MANY_CHANNELS = tuple(
    f"{row}{place}" for row in ("AF", "F", "FC", "C", "CP", "P", "PO", "O") for place in range(1, 9)
)
WARM_UP_S = 8
MEASURED_S = 30


def measure(folder, channels, rate_hz):
    person = SimulatedPerson("motor-imagery", channels=channels, rate_hz=rate_hz)
    calibration = simulate_recording(person, ("left", "right"), 10)
    train_model([calibration], folder / "model.onnx", TrainOptions("motor-imagery"))
    drive = write_edf(simulate_recording(person, ("left", "right"), 3), folder / "drive.edf")
    flags = ["--source", f"replay:{drive}", "--model", folder / "model.onnx", "--arm"]
    with ready_daemon(folder, *flags) as daemon:
        time.sleep(WARM_UP_S)
        ((cpu_percent, memory_mib),) = costs([daemon], MEASURED_S)
        assert ask("status")["gate"] in ("armed", "holding"), "it was not driving"
    return cpu_percent, memory_mib


def main():
    print("| Channels | Rate, Hz | % of a core | Resident MiB |\n|---|---|---|---|")
    for channels in (UNICORN_CHANNELS, MANY_CHANNELS):
        for rate_hz in (250, 1000):
            with tempfile.TemporaryDirectory() as folder:
                isolate(folder)
                cpu_percent, memory_mib = measure(Path(folder), channels, rate_hz)
            row = f"| {len(channels)} | {rate_hz} | {cpu_percent:.1f} | {memory_mib:.0f} |"
            print(row, flush=True)


if __name__ == "__main__":
    main()
