"""The recordings in a folder."""

import os
import re
from dataclasses import dataclass
from pathlib import Path

from bci_daemon.errors import UserError
from bci_daemon.recordings.limits import MAX_FILES
from bci_daemon.recordings.sidecars import without_sidecars

# In order of preference, where one take was saved in several forms.
_SUFFIXES = (".xdf", ".vhdr", ".fif", ".fif.gz", ".bdf", ".edf", ".csv")
_LOOSE_SUFFIXES = (".tsv", ".txt")  # mostly notes, so read only where there is nothing else
_NOT_RAW = ("derivatives", "sourcedata", "code", "stimuli", "__macosx", "lost+found")


@dataclass(frozen=True, slots=True)
class Found:
    path: Path
    root: Path | None = None  # the folder that the user named, if they did not name the file
    twins: tuple[str, ...] = ()  # other forms of the same take

    def folders(self) -> list[str]:
        """From the one that the user named down to the file's; all, for a file named itself."""
        parts = Path(os.path.abspath(self.path)).parent.parts[1:]  # noqa: PTH100 - keeps links
        depth = len(self.path.relative_to(self.root).parts) if self.root else len(parts)
        return list(parts[-depth:])


def find_files(path: Path) -> list[Found]:
    if not path.is_dir():
        return [Found(path)]
    files = without_sidecars(_walk(path))
    for suffixes in (_SUFFIXES, _LOOSE_SUFFIXES):
        takes: dict[Path, list[Path]] = {}
        for suffix in suffixes:
            for file in files:
                if file.name.casefold().endswith(suffix):
                    takes.setdefault(file.with_name(file.name[: -len(suffix)]), []).append(file)
        if takes:
            return [
                Found(best, path, tuple(twin.name for twin in twins))
                for best, *twins in sorted(takes.values(), key=lambda forms: _natural(forms[0]))
            ]
    raise UserError(
        f"{path} holds no recording", "Give a folder with EDF, BDF, BrainVision, FIF, XDF or CSV."
    )


def _walk(root: Path) -> list[Path]:
    files: list[Path] = []
    seen = set()
    for folder, subfolders, names in os.walk(root, onerror=_refuse, followlinks=True):
        seen.add(Path(folder).resolve())
        subfolders[:] = [
            name
            for name in subfolders
            if not name.startswith(".")
            and name.casefold() not in _NOT_RAW
            and Path(folder, name).resolve() not in seen
        ]
        files += [Path(folder, name) for name in names if not name.startswith((".", "~$"))]
        if len(files) + len(seen) > MAX_FILES:
            raise UserError(
                f"{root} holds more than the limit of {MAX_FILES:,} files", "Give a subfolder."
            )
    return files


def _refuse(error: OSError) -> None:
    """Passing over a closed folder would lose its recordings without a word."""
    raise UserError(
        f"{error.filename} cannot be read: {error.strerror}", "Check the folder's owner."
    )


def _natural(path: Path) -> list[str]:
    """So that take 2 comes before take 10."""
    return [re.sub(r"\d+", lambda digits: digits[0].zfill(20), part) for part in path.parts]
