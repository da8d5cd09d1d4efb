"""Finished work, kept so that an interrupted comparison resumes. It holds scores, never EEG."""

import os
import tempfile
import time
from contextlib import suppress
from functools import cache
from pathlib import Path
from zipfile import BadZipFile

import joblib
import numpy as np
import sklearn

import bci_daemon.training
from bci_daemon.folders import cache_folder
from bci_daemon.stream import Floats

Arrays = dict[str, Floats]

_KEPT_S = 30 * 24 * 3600


@cache
def _code() -> list[bytes]:
    package = Path(bci_daemon.training.__file__).parent
    parts = ("methods", "cleaning", "comparison")
    return [file.read_bytes() for part in parts for file in sorted((package / part).glob("*.py"))]


def key_for(*inputs: object) -> str:
    """Changes with anything that could change a result, the code included."""
    return joblib.hash((inputs, _code(), sklearn.__version__), "sha1")


class Cache:
    """A cache that cannot be read or written only costs time, so its errors are passed over."""

    def __init__(self) -> None:
        self._folder = cache_folder() / "compare-1"
        with suppress(OSError):
            self._folder.mkdir(mode=0o700, parents=True, exist_ok=True)
            for file in self._folder.iterdir():
                if time.time() - file.stat().st_mtime > _KEPT_S:
                    file.unlink()

    def load(self, name: str) -> Arrays | None:
        try:
            with (self._folder / f"{name}.npz").open("rb") as file:
                return dict(np.load(file, allow_pickle=False))
        except (OSError, ValueError, EOFError, BadZipFile):
            return None

    def save(self, name: str, result: Arrays) -> None:
        with suppress(OSError):
            descriptor, partial = tempfile.mkstemp(dir=self._folder)  # readable by its owner only
            with os.fdopen(descriptor, "wb") as file:
                np.savez(file, **result)  # type: ignore[arg-type]
            Path(partial).replace(self._folder / f"{name}.npz")
