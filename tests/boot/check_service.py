"""Follows docs/service.md on a machine that really boots. `make boot-test` runs it.

The steps share one machine, and each begins where the last one ended. Ana installs the service,
and Ben is a helper with no sudo.
"""

import json

import pytest

from tests.boot.machine import Machine, eventually, prepared
from tests.support.board import Board
from tests.support.toy import toy_model_bytes

CONFIG = "/etc/bci/bci.yaml"


@pytest.fixture(scope="module")
def board():
    with Board(resets_on_open=False) as board:
        yield board


@pytest.fixture(scope="module")
def machine(board):
    with Machine(prepared("amd64"), board.port) as machine:
        yield machine


def unit(machine, name):
    return machine.run(f"systemctl show bci --value --property {name}", "ben").strip()


def drive(machine, board):
    """The person wakes the car if need be, turns it left, and rests."""
    before = len(board.history)
    machine.want("left")
    eventually(lambda: any(change.left < 0 < change.right for change in board.history[before:]))
    machine.want(None)
    eventually(lambda: board.wheels == (0, 0))


def edit_config(machine, lines=""):
    """The installed config, with these lines added."""
    machine.write("/root/more.yaml", lines.encode())
    machine.run(f"cat /root/installed.yaml /root/more.yaml > {CONFIG}")


def test_init_finds_the_car_and_the_service_installs(machine):
    machine.run("useradd --create-home ana && useradd --create-home ben && chmod 700 /home/*")
    machine.run("echo 'ana ALL=(ALL) NOPASSWD: ALL' > /etc/sudoers.d/ana")
    machine.write("/home/ana/toy.onnx", toy_model_bytes())
    machine.plug_in_car()
    eventually(lambda: machine.attempt("sleep 1; ls /dev/serial/by-id/*")[0] == 0)
    assert "/dev/serial/by-id/" in machine.run(
        "/opt/bci/bin/bci init --source unicorn:/run/unicorn", "ana"
    )
    machine.run("sudo /opt/bci/bin/bci service install --helper ben", "ana")
    machine.run(f"cp {CONFIG} /root/installed.yaml")
    assert json.loads(machine.run("bci status --json", "ben"))["model"]["fit"]
    assert "ID_MM_DEVICE_IGNORE=1" in machine.run("udevadm info /dev/serial/by-id/*")


def test_a_helper_stores_a_stop_while_the_service_is_down_and_it_outlasts_a_reboot(machine):
    machine.run("systemctl stop bci")
    assert "The stop is stored" in machine.attempt("bci stop", "ben")[1]
    machine.unplug_car()
    machine.reboot()
    assert unit(machine, "ActiveState") == "active"
    assert machine.status()["gate"] == "stopped"
    machine.run("bci reset", "ben")


def test_the_service_waits_for_its_devices_and_then_drives_the_firmware(machine, board):
    before = machine.status()
    assert not (before["headset"]["connected"] or before["car"]["connected"])
    machine.plug_in_car()
    machine.switch_headset(on=True)
    drive(machine, board)
    assert unit(machine, "NRestarts") == "0"


def test_a_helper_reads_the_warnings_in_the_journal(machine):
    warnings = machine.run("journalctl --unit bci --priority warning --output cat", "ben")
    assert "headset unavailable: The Unicorn's port /run/unicorn does not exist" in warnings
    assert "car connected" not in warnings
    assert "car connected" in machine.run("journalctl --unit bci --output cat", "ben")


def test_it_survives_the_cars_port_being_unplugged(machine, board):
    machine.unplug_car()
    eventually(lambda: not machine.status()["car"]["connected"])
    assert "holding" in unit(machine, "StatusText")
    machine.plug_in_car()
    drive(machine, board)
    assert unit(machine, "NRestarts") == "0"


def test_the_watchdog_ends_a_freeze_and_the_person_drives_on_without_a_helper(machine, board):
    machine.run(f"kill -STOP {unit(machine, 'MainPID')}")
    machine.run("sleep 12")
    eventually(lambda: unit(machine, "NRestarts") == "1")
    assert "Watchdog timeout" in machine.run("journalctl --unit bci --lines 100", "ben")
    drive(machine, board)


def test_a_reload_of_a_bad_config_fails_and_leaves_the_daemon_running(machine):
    process = unit(machine, "MainPID")
    edit_config(machine, "log_levle: debug\n")
    assert machine.attempt("systemctl reload bci")[0] != 0
    assert "log_levle" in machine.run("journalctl --unit bci --priority err --lines 9", "ben")
    edit_config(machine)
    machine.run("systemctl reload bci")
    assert unit(machine, "MainPID") == process
    assert not machine.status()["warnings"]


def test_a_helper_hears_a_call_for_help(machine):
    ring = "[sh, -c, 'echo $BCI_CALL_TEXT > /var/lib/bci/rung']"
    edit_config(machine, f"help: {{command: {ring}}}\n")
    machine.run("bci reload", "ben")
    machine.run("nohup bci events > events 2>&1 &", "ben")
    eventually(lambda: "status" in machine.run("sleep 1; cat events", "ben"))
    machine.want("help")
    eventually(lambda: machine.status()["call"])
    machine.want(None)
    assert "asks for help" in machine.run("bci status", "ben")
    assert "CALL FOR HELP" in unit(machine, "StatusText")
    eventually(lambda: '"event": "call"' in machine.run("cat events", "ben"))
    eventually(lambda: "asks for help" in machine.attempt("cat /var/lib/bci/rung")[1])
    machine.run("bci answer", "ben")
    assert not machine.status()["call"]


def test_a_model_in_a_home_is_not_called_missing_and_the_doctor_sees_the_service_down(machine):
    machine.run(f"sed -i 's|files/toy.onnx|/home/ana/toy.onnx|' {CONFIG}")
    assert machine.attempt("systemctl restart bci")[0] != 0
    assert "home folders" in machine.run("journalctl --unit bci --priority err --lines 9", "ben")
    # Ana's own config, which her doctor checks, is sound.
    failed, output = machine.attempt("bci doctor --source sim --car sim", "ana")
    assert failed and "FAIL  service" in output and "home folders" in output


def test_a_helper_calibrates_and_chooses_a_person(machine):
    machine.switch_headset(on=False)
    machine.write(CONFIG, b"source: sim\ncar: sim\n")
    machine.run("systemctl start bci")
    flags = "--person p01 --consent --paradigm eyes-closed --trials 4"
    machine.run(f"bci calibrate {flags}", "ben")
    machine.run("bci use p01", "ben")
    machine.run("systemctl restart bci")
    assert machine.status()["person"] == "p01"
    assert machine.status()["model"]["path"].startswith("/var/lib/bci/people/p01/")
    assert machine.attempt("ls /var/lib/bci/people", "nobody")[0] != 0
