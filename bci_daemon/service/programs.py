"""Runs a program that the config names, such as a voice or a bell."""

import asyncio
import os
import signal
from collections.abc import Mapping, Sequence
from contextlib import suppress
from subprocess import DEVNULL


async def run_program(
    command: Sequence[str],
    variables: Mapping[str, str],
    limit_s: float,
    cut_short: asyncio.Event | None = None,
) -> str | None:
    """What went wrong, if anything. Its arguments and variables meet no shell."""
    environment = {**os.environ, **variables}
    environment.pop("NOTIFY_SOCKET", None)
    try:
        process = await asyncio.create_subprocess_exec(
            *command,
            stdin=DEVNULL,
            stdout=DEVNULL,
            stderr=DEVNULL,
            env=environment,
            process_group=0,
        )
    except (OSError, ValueError) as error:
        return f"cannot be run ({getattr(error, 'strerror', None) or error})"
    cut_short = cut_short or asyncio.Event()
    waits = [asyncio.create_task(process.wait()), asyncio.create_task(cut_short.wait())]
    try:
        await asyncio.wait(waits, timeout=limit_s, return_when=asyncio.FIRST_COMPLETED)
        if process.returncode is None:
            return None if cut_short.is_set() else f"took more than {limit_s:g} s"
        return f"ended with status {process.returncode}" if process.returncode else None
    finally:
        for wait in waits:
            wait.cancel()
        if process.returncode is None:
            with suppress(ProcessLookupError):
                os.killpg(process.pid, signal.SIGKILL)
            await process.wait()
