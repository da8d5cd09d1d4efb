"""Has `bci train` make the model in a process of its own, which keeps the daemon light."""

import asyncio
import json
import sys
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from bci_daemon.calibration.cues import CueSet
from bci_daemon.errors import UserError
from bci_daemon.recordings.people import Person
from bci_daemon.recordings.read import read_recording
from bci_daemon.stream import StreamInfo


def alike_sittings(person: Person, cues: CueSet, info: StreamInfo) -> list[Path]:
    """Those of the same cues and headset. Simulated EEG never joins a real person's."""
    wanted = (info.channels, info.rate_hz, info.simulated)
    found = []
    for path in person.recordings():
        try:
            recording = read_recording(path)
        except UserError:  # a sitting that was killed before its first sample
            continue
        same_headset = (recording.channels, recording.rate_hz, recording.simulated) == wanted
        if same_headset and all(recording.metadata.get(k) == v for k, v in cues.metadata().items()):
            found.append(path)
    return found


async def train(sittings: Sequence[Path], out: Path) -> dict[str, Any]:
    """What `bci train --json` prints."""
    files = [str(path.absolute()) for path in sittings]
    command = [sys.executable, "-P", "-m", "bci_daemon", "train", *files, "--out", str(out)]
    try:
        process = await asyncio.create_subprocess_exec(
            *command,
            "--json",
            stdin=asyncio.subprocess.DEVNULL,
            stdout=asyncio.subprocess.PIPE,
            stderr=asyncio.subprocess.PIPE,
            start_new_session=True,  # Ctrl-C is ours to pass on
        )
    except OSError as error:
        raise UserError(f"Training did not start: {error.strerror}", _cure(sittings)) from error
    try:
        printed, complaints = await process.communicate()
    finally:
        if process.returncode is None:
            process.kill()
            await process.wait()
    if process.returncode:
        raise UserError(
            f"Training failed: {_cause(complaints, process.returncode)}", _cure(sittings)
        )
    return json.loads(printed)


def _cause(complaints: bytes, status: int) -> str:
    if status < 0:
        return f"it was ended by signal {-status}, perhaps for lack of memory"
    text = complaints.decode(errors="replace").strip()
    _, found, message = f"\n{text}".rpartition("\nbci: ")
    return message if found else text.rpartition("\n")[2]


def _cure(sittings: Sequence[Path]) -> str:
    folder = f", in {sittings[-1].parent}," if sittings else ""
    return f"The recording is kept{folder} and your next sitting adds to it."
