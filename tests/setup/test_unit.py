"""The files in /systemd, and the unit as it is written for an installation."""

import os
import re
import shutil
import subprocess
from pathlib import Path

import pytest

from bci_daemon import folders
from bci_daemon.assets import asset_path
from bci_daemon.car.ports import BOARD_VENDORS
from bci_daemon.errors import ConfigError, UserError
from bci_daemon.setup import sandbox
from bci_daemon.setup.sandbox import Installation, unit_text

UNIT = asset_path("systemd/bci.service")


def values(text, key):
    return re.findall(rf"(?m)^{key}=(.*)", text)


def analyse(*arguments):
    return subprocess.run(["systemd-analyze", *arguments], capture_output=True, text=True)


def complaints(text):
    Path("bci.service").write_text(text)
    reply = analyse("verify", "./bci.service")
    return reply.stdout + reply.stderr + "failed" * bool(reply.returncode)


def installed_in(folder):
    (folder / "bin").mkdir(parents=True)
    folder.chmod(0o755)
    python = Path(shutil.copy("/bin/true", folder / "bin/python"))
    return Installation(python, (folder, Path("/usr/lib")))


def test_the_unit_verifies_without_a_warning_where_a_mistake_gives_one():
    assert complaints(UNIT.read_text()) == ""
    assert "RestartSec" in complaints(UNIT.read_text().replace("[Unit]", "[Unit]\nRestartSec=1"))


def test_the_unit_is_hardened():
    assert analyse("security", "--offline=true", "--threshold=25", UNIT).returncode == 0


def test_the_hardening_leaves_serial_ports_bluetooth_and_loopback():
    text = UNIT.read_text()
    for key in ("PrivateDevices", "Device(?:Allow|Policy)", "ProtectClock", "PrivateNetwork"):
        assert values(text, key) == []
    assert values(text, "SupplementaryGroups") == ["dialout"]
    families = values(text, "RestrictAddressFamilies")[0].split()
    assert {"AF_UNIX", "AF_INET", "AF_INET6", "AF_BLUETOOTH", "AF_NETLINK"} <= set(families)


def test_the_unit_restarts_for_ever_but_for_a_bad_config():
    text = UNIT.read_text()
    assert values(text, "Restart") == ["always"]
    assert values(text, "StartLimitIntervalSec") == ["0"]
    assert values(text, "RestartPreventExitStatus") == [str(ConfigError.exit_status)]


def test_the_unit_and_the_clients_agree_on_the_socket():
    (runtime,) = values(UNIT.read_text(), "RuntimeDirectory")
    assert folders.SYSTEM_SOCKET.parent == Path("/run", runtime)


def test_systemd_makes_the_units_user_and_group(tmp_path):
    (tmp_path / "etc").mkdir()
    if os.geteuid() != 0:
        pytest.skip("systemd-sysusers needs root, also for a folder of the test's own")
    users = asset_path("systemd/bci.sysusers")
    subprocess.run(["systemd-sysusers", f"--root={tmp_path}", users], check=True)
    (user,), (group,) = (values(UNIT.read_text(), key) for key in ("User", "Group"))
    assert re.search(rf"(?m)^{user}:.*nologin$", (tmp_path / "etc/passwd").read_text())
    assert re.search(rf"(?m)^{group}:", (tmp_path / "etc/group").read_text())


def test_the_udev_rule_covers_every_board_that_bci_knows():
    rule = asset_path("systemd/70-bci.rules").read_text()
    vendors = "|".join(re.findall(r'idVendor\}=="(.*?)"', rule)).split("|")
    assert {int(vendor, 16) for vendor in vendors} == set(BOARD_VENDORS)
    assert set(re.findall(r'GOTO="(\w+)"', rule)) == set(re.findall(r'LABEL="(\w+)"', rule))


def test_a_system_wide_bci_changes_only_the_commands():
    text = unit_text(Installation(Path("/bin/true"), (Path("/usr/lib"),)))
    assert set(text.splitlines()) - set(UNIT.read_text().splitlines()) == {
        "ExecStart=/bin/true -I -m bci_daemon run --config /etc/bci/bci.yaml",
        "ExecReload=/bin/true -I -m bci_daemon reload",
    }


def test_a_bci_in_a_closed_home_is_all_that_the_service_sees_of_it(tmp_path, monkeypatch):
    home = next(folder for folder in reversed(tmp_path.parents) if folder.name)
    monkeypatch.setattr(sandbox, "HOMES", (home, Path("/root")))
    monkeypatch.setattr(sandbox, "TEMPORARY", ())
    text = unit_text(installed_in(tmp_path / "my 100%d bci"))
    assert complaints(text) == ""  # which also finds the program under its escaped name
    assert values(text, "ProtectHome") == []
    assert set(values(text, "TemporaryFileSystem")) == {f"{home}:ro", "/root:ro"}
    assert values(text, "BindReadOnlyPaths") == [f'"{tmp_path}/my 100%%d bci"']


def test_a_bci_behind_any_closed_folder_is_reached(tmp_path, monkeypatch):
    monkeypatch.setattr(sandbox, "HOMES", ())
    monkeypatch.setattr(sandbox, "TEMPORARY", ())
    tmp_path.chmod(0o700)
    text = unit_text(installed_in(tmp_path / "venv"))
    (cover,) = values(text, "TemporaryFileSystem")
    assert complaints(text) == ""
    assert tmp_path.is_relative_to(cover.removesuffix(":ro"))
    assert values(text, "ProtectHome") == ["yes"]


@pytest.mark.parametrize("name", ["o'brien", "a\nExecStartPre=x", "$HOME", "a:b"])
def test_a_folder_that_a_unit_cannot_name_is_refused(tmp_path, name):
    with pytest.raises(UserError, match="/opt/bci"):
        unit_text(installed_in(tmp_path / name))


def test_a_bci_that_others_may_not_read_is_refused(tmp_path):
    installation = installed_in(tmp_path / "venv")
    (tmp_path / "venv").chmod(0o750)
    with pytest.raises(UserError, match="chmod"):
        unit_text(installation)
