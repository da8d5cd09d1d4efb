"""Runs bci from the wheels that a 64-bit Pi gets, under emulation. `make boot-test` runs it."""

import subprocess

from bci_daemon.assets import asset_path
from bci_daemon.sources.person import SimulatedPerson
from bci_daemon.sources.simulated_recording import simulate_recording
from bci_daemon.vocabulary import MOVES
from tests.boot.machine import prepared
from tests.support.files import write_edf


def test_a_replay_on_aarch64_gives_what_it_gives_here(bci, tmp_path):
    root = prepared("arm64") / "sysroot-arm64"

    def python(*arguments):
        emulator = ["qemu-aarch64-static", "-L", root, "-E", f"PYTHONPATH={root}/packages"]
        command = [*emulator, root / "usr/bin/python3.11", *arguments]
        return subprocess.check_output(command, text=True, cwd=tmp_path)

    recording = simulate_recording(SimulatedPerson(seed=2), MOVES, trials_per_label=2)
    replay = ["replay", write_edf(recording, tmp_path / "take.edf"), "--json"]
    replay += ["--model", asset_path("models/demo.onnx")]
    expected = bci(*replay).stdout
    assert all(f'"{move}"' in expected for move in MOVES)
    assert python("-c", "import platform; print(platform.machine())") == "aarch64\n"
    assert python("-m", "bci_daemon", *replay) == expected
