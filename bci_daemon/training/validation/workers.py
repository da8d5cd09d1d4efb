"""Spreads work over the cores, and keeps what is finished so that a comparison can resume.

The cache holds scores, never EEG.
"""

import os
import tempfile
import time
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any, TypeVar
from zipfile import BadZipFile

import joblib
import numpy as np
import sklearn
from joblib import Parallel, cpu_count, delayed

import bci_daemon.training
from bci_daemon.folders import cache_folder
from bci_daemon.stream import Floats
from bci_daemon.training.options import Progress, silent

Arrays = dict[str, Floats]
Result = TypeVar("Result")

_KEPT_S = 30 * 24 * 3600


@cache
def _code() -> list[bytes]:
    package = Path(bci_daemon.training.__file__).parent
    parts = ("methods", "cleaning", "validation")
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


def _call_and_keep(cache: Cache, key: str, work: Callable[..., Arrays], *arguments: Any) -> Arrays:
    result = work(*arguments)
    cache.save(key, result)
    return result


class Workers:
    """`progress` is told how much of the present stage is done."""

    def __init__(self, jobs: int | None = None, progress: Progress = silent) -> None:
        self.count = min(jobs or cpu_count(), cpu_count())
        self.progress = progress
        self.reused = 0
        self._cache = Cache()

    def map(
        self, stage: str | None, work: Callable[..., Result], jobs: Sequence[tuple[Any, ...]]
    ) -> Iterator[Result]:
        """Results in the order of `jobs`. Without a `stage`, progress is left to the caller."""
        report = self.progress if stage else silent
        report(stage or "", 0.0)
        parallel = Parallel(self.count if len(jobs) > 1 else 1, return_as="generator", batch_size=1)
        for done, result in enumerate(parallel(delayed(work)(*job) for job in jobs), 1):
            report(stage or "", done / len(jobs))
            yield result

    def remembered(
        self, stage: str | None, work: Callable[..., Arrays], jobs: Mapping[str, tuple[Any, ...]]
    ) -> dict[str, Arrays]:
        """Results by the keys of `jobs`, each saved as soon as it is there."""
        results = {key: found for key in jobs if (found := self._cache.load(key)) is not None}
        self.reused += len(results)
        missing = [key for key in jobs if key not in results]
        if missing:
            calls = [(self._cache, key, work, *jobs[key]) for key in missing]
            results |= zip(missing, self.map(stage, _call_and_keep, calls), strict=True)
        return results
