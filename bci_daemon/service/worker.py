"""Runs work that may hang on a thread, so that a faulty model or file cannot silence the daemon."""

import asyncio
import threading
from collections.abc import Callable
from contextlib import suppress
from queue import SimpleQueue
from typing import Any, TypeVar

_THREAD_NAME = "bci worker"
_FINISHING_S = 1.0

T = TypeVar("T")


class Worker:
    """Not an executor: Python waits for an executor's threads at exit, even for a hung one."""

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
