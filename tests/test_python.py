"""The public Python API, and what every command does when its output cannot be written."""

import re
import subprocess
import sys

import pytest

import bci_daemon
from tests.conftest import ROOT
from tests.support.files import write_edf
from tests.support.models import calibration

PAGE = (ROOT / "docs/python.md").read_text()


def test_the_example_in_the_manual_runs(tmp_path, monkeypatch, capsys):
    (tmp_path / "calibration").mkdir()
    write_edf(calibration("motor-imagery", trials=6), tmp_path / "calibration/run.edf")
    later = calibration("motor-imagery", seed=1, trials=1)
    write_edf(later, tmp_path / "later.edf")
    monkeypatch.chdir(tmp_path)
    # Only the number of shuffles is cut, to what two methods need at the least.
    monkeypatch.setattr("bci_daemon.training.validation.refitting.most_shuffles", lambda _: 50)
    exec(re.search(r"```python\n(.*?)```", PAGE, re.DOTALL)[1], {})
    riemann, own, verdict, *moves = capsys.readouterr().out.splitlines()
    assert riemann.startswith("riemann 1.0") and own.startswith("LogisticRegression 1.0")
    assert verdict.startswith("The model is fit")
    assert {move.split()[-1] for move in moves} == {"left", "right", "stop"}


@pytest.mark.parametrize(
    ("kind", "key", "value"),
    [
        ("TrainOptions", "vote", "most"),
        ("TrainOptions", "unwanted_per_min", -1),
        ("CompareOptions", "split", "days"),
    ],
)
def test_an_impossible_option_is_refused_by_name(kind, key, value):
    with pytest.raises(bci_daemon.UserError, match=key):
        getattr(bci_daemon, kind)(**{key: value})


def test_every_public_name_exists_and_is_in_the_manual():
    for name in bci_daemon.__all__:
        assert getattr(bci_daemon, name).__name__ == name
        assert re.search(rf"`[^`]*\b{name}\b", PAGE.partition("## The names")[2])


def test_importing_the_package_loads_none_of_them():
    code = "import sys, bci_daemon; print([m for m in sys.modules if m.startswith('bci_daemon.')])"
    assert subprocess.check_output([sys.executable, "-c", code], text=True) == "[]\n"


def test_a_closed_input_is_an_empty_one():
    command = ["sh", "-c", '"$0" -m bci_daemon consent p01 <&-', sys.executable]
    run = subprocess.run(command, capture_output=True, text=True, check=False)
    assert run.stderr.splitlines()[-1].startswith("bci: No consent was noted")


@pytest.mark.parametrize("flag", ["--version", "--help"])  # written on leaving, and at once
def test_output_to_a_full_disk_gets_one_message(flag):
    with open("/dev/full", "w") as full:  # noqa: PTH123
        command = [sys.executable, "-m", "bci_daemon", flag]
        run = subprocess.run(command, stdout=full, stderr=subprocess.PIPE, text=True, check=False)
    assert run.returncode == 1
    assert re.fullmatch(r"bci: Cannot write the output: No space left.*\n", run.stderr)
