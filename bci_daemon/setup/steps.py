"""The changes that installing makes: each can be shown without being made."""

import os
import shlex
import subprocess
import tempfile
from dataclasses import dataclass, field
from pathlib import Path

from bci_daemon.errors import UserError
from bci_daemon.recordings.writing import why_unwritable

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
