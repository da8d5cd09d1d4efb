"""What the hardened service can see, and the unit that lets it see this installation."""

import json
import os
import re
import stat
import subprocess
import sys
from dataclasses import dataclass
from pathlib import Path
from typing import Self

import bci_daemon
from bci_daemon.assets import asset_path
from bci_daemon.errors import UserError
from bci_daemon.folders import HOMES, TEMPORARY

_REINSTALL = "Install bci in a virtual environment of its own, such as /opt/bci, and run it there."
_WHERE_FROM = (
    "import importlib.util, json, sys; spec = importlib.util.find_spec('bci_daemon'); "
    "print(json.dumps([spec and spec.origin, sys.prefix, sys.base_prefix, *sys.path]))"
)


@dataclass(frozen=True, slots=True)
class Installation:
    python: Path
    folders: tuple[Path, ...]  # all that running it reads

    @classmethod
    def running(cls) -> Self:
        """As the service will start it: without this user's variables, packages or folder."""
        reply = subprocess.run(
            [sys.executable, "-I", "-c", _WHERE_FROM], capture_output=True, check=True
        )
        origin, *searched = json.loads(reply.stdout)
        if not origin or not Path(origin).samefile(bci_daemon.__file__):
            raise UserError(
                f"This bci is not installed in {sys.prefix}, so a service would not find it",
                _REINSTALL,
            )
        package, python = Path(origin).parent, Path(sys.executable)
        # Of a checkout, the package alone: recordings may lie beside it.
        folders = [package, *(path for path in map(Path, searched) if path != package.parent)]
        hop = python
        while hop.is_symlink():
            hop = Path(os.path.normpath(hop.parent / hop.readlink()))
            folders.append(hop.parent)
        return cls(python, tuple(folder for folder in folders if folder.is_dir()))

    def check_open_to_all(self) -> None:
        for folder in self.outermost():
            for above in reversed(folder.parents):
                if not above.stat().st_mode & stat.S_IXOTH:
                    raise UserError(
                        f"A helper could not run this bci, because {above} is closed to others",
                        _REINSTALL,
                    )

    def outermost(self) -> list[Path]:
        every = {*self.folders, *(folder.resolve() for folder in self.folders)}
        return sorted(folder for folder in every if every.isdisjoint(folder.parents))


def _barrier(path: Path) -> Path | None:
    """The outermost folder that hides this path from the service, or that it may not enter."""
    for folder in reversed(path.parents):
        if folder in HOMES + TEMPORARY or not folder.stat().st_mode & stat.S_IXOTH:
            return folder
    return None


def unit_text(installation: Installation) -> str:
    """Where bci lies behind a barrier, an empty folder covers that and holds bci alone."""
    _check_readable(installation)
    program = f"{_quoted(installation.python)} -I -m bci_daemon"
    text = asset_path("systemd/bci.service").read_text().replace("/usr/bin/env bci", program)

    barriers = {folder: found for folder in installation.outermost() if (found := _barrier(folder))}
    if not barriers:
        return text
    covers = set(barriers.values()) - set(TEMPORARY)
    lines = ["ProtectHome=yes"]
    if not covers.isdisjoint(HOMES):
        # Not ProtectHome=tmpfs, which leaves /root closed to other users.
        lines, covers = [], covers | set(HOMES)
    lines.append("# Of these places, the service sees only its own program.")
    lines += (f"TemporaryFileSystem={_quoted(cover)}:ro" for cover in sorted(covers))
    lines += (f"BindReadOnlyPaths={_quoted(folder)}" for folder in barriers)
    lines.append("")
    text = text.replace("ProtectHome=yes\n", "\n".join(lines))
    # A home may be a file system of its own, which is mounted late.
    mounts = " ".join(map(_quoted, barriers))
    return text.replace("\n\n[Service]", f"\nRequiresMountsFor={mounts}\n\n[Service]")


def _check_readable(installation: Installation) -> None:
    for path in (*installation.folders, installation.python):
        if path.stat().st_mode & 0o005 != 0o005:
            raise UserError(
                f"The service's user may not read {path}",
                f"Run `chmod -R o+rX` on that. Or: {_REINSTALL}",
            )


def _quoted(path: Path) -> str:
    text = str(path)
    if not text.isprintable() or re.search(r"""["'\\$:]""", text):
        raise UserError(
            f"A unit cannot name {text!r}, for a quote, backslash, $, colon or control code in it",
            _REINSTALL,
        )
    text = text.replace("%", "%%")
    return f'"{text}"' if " " in text else text
