import socket

import pytest

from bci_daemon.setup import discovery
from tests.support.emulator import ToyPerson
from tests.support.lsl import UNICORN_COLUMNS, LslEmulator, outlet

LISTING = "echo Device 11:22:33:44:55:66 Keyboard; echo Device 60:B6:47:12:34:56 UN-2021.05.36"


def devices(findings):
    return [candidate.device for candidate in findings.candidates]


@pytest.fixture
def bluetoothctl(tmp_path):
    def write(script):
        path = tmp_path / "bluetoothctl"
        path.write_text(f"#!/bin/sh\n{script}\n")
        path.chmod(0o700)
        return path

    return write


@pytest.mark.parametrize("request_", ["paired-devices", "devices Paired"])
def test_paired_unicorns_with_old_and_new_bluez(bluetoothctl, request_):
    tool = bluetoothctl(f'[ "$*" = "{request_}" ] || {{ echo Invalid command; exit; }}; {LISTING}')
    assert devices(discovery.paired_unicorns(tool, 60)) == ["unicorn:60:B6:47:12:34:56"]


def test_bluetooth_that_is_absent_hung_or_failing_is_told_apart(bluetoothctl, tmp_path):
    assert "not installed" in discovery.paired_unicorns(tmp_path / "absent").trouble
    assert "not answer" in discovery.paired_unicorns(bluetoothctl("exec sleep 9"), 0.1).trouble
    assert "not available" in discovery.paired_unicorns(bluetoothctl("exit 1"), 60).trouble


def test_rfcomm_ports(tmp_path):
    for name in ("rfcomm0", "ttyACM0"):
        (tmp_path / name).touch()
    assert devices(discovery.rfcomm_ports(tmp_path)) == [f"unicorn:{tmp_path}/rfcomm0"]
    assert discovery.rfcomm_ports(tmp_path / "absent") == discovery.Search()


def test_lsl_streams_that_may_be_eeg():
    motion = outlet("motion", ["x"], 32, kind="Motion")
    with LslEmulator(ToyPerson(), UNICORN_COLUMNS, labelled=False) as stream:
        layouts = {one.device: one.lsl_layout for one in discovery.lsl_streams().candidates}
    assert layouts[stream.device] == "unicorn"
    assert f"lsl:{motion.get_info().name()}" not in layouts


def test_whether_cortex_answers():
    with socket.socket() as port:
        port.bind(("127.0.0.1", 0))
        url = f"wss://127.0.0.1:{port.getsockname()[1]}"
        assert discovery.cortex_service(url) == discovery.Search()
        port.listen()
        assert devices(discovery.cortex_service(url)) == ["cortex"]
    assert "not an address" in discovery.cortex_service("wss://").trouble
