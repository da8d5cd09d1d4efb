import json
import os
import sys

import pytest
import structlog

from bci_daemon.logs import configure_logs

log = structlog.get_logger()


@pytest.fixture
def journal(capfd, monkeypatch):
    """Makes standard error the stream that systemd names. Gives the lines that were written."""

    def connect():
        stream = os.fstat(sys.stderr.fileno())
        monkeypatch.setenv("JOURNAL_STREAM", f"{stream.st_dev}:{stream.st_ino}")
        configure_logs()
        return lambda: capfd.readouterr().err.splitlines()

    return connect


def test_the_journal_gets_a_priority_and_then_what_happened_and_why(journal):
    lines = journal()
    log.warning("car unavailable", cause="The port is absent", cure="Plug the car in.")
    log.info("gate", state="armed", parked=False)
    log.error("calibration failed", reason="the disk is full")
    assert lines() == [
        "<4>car unavailable: The port is absent. Plug the car in",
        "<6>gate armed [parked=False]",
        "<3>calibration failed: the disk is full",
    ]


def test_a_name_cannot_start_a_line_of_its_own(journal):
    lines = journal()
    log.info("a\n<0>b", reason="c\n<0>d", name="e\n<0>f", channels=("g\n<0>h",))
    assert len(lines()) == 1


def test_a_file_gets_json_even_under_systemd(capfd, monkeypatch):
    monkeypatch.setenv("JOURNAL_STREAM", "8:12345")
    configure_logs()
    log.info("gate", state="armed")
    assert json.loads(capfd.readouterr().err)["state"] == "armed"
