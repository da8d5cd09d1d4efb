"""What `bci service install` does, as steps that can be shown without being taken."""

import os
import pwd
import shlex
import subprocess
import tempfile
from collections.abc import Sequence
from dataclasses import dataclass, field
from pathlib import Path

from bci_daemon.assets import asset_path
from bci_daemon.config.loading import load_settings
from bci_daemon.errors import UserError
from bci_daemon.folders import SYSTEM_CONFIG, SYSTEM_STATE_FOLDER, TEMPORARY, why_unwritable
from bci_daemon.setup.sandbox import Installation, unit_text
from bci_daemon.setup.service_config import (
    CREDENTIAL_STORE,
    FILES_FOLDER,
    GROUP,
    config_for_service,
)

UNIT = Path("/etc/systemd/system/bci.service")
USERS = Path("/etc/sysusers.d/bci.conf")
UDEV_RULE = Path("/etc/udev/rules.d/70-bci.rules")
SHARED_COMMAND = Path("/usr/local/bin/bci")
SYSTEMD_IS_RUNNING = Path("/run/systemd/system")  # the test of sd_booted(3)

_FILES = SYSTEM_CONFIG.parent / FILES_FOLDER
_PEOPLE = SYSTEM_STATE_FOLDER / "people"
_HELPER_GROUPS = f"{GROUP},systemd-journal"
_COMMAND_LIMIT_S = 120  # systemd itself waits 90 s for a service to start


@dataclass(frozen=True, slots=True)
class Write:
    path: Path
    content: bytes = field(repr=False)
    mode: int = 0o644
    folder_mode: int = 0o755

    def __str__(self) -> str:
        return f"write {self.path}" + " (already in place)" * self._in_place()

    def apply(self) -> None:
        """Whole or not at all, and never readable by more people than `mode` says."""
        if self._in_place():
            return
        try:
            _make_folder(self.path.parent, self.folder_mode)
            descriptor, draft = tempfile.mkstemp(dir=self.path.parent, prefix=".bci-")
            try:
                with os.fdopen(descriptor, "wb") as file:
                    file.write(self.content)
                    file.flush()
                    os.fchmod(descriptor, self.mode)
                    os.fsync(descriptor)  # a Pi's plug may be pulled next
                Path(draft).replace(self.path)
            finally:
                Path(draft).unlink(missing_ok=True)
        except OSError as error:
            raise UserError(
                f"Cannot write {self.path}: {why_unwritable(self.path, error)}",
                "Check the folder's owner and the free space, and run this again.",
            ) from error

    def _in_place(self) -> bool:
        try:
            same_mode = self.path.stat().st_mode & 0o777 == self.mode
            return same_mode and self.path.read_bytes() == self.content
        except OSError:
            return False


@dataclass(frozen=True, slots=True)
class Run:
    command: tuple[str, ...]
    cure: str = "Put that right, and run this again."

    def __str__(self) -> str:
        return f"run {shlex.join(self.command)}"

    def apply(self) -> None:
        try:
            reply = subprocess.run(
                self.command,
                stdin=subprocess.DEVNULL,
                capture_output=True,
                text=True,
                errors="replace",
                timeout=_COMMAND_LIMIT_S,
                check=False,
            )
        except (OSError, subprocess.TimeoutExpired) as error:
            raise UserError(f"Cannot {self}: {error}", self.cure) from error
        if reply.returncode:
            said = " ".join(reply.stderr.split()) or f"status {reply.returncode}"
            raise UserError(f"`{shlex.join(self.command)}` failed: {said}", self.cure)


def _make_folder(folder: Path, mode: int) -> None:
    """With this mode whatever the umask is, or the service might be shut out."""
    if not folder.is_dir():
        _make_folder(folder.parent, 0o755)
        folder.mkdir(mode=mode)
        folder.chmod(mode)


@dataclass(slots=True)
class Steps:
    unit: str
    writes: list[Write] = field(default_factory=list)
    commands: list[Run] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)


