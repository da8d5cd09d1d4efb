import json
import os
import re
import shlex
import subprocess
from contextlib import suppress
from pathlib import Path

import pytest

from bci_daemon import __version__
from bci_daemon.errors import UserError
from bci_daemon.service.control_client import ask
from tests.support.daemon import wait_for
from tests.support.files import write_edf
from tests.support.installing import ROOT, commit, installed_from, run
from tests.support.models import calibration


def status_of(command, condition):
    """The first status of this daemon that meets the condition. It must then end cleanly."""

    def met():
        assert daemon.poll() is None, Path("log").read_text()
        with suppress(UserError):
            return condition(status := ask("status")) and status

    with Path("log").open("w") as log, subprocess.Popen(command, stderr=log) as daemon:
        try:
            status = wait_for(met, Path("log").read_text)
        finally:
            daemon.terminate()
    assert daemon.returncode == 0
    return status


def test_the_checkout_and_the_development_tools_are_out_of_reach(installed):
    find = "import importlib.util as u; print(*map(u.find_spec, ['bci_daemon', 'torch', 'pytest']))"
    found = run(installed.python, "-c", find)
    assert str(installed.packages) in found
    assert found.endswith("None None\n")


def test_every_file_travels_in_the_package(installed):
    package = installed.packages / "bci_daemon"
    for name in run("git", "ls-files", "-z", cwd=ROOT).split("\0"):
        top = name.partition("/")[0]
        if top in ("config", "firmware", "models", "systemd"):
            assert (package / "_assets" / name).is_file()
        elif top == "bci_daemon":
            assert (installed.packages / name).is_file()
    assert list(installed.packages.glob("bci_daemon-*/licenses/LICENSE"))


def test_git_gives_what_the_wheel_gives_byte_for_byte(installed):
    """So every test of the one holds for the other."""
    with installed_from(commit) as other:
        assert other.contents() == installed.contents()
        assert other.bci("--version") == installed.bci("--version") == f"bci {__version__}\n"


@pytest.mark.parametrize(("typed", "offered"), [("doc", "doctor"), ("run --ar", "--arm")])
def test_bash_completes(installed, typed, offered):
    words = ["bci", *typed.split()]
    script = f"""
        eval "$(_BCI_COMPLETE=source_bash bci)"
        COMP_WORDS=({" ".join(words)}); COMP_CWORD={len(words) - 1}
        _bci_completion bci; echo "${{COMPREPLY[@]}}"
    """
    path = f"{installed.python.parent}:{os.environ['PATH']}"
    assert run("bash", "-c", script, env=os.environ | {"PATH": path}) == f"{offered}\n"


def test_demo(installed):
    output = installed.bci("demo", "--route", "left")
    assert "simulated" in output
    assert "left" in output


def test_train_then_run(installed):
    write_edf(calibration("motor-imagery"), Path("cued.edf"))
    flags = ["--paradigm", "motor-imagery", "--out", "p01.onnx", "--json"]
    figures = json.loads(installed.bci("train", "cued.edf", *flags))
    assert figures["balanced_accuracy"] > figures["chance"]
    flags = ["--source", "replay:cued.edf", "--model", "p01.onnx", "--car", "sim", "--arm"]
    command = [installed.folder / "bin/bci", "run", *flags]
    status = status_of(
        command, lambda status: status["gate"] == "armed" and status["probabilities"]
    )
    assert set(status["probabilities"]) == {"rest", "left", "right"}


def test_flash_builds_the_sketch(installed):
    image = Path(installed.bci("flash", "--build-only").strip())
    assert image.read_text().endswith(":00000001FF\n")


def test_init_then_service_install_give_a_unit_whose_command_runs(installed, tmp_path):
    installed.bci("init", "--source", "sim", "--car", "sim")
    installed.bci("service", "install", "--root", "image")
    unit = tmp_path / "image/etc/systemd/system/bci.service"
    reply = subprocess.run(["systemd-analyze", "verify", unit], capture_output=True, check=True)
    assert reply.stdout + reply.stderr == b""

    *command, config = shlex.split(re.search(r"(?m)^ExecStart=(.*)", unit.read_text())[1])
    assert command[0] == str(installed.python)
    status = status_of([*command, f"image{config}"], lambda status: status["headset"]["connected"])
    assert status["model"]["path"] == str(tmp_path / "image/etc/bci/files/demo.onnx")
