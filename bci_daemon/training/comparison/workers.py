"""Spreads work over the cores, reports progress, and skips what an earlier run finished."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import Any, TypeVar

from joblib import Parallel, cpu_count, delayed

from bci_daemon.training.comparison.cache import Arrays, Cache
from bci_daemon.training.options import Progress, silent

Result = TypeVar("Result")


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
