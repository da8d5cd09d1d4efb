"""The daemon's tasks: when one ends, all do."""

import asyncio
from collections.abc import Callable, Coroutine
from typing import Any


class Tasks:
    """Unlike a TaskGroup it calls `first` before anything unwinds, and can replace one task."""

    def __init__(self, first: Callable[[], None]) -> None:
        self._first = first
        self._tasks: dict[str, asyncio.Task[object]] = {}
        self._ended = asyncio.Event()
        self._failure: BaseException | None = None

    def start(self, name: str, work: Coroutine[Any, Any, object]) -> None:
        self._tasks[name] = asyncio.create_task(work, name=name)
        self._tasks[name].add_done_callback(self._done)

    async def cancel(self, name: str) -> None:
        self._tasks[name].cancel()
        await asyncio.wait([self._tasks[name]])

    def end(self) -> None:
        self._first()
        self._ended.set()

    async def until_ended(self, grace_s: float) -> None:
        """Raises what the first failed task raised."""
        try:
            await self._ended.wait()
        finally:
            self._first()
            for task in self._tasks.values():
                task.cancel()
            await asyncio.wait(self._tasks.values(), timeout=grace_s)
        if self._failure:
            raise self._failure

    def _done(self, task: asyncio.Task[object]) -> None:
        if not task.cancelled():
            self._failure = self._failure or task.exception()
            self.end()