def plan_install(
    config: Path | None, installation: Installation, root: Path, helpers: Sequence[str] = ()
) -> Steps:
    """Changes nothing, so every refusal comes before the first step. Files go under `root`."""
    steps = Steps(unit_text(installation))
    for path, content in (
        (UNIT, steps.unit.encode()),
        (USERS, asset_path("systemd/bci.sysusers").read_bytes()),
        (UDEV_RULE, asset_path("systemd/70-bci.rules").read_bytes()),
    ):
        steps.writes.append(Write(_under(root, path), content))
    if os.path.lexists(_under(root, SYSTEM_CONFIG)):
        load_settings(_under(root, SYSTEM_CONFIG))  # a restart on a bad one would end the service
        steps.notes.append(
            f"{SYSTEM_CONFIG} exists and is kept. Edit it, or remove it to have "
            f"{config or 'another'} installed."
        )
    else:
        _plan_config(steps, config, root)
    steps.commands.append(Run(("systemd-sysusers", str(USERS))))
    if any(write.path.is_relative_to(_under(root, _PEOPLE)) for write in steps.writes):
        steps.commands.append(Run(("chown", "-RP", f"{GROUP}:{GROUP}", str(_PEOPLE))))
        steps.commands.append(Run(("chmod", "-R", "go=", str(_PEOPLE))))
    _plan_helpers(steps, helpers, installation, root)
    _plan_start(steps, root)
    if any(map(installation.python.is_relative_to, TEMPORARY)):
        steps.notes.append(f"{installation.python} is in a temporary folder, and may not last.")
    return steps


def _plan_config(steps: Steps, config: Path | None, root: Path) -> None:
    installed = config_for_service(config or asset_path("config/unicorn.yaml"))
    if config is None:
        steps.notes.append(
            f"There is no bci.yaml here, so {SYSTEM_CONFIG} is an example: put your devices in it."
        )
    for name, path in installed.files.items():
        steps.writes.append(Write(_under(root, _FILES / name), path.read_bytes(), 0o640))
    for place, path in installed.personal.items():
        steps.writes.append(Write(_under(root, place), path.read_bytes(), 0o600, folder_mode=0o700))
    if installed.files:
        steps.notes.append(f"The service uses the copies in {_FILES}.")
    for name, secret in installed.credentials.items():
        path = _under(root, CREDENTIAL_STORE / name)
        steps.writes.append(Write(path, secret.encode(), 0o600, folder_mode=0o700))
    # Last, because a second attempt leaves everything above alone once this is there.
    steps.writes.append(Write(_under(root, SYSTEM_CONFIG), installed.text.encode()))
    steps.notes += installed.notes


def _plan_helpers(
    steps: Steps, helpers: Sequence[str], installation: Installation, root: Path
) -> None:
    """Whoever runs sudo is a helper too, and can already run this installation."""
    if helpers:
        installation.check_open_to_all()
        command = installation.python.with_name("bci")
        if command.exists() and not os.path.lexists(_under(root, SHARED_COMMAND)):
            steps.commands.append(Run(("ln", "--symbolic", str(command), str(SHARED_COMMAND))))
    for helper in helpers if root == Path("/") else ():
        try:
            pwd.getpwnam(helper)
        except KeyError:
            raise UserError(
                f"This computer has no account {helper!r}", "Make one with `sudo adduser NAME`."
            ) from None
    for helper in dict.fromkeys([os.environ.get("SUDO_USER", "root"), *helpers]):
        if helper != "root":
            join = ("usermod", "--append", "--groups", _HELPER_GROUPS, "--", helper)
            steps.commands.append(Run(join))
            steps.notes.append(f"From their next login, {helper} needs no sudo for bci or its log.")


def _plan_start(steps: Steps, root: Path) -> None:
    commands: list[tuple[str, ...]] = []
    files = _under(root, _FILES)
    if files.is_dir() or any(write.path.parent == files for write in steps.writes):
        commands.append(("chgrp", "-R", GROUP, str(_FILES)))
    commands += [
        ("udevadm", "control", "--reload"),
        ("udevadm", "trigger", "--subsystem-match=tty"),
        ("systemctl", "daemon-reload"),
        ("systemctl", "enable", UNIT.name),
    ]
    why = "`journalctl -u bci -e` gives the reason, and `bci doctor` the cure."
    steps.commands += [*map(Run, commands), Run(("systemctl", "restart", UNIT.name), why)]


def _under(root: Path, path: Path) -> Path:
    return root / path.relative_to("/")
