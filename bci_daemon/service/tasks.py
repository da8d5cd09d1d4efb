"""The daemon's tasks, and the threads for work that may hang."""

import asyncio
import threading
from collections.abc import Callable, Coroutine
from contextlib import suppress
from queue import SimpleQueue
from typing import Any, TypeVar

_THREAD_NAME = "bci worker"
_FINISHING_S = 1.0

T = TypeVar("T")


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


class Worker:
    """A thread, so that a faulty model or file cannot silence the daemon.

    It is not an executor, since Python waits for an executor's threads at exit, even a hung one.
    """

    def __init__(self) -> None:
        self._jobs: SimpleQueue[tuple[Callable[[], Any], asyncio.Future[Any]] | None] = (
            SimpleQueue()
        )
        threading.Thread(target=self._work, name=_THREAD_NAME, daemon=True).start()

    def run(self, work: Callable[[], T]) -> asyncio.Future[T]:
        future = asyncio.get_running_loop().create_future()
        self._jobs.put((work, future))
        return future

    def close(self) -> None:
        self._jobs.put(None)

    def _work(self) -> None:
        while job := self._jobs.get():
            work, future = job
            try:
                outcome = work()
            except Exception as error:
                outcome = error
            with suppress(RuntimeError):  # the loop has closed meanwhile
                future.get_loop().call_soon_threadsafe(_settle, future, outcome)


def all_have_finished() -> bool:
    """Gives the workers that were closed a moment to end."""
    threads = [thread for thread in threading.enumerate() if thread.name == _THREAD_NAME]
    for thread in threads:
        thread.join(_FINISHING_S)
    return not any(thread.is_alive() for thread in threads)


def _settle(future: asyncio.Future[Any], outcome: object) -> None:
    if future.cancelled():
        return
    if isinstance(outcome, Exception):
        future.set_exception(outcome)
    else:
        future.set_result(outcome)
