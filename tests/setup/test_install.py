"""`bci service install`, always into a folder of the test's own."""

import os
import sys
from pathlib import Path

import pytest

from bci_daemon.config.loading import load_settings
from bci_daemon.setup import install
from bci_daemon.setup.sandbox import Installation
from bci_daemon.sources.cortex.access import find_credentials
from tests.support.toy import toy_model_bytes

ROOT = Path("image 100%")
INSTALLED = ROOT / "etc/bci/bci.yaml"
CONFIG = """\
# Ana's car
source: sim
Model: 'my models/p01.onnx'  # from Tuesday
steering: {turn_s: 0.7}
"""


@pytest.fixture(autouse=True)
def machine(monkeypatch, program):
    """No real command is on the PATH, and bci seems to be installed for everyone."""
    installation = Installation(Path("/bin/true"), (Path("/usr/lib"),))
    monkeypatch.setattr(Installation, "running", lambda: installation)
    monkeypatch.setattr(install, "SYSTEMD_IS_RUNNING", Path("systemd"))
    Path("my models").mkdir()
    Path("my models/p01.onnx").write_bytes(toy_model_bytes())
    Path("bci.yaml").write_text(CONFIG)


@pytest.fixture
def stage(command):
    return lambda *flags: command("service", "install", "--root", ROOT, *flags)


@pytest.fixture
def as_root(monkeypatch, program):
    """The whole of an installation, on a mock of a machine that is kept under ROOT."""
    plan = install.plan_install
    monkeypatch.setattr(install, "plan_install", lambda *given: plan(*given[:2], ROOT, given[3]))
    monkeypatch.setattr(os, "geteuid", lambda: 0)
    Path("systemd").mkdir()
    for name in ("systemd-sysusers", "chgrp", "usermod", "udevadm", "systemctl"):
        program(name)


def snapshot():
    return {
        str(path.relative_to(ROOT)): (path.stat().st_mode & 0o777, path.stat().st_mtime_ns)
        for path in ROOT.rglob("*")
        if path.is_file()
    }


def test_it_writes_unit_user_rule_config_and_model_whatever_the_umask(stage):
    umask = os.umask(0o077)
    try:
        status, output = stage()
    finally:
        os.umask(umask)
    assert status == 0, output
    assert {name: mode for name, (mode, _) in snapshot().items()} == {
        "etc/systemd/system/bci.service": 0o644,
        "etc/sysusers.d/bci.conf": 0o644,
        "etc/udev/rules.d/70-bci.rules": 0o644,
        "etc/bci/bci.yaml": 0o644,
        "etc/bci/files/p01.onnx": 0o640,
    }
    assert INSTALLED.parent.stat().st_mode & 0o777 == 0o755
    assert INSTALLED.read_text() == CONFIG.replace("'my models/p01.onnx'", "files/p01.onnx")
    assert load_settings(INSTALLED).model.read_bytes() == toy_model_bytes()
    assert "would run systemctl enable bci.service" in output


def test_a_dry_run_shows_everything_and_changes_nothing(stage, as_root):
    status, output = stage("--dry-run")
    assert status == 0
    for shown in ("Type=notify", f"would write {INSTALLED}", "would run systemd-sysusers"):
        assert shown in output
    assert not ROOT.exists()
    assert not Path("calls").exists()


def test_a_second_run_changes_nothing_and_keeps_the_config(stage):
    stage()
    INSTALLED.write_text("source: sim  # tuned\n")
    before = snapshot()
    status, output = stage()
    assert (status, snapshot()) == (0, before)
    assert "exists and is kept" in output


def test_it_makes_the_user_before_it_starts_the_service(command, as_root, monkeypatch):
    monkeypatch.setenv("SUDO_USER", "ana")
    assert command("service", "install")[0] == 0
    assert Path("calls").read_text().splitlines() == [
        "systemd-sysusers /etc/sysusers.d/bci.conf",
        "usermod --append --groups bci,systemd-journal -- ana",
        "chgrp -R bci /etc/bci/files",
        "udevadm control --reload",
        "udevadm trigger --subsystem-match=tty",
        "systemctl daemon-reload",
        "systemctl enable bci.service",
        "systemctl restart bci.service",
    ]


def test_a_helper_gets_the_groups_and_the_command(stage, monkeypatch, tmp_path):
    for name in ("python", "bci"):
        Path(name).touch(0o755)
    installation = Installation(tmp_path / "python", (Path("/usr/lib"),))
    monkeypatch.setattr(Installation, "running", lambda: installation)
    status, output = stage("--helper", "ben")
    assert status == 0, output
    assert "usermod --append --groups bci,systemd-journal -- ben" in output
    assert f"ln --symbolic {tmp_path}/bci /usr/local/bin/bci" in output


