"""Runs the pipeline's arithmetic on a thread, so that a hung model cannot silence the daemon."""

import asyncio
import threading
from collections.abc import Sequence
from contextlib import suppress
from queue import SimpleQueue

from bci_daemon.pipeline.decoding.decoders import Analysis, Reading

_Job = tuple[Sequence[Analysis], asyncio.Future[list[Reading]]]


class Worker:
    """Not an executor: Python waits for an executor's threads at exit, even for a hung one."""

    def __init__(self) -> None:
        self._jobs: SimpleQueue[_Job | None] = SimpleQueue()
        threading.Thread(target=self._work, name="analysis", daemon=True).start()

    def run(self, analyses: Sequence[Analysis]) -> asyncio.Future[list[Reading]]:
        future = asyncio.get_running_loop().create_future()
        self._jobs.put((analyses, future))
        return future

    def close(self) -> None:
        self._jobs.put(None)

    def _work(self) -> None:
        while job := self._jobs.get():
            analyses, future = job
            outcome: list[Reading] | Exception
            try:
                outcome = [analyse() for analyse in analyses]
            except Exception as error:
                outcome = error
            with suppress(RuntimeError):  # the loop has closed meanwhile
                future.get_loop().call_soon_threadsafe(_settle, future, outcome)


def _settle(future: asyncio.Future[list[Reading]], outcome: list[Reading] | Exception) -> None:
    if future.cancelled():
        return
    if isinstance(outcome, Exception):
        future.set_exception(outcome)
    else:
        future.set_result(outcome)
