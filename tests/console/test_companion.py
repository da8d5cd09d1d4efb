"""The console as part of `bci run` and `bci demo`."""

import re
import signal
import socket
import subprocess
import sys
from pathlib import Path

import pytest

from bci_daemon.service.control_client import ask
from tests.support.console import Console
from tests.support.daemon import RunningDaemon, wait_for
from tests.support.page_client import PageClient, get
from tests.support.toy import toy_model

SIMULATOR = {"source": "sim", "car": "sim"}


def test_it_follows_reloads_and_a_busy_port_only_warns(tmp_path):
    with RunningDaemon(tmp_path, **SIMULATOR) as daemon:

        def reload(**console):
            daemon.write_config(console=console, **SIMULATOR)
            daemon.process.send_signal(signal.SIGHUP)

        assert ask("calibration", action="preview")["trials"] == 48
        assert "aiohttp" not in libraries_of(daemon.process)
        with socket.create_server(("127.0.0.1", 0)) as taken:
            reload(enabled=True, port=taken.getsockname()[1])
            wait_for(lambda: "the console is off" in str(daemon.status()["warnings"]))
        url = wait_for(lambda: daemon.log("console"))[0]["url"]
        assert "aiohttp" in libraries_of(daemon.process)
        assert "console" not in str(daemon.status()["warnings"])
        with PageClient(url) as page:
            page.send("stop")
            daemon.until("stopped", "from the console")
            reload(enabled=False)
            wait_for(lambda: page.receive() is None)
        with pytest.raises(ConnectionError):
            get(url)
        daemon.process.terminate()
        assert daemon.process.wait() == 0
        assert "Traceback" not in daemon.log_text


def libraries_of(process):
    return Path(f"/proc/{process.pid}/maps").read_text()


def test_offers_are_spoken_without_a_browser(tmp_path):
    said, speaker = tmp_path / "said", tmp_path / "speak"
    speaker.write_text(f'#!/bin/sh\necho "$1" >> {said}\n')
    speaker.chmod(0o700)
    switch = toy_model(commands=("rest", "select", "select", "select"))
    settings = {"steering": {"scan_s": 1.5}, "safety": {"auto_arm": True, "auto_arm_after_s": 1}}
    with Console(switch, console={"speak_with": str(speaker)}, **settings) as console:
        wait_for(lambda: said.exists() and said.read_text().startswith("forward\nleft\n"))
        speaker.unlink()
        wait_for(lambda: "cannot speak" in str(console.status()["warnings"]))
        assert console.status()["gate"] == "armed"


def test_the_demo_serves_the_page_and_gives_way_to_it():
    command = [sys.executable, "-m", "bci_daemon", "demo", "--console", "--route", "left"]
    with subprocess.Popen(command, stdout=subprocess.PIPE, text=True) as demo:
        try:
            url = next(filter(None, (re.search(r"http://\S+/", line) for line in demo.stdout)))[0]
            with PageClient(url) as page:
                page.ask("practice", on=True)
                page.until(gate="armed")
                assert {page.until()["thinking"] for _ in range(10)} == {"rest"}
                page.ask("think", word="right")
                page.until(command="right")
        finally:
            demo.terminate()
            demo.communicate()
    assert demo.returncode == 0
