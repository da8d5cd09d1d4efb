"""What `bci service install` does, as a list of steps."""

import os
from dataclasses import dataclass, field
from pathlib import Path

from bci_daemon.assets import asset_path
from bci_daemon.config.loading import load_settings
from bci_daemon.folders import SYSTEM_CONFIG
from bci_daemon.setup.relocation import CREDENTIAL_STORE, FILES_FOLDER, GROUP, relocate
from bci_daemon.setup.sandbox import TEMPORARY, Installation, unit_text
from bci_daemon.setup.steps import Run, Write

UNIT = Path("/etc/systemd/system/bci.service")
USERS = Path("/etc/sysusers.d/bci.conf")
UDEV_RULE = Path("/etc/udev/rules.d/70-bci.rules")
SYSTEMD_IS_RUNNING = Path("/run/systemd/system")  # the test of sd_booted(3)

_FILES = SYSTEM_CONFIG.parent / FILES_FOLDER


@dataclass(slots=True)
class Plan:
    unit: str
    writes: list[Write] = field(default_factory=list)
    commands: list[Run] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)


def plan_install(config: Path | None, installation: Installation, root: Path) -> Plan:
    """Changes nothing, so every refusal comes before the first step. Files go under `root`."""
    plan = Plan(unit_text(installation))
    for path, content in (
        (UNIT, plan.unit.encode()),
        (USERS, asset_path("systemd/bci.sysusers").read_bytes()),
        (UDEV_RULE, asset_path("systemd/70-bci.rules").read_bytes()),
    ):
        plan.writes.append(Write(_under(root, path), content))
    if os.path.lexists(_under(root, SYSTEM_CONFIG)):
        load_settings(_under(root, SYSTEM_CONFIG))  # a restart on a bad one would end the service
        plan.notes.append(
            f"{SYSTEM_CONFIG} exists and is kept. Edit it, or remove it to have "
            f"{config or 'another'} installed."
        )
    else:
        _plan_config(plan, config, root)
    _plan_commands(plan, root)
    if any(map(installation.python.is_relative_to, TEMPORARY)):
        plan.notes.append(f"{installation.python} is in a temporary folder, and may not last.")
    return plan


def _plan_config(plan: Plan, config: Path | None, root: Path) -> None:
    relocated = relocate(config or asset_path("config/unicorn.yaml"))
    if config is None:
        plan.notes.append(
            f"There is no bci.yaml here, so {SYSTEM_CONFIG} is an example: put your devices in it."
        )
    for name, path in relocated.files.items():
        plan.writes.append(Write(_under(root, _FILES / name), path.read_bytes(), 0o640))
    if relocated.files:
        plan.notes.append(f"The service uses the copies in {_FILES}; `bci forget` leaves them.")
    for name, secret in relocated.credentials.items():
        path = _under(root, CREDENTIAL_STORE / name)
        plan.writes.append(Write(path, secret.encode(), 0o600, folder_mode=0o700))
    # Last, because a second attempt leaves everything above alone once this is there.
    plan.writes.append(Write(_under(root, SYSTEM_CONFIG), relocated.text.encode()))
    plan.notes += relocated.notes


def _plan_commands(plan: Plan, root: Path) -> None:
    commands: list[tuple[str, ...]] = [("systemd-sysusers", str(USERS))]
    files = _under(root, _FILES)
    if files.is_dir() or any(write.path.parent == files for write in plan.writes):
        commands.append(("chgrp", "-R", GROUP, str(_FILES)))
    if (operator := os.environ.get("SUDO_USER", "root")) != "root":
        commands.append(("usermod", "--append", "--groups", GROUP, "--", operator))
        plan.notes.append(f"From their next login, {operator} may use `bci arm` without sudo.")
    commands += [
        ("udevadm", "control", "--reload"),
        ("udevadm", "trigger", "--subsystem-match=tty"),
        ("systemctl", "daemon-reload"),
        ("systemctl", "enable", UNIT.name),
    ]
    why = "`journalctl -u bci -e` gives the reason, and `bci doctor` the cure."
    plan.commands += [*map(Run, commands), Run(("systemctl", "restart", UNIT.name), why)]


def _under(root: Path, path: Path) -> Path:
    return root / path.relative_to("/")
