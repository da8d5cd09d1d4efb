"""The scripts behind `make`, on mocks of a bare machine."""

import shutil
import subprocess
import sys
from pathlib import Path

import pytest

from tests.support.installing import ROOT

GREP, ENV, BASENAME = map(shutil.which, ("grep", "env", "basename"))


def script(name, *arguments):
    return subprocess.run(
        ["/bin/sh", ROOT / "tools" / name, *arguments], capture_output=True, text=True
    )


def calls(*programs):
    return [line for line in Path("calls").read_text().splitlines() if line.startswith(programs)]


@pytest.fixture
def debian(program, monkeypatch):
    monkeypatch.delenv("PYTHON", raising=False)
    for name, real in (("grep", GREP), ("env", ENV), ("basename", BASENAME)):
        program(name, f'exec {real} "$@"')
    program("dpkg-query", 'case "$*" in *git) echo installed;; *udev) echo config-files;; esac')
    program("apt-get")
    program("id", "echo 1000")


def test_what_is_missing_is_installed_with_sudo_after_an_update(debian, program):
    program("sudo", '"$@"')
    assert script("system-packages.sh", "git", "simavr", "udev").returncode == 0
    update, install = calls("sudo")
    assert "apt-get update" in update
    assert install.endswith("--no-install-recommends simavr udev chromium")


def test_nothing_missing_needs_no_root(debian, program):
    program("chromium")
    assert script("system-packages.sh", "git").returncode == 0
    assert calls("apt-get") == []


def test_without_sudo_it_gives_the_command_for_root(debian):
    reply = script("system-packages.sh", "simavr")
    assert reply.returncode == 1
    assert "apt-get install simavr chromium" in reply.stderr


def test_an_old_python_gets_one_message(debian, program):
    program("python3", "exit 1")
    reply = script("venv.sh", "venv")
    assert reply.returncode == 1
    (message,) = reply.stderr.splitlines()
    assert "Python 3.11 or later" in message


def test_a_newer_python_beside_it_is_tried_and_its_missing_package_is_named(debian, program):
    program("python3", "exit 1")
    program("python3.12", f'[ "$1" = -c ] && exec "{sys.executable}" "$@"')
    reply = script("venv.sh", "venv")
    assert reply.returncode == 1
    assert "apt install python3.12-venv" in reply.stderr
