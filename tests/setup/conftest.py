import shlex
import sys

import pytest

from bci_daemon import folders
from bci_daemon.cli import main


@pytest.fixture(autouse=True)
def own_machine(monkeypatch, tmp_path):
    """The service's places are the test's own, and so is the working folder."""
    monkeypatch.setattr(folders, "SYSTEM_STATE_FOLDER", tmp_path / "var/lib/bci")
    monkeypatch.setattr(folders, "SYSTEM_CONFIG", tmp_path / "etc/bci/bci.yaml")
    for name in ("SUDO_USER", "EMOTIV_CLIENT_ID", "EMOTIV_CLIENT_SECRET", "CREDENTIALS_DIRECTORY"):
        monkeypatch.setenv(name, "")  # so that it is put back, even if a command sets it
        monkeypatch.delenv(name)
    monkeypatch.chdir(tmp_path)


@pytest.fixture
def command(monkeypatch, capsys):
    """Runs `bci` in this process, where its surroundings can be mocks. Gives status and output."""

    def run(*arguments):
        monkeypatch.setattr(sys, "argv", ["bci", *map(str, arguments)])
        with pytest.raises(SystemExit) as exit:
            main()
        return exit.value.code, "".join(capsys.readouterr())

    return run


@pytest.fixture
def program(monkeypatch, tmp_path):
    """Puts a shell script on a PATH that holds nothing else. Calls are listed in `calls`."""
    folder = tmp_path / "programs"
    folder.mkdir()
    monkeypatch.setenv("PATH", str(folder))

    def write(name, body=""):
        calls = shlex.quote(str(tmp_path / "calls"))
        (folder / name).write_text(f'#!/bin/sh\necho "{name} $*" >> {calls}\n{body}\n')
        (folder / name).chmod(0o755)

    return write