def test_a_helper_is_not_promised_a_bci_in_a_closed_home(stage, monkeypatch, tmp_path):
    tmp_path.chmod(0o700)
    Path("venv").mkdir(0o755)
    installation = Installation(Path("/bin/true"), (tmp_path / "venv",))
    monkeypatch.setattr(Installation, "running", lambda: installation)
    status, output = stage("--helper", "ben")
    assert (status, ROOT.exists()) == (1, False)
    assert "/opt/bci" in output


def test_a_helper_without_an_account_is_refused(command):
    status, output = command("service", "install", "--dry-run", "--helper", "no such account")
    assert status == 1
    assert "adduser" in output


def test_a_service_that_does_not_start_is_not_called_running(command, as_root, program):
    program("systemctl", '[ "$1" != restart ] || { echo Job failed >&2; exit 1; }')
    status, output = command("service", "install")
    assert status == 1
    assert "Job failed" in output
    assert "journalctl -u bci" in output
    assert "is running" not in output


def test_without_root_it_gives_the_whole_command(command, as_root, monkeypatch):
    monkeypatch.setattr(os, "geteuid", lambda: 1000)
    status, output = command("service", "install", "--helper", "ben")
    assert (status, ROOT.exists()) == (1, False)
    assert f"{sys.executable} -m bci_daemon service install --helper ben" in output


def test_without_systemd_it_refuses(command, as_root):
    Path("systemd").rmdir()
    status, output = command("service", "install")
    assert (status, ROOT.exists()) == (1, False)
    assert "systemd is not running" in output


def test_without_a_config_it_installs_an_example_that_cannot_arm_itself(stage):
    Path("bci.yaml").unlink()
    assert "is an example" in stage()[1]
    assert not load_settings(INSTALLED).safety.auto_arm


def test_the_cortex_secret_becomes_a_credential_and_is_never_shown(stage, monkeypatch):
    Path("secret").write_text("hush-hush\n")
    Path("ca.pem").write_text("certificate")
    cortex = "{client_id: app, client_secret_file: secret, ca_file: ca.pem}"
    Path("bci.yaml").write_text(f"source: {{device: cortex, cortex: {cortex}}}")
    assert "hush" not in stage("--dry-run")[1] + stage()[1] + INSTALLED.read_text()
    Path("secret").unlink()
    store, unit = ROOT / "etc/credstore", (ROOT / "etc/systemd/system/bci.service").read_text()
    for credential in store.iterdir():
        assert credential.stat().st_mode & 0o777 == 0o600
        assert f"LoadCredential={credential.name}\n" in unit
    monkeypatch.setenv("CREDENTIALS_DIRECTORY", str(store))
    settings = load_settings(INSTALLED).source.cortex
    assert find_credentials(settings).client_secret.get_secret_value() == "hush-hush"
    assert settings.ca_file.read_text() == "certificate"


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_every_path_is_brought_within_reach_however_the_config_was_saved(stage, encoding):
    Path("p01.onnx").write_text("a namesake")
    lines = [
        "# Ana’s car",
        "source: replay:p01.onnx",
        "model: >",
        "  my models/p01.onnx",
        "recording:",
        "\tfolder: ~/eeg",
    ]
    Path("bci.yaml").write_text("\r\n".join(lines), encoding)
    status, output = stage()
    assert status == 0, output
    settings = load_settings(INSTALLED)
    replayed = Path(settings.source.device.removeprefix("replay:"))
    assert replayed.parent == settings.model.parent == INSTALLED.absolute().parent / "files"
    assert (replayed.read_text(), settings.model.read_bytes()) == ("a namesake", toy_model_bytes())
    assert settings.recording.folder is None


@pytest.mark.parametrize(
    ("config", "told"),
    [
        ("source: sim\ncar: {bawd: 9600}", "line 2"),
        ("car: sim", "No source"),
        ("source: sim\nmodel: bci.yaml", "not a model"),
        ("source: cortex", "client id"),
        ("source: sim\nconsole: {token_file: absent}", "console.token_file"),
    ],
)
def test_a_config_that_cannot_work_is_refused_before_anything_is_written(stage, config, told):
    Path("bci.yaml").write_text(config)
    status, output = stage()
    assert (status, ROOT.exists()) == (os.EX_CONFIG, False)
    assert told in output


def test_a_root_that_cannot_be_written_gets_a_message(stage):
    ROOT.touch()
    status, output = stage()
    assert status == 1
    assert "Cannot write" in output
