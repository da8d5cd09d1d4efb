"""Has a model trained in a process of its own, which keeps the daemon light."""

import asyncio
import json
import sys
from collections.abc import Sequence
from itertools import count
from pathlib import Path
from typing import Any

from bci_daemon.config.schema import Settings
from bci_daemon.errors import UserError
from bci_daemon.paradigms import Stimulus, definition_of
from bci_daemon.recordings.options import ReadOptions
from bci_daemon.recordings.people import Person
from bci_daemon.recordings.read import read_recording
from bci_daemon.recordings.recording import Recording

_ANY_MANNER = ReadOptions(mixes_manners=True)
_CUE_KEYS = ("paradigm", "manner", "words", "flicker_hz", "tasks")


def alike_recordings(person: Person, newest: Path) -> dict[Path, str]:
    """Those of the same cues and headset, each with the name of its sitting.

    Simulated EEG never joins a real person's. One that lacks an electrode of the newest stays out,
    or a single bad day would cost every later model that electrode.
    """
    wanted = read_recording(newest, _ANY_MANNER)
    found = {}
    for path in person.recordings():
        try:
            recording = read_recording(path, _ANY_MANNER)
        except UserError:  # a sitting that was killed before its first sample
            continue
        if _kind(recording) == _kind(wanted) and set(recording.channels) >= set(wanted.channels):
            found[path] = str(recording.metadata.get("sitting", path.name))
    return found


def _kind(recording: Recording) -> tuple[object, ...]:
    cues = (recording.metadata.get(key) or None for key in _CUE_KEYS)
    return recording.rate_hz, recording.simulated, *cues


def new_model_path(person: Person, paradigm: str, newest: Path) -> Path:
    """Named after its newest recording. A poor sitting must not replace a model that works."""
    name = f"{paradigm}-{newest.stem}"
    paths = (person.model_path(f"{name}-{n}" if n > 1 else name) for n in count(1))
    return next(path for path in paths if not path.exists())


def scheme_options(settings: Settings, paradigm: str, preset: str | None) -> dict[str, Any]:
    """A rung is a scheme already, keys need none, and only guided steering can use any."""
    can_choose = preset != "ladder" and definition_of(paradigm).stimulus is not Stimulus.FLASHES
    return {"scheme": "best"} if can_choose and settings.steering.mode == "guided" else {}


async def train(
    recordings: Sequence[Path], out: Path, settings: Settings, options: dict[str, Any]
) -> dict[str, Any]:
    """What `bci train --json` prints. `training/child.py` says which options there are."""
    request = {
        "recordings": [str(path.absolute()) for path in recordings],
        "out": str(out),
        "settings": settings.model_dump(mode="json", include={"signal", "vote"}),
        "options": options,
    }
    cure = f"The recording is kept, in {recordings[-1].parent}, and your next sitting adds to it."
    pipe = asyncio.subprocess.PIPE
    try:
        process = await asyncio.create_subprocess_exec(
            *(sys.executable, "-P", "-m", "bci_daemon.training.child"),
            stdin=pipe,
            stdout=pipe,
            stderr=pipe,
            start_new_session=True,  # Ctrl-C is ours to pass on
        )
    except OSError as error:
        raise UserError(f"Training did not start: {error.strerror}", cure) from error
    assert process.stdin and process.stdout and process.stderr
    try:
        # Its input stays open: when that closes, the child knows that this process has died.
        process.stdin.write(json.dumps(request).encode() + b"\n")
        printed, complaints, status = await asyncio.gather(
            process.stdout.read(), process.stderr.read(), process.wait()
        )
    finally:
        process.stdin.close()
        if process.returncode is None:
            process.kill()
            await process.wait()
    if status and not await asyncio.to_thread(recordings[-1].exists):
        raise UserError(
            "No model was made, as its recording was removed meanwhile",
            "Unless its person was forgotten, train again.",
        )
    if status < 0:
        raise UserError(f"Training was ended by signal {-status}, perhaps for lack of memory", cure)
    if status:
        last_line = complaints.decode(errors="replace").strip().rpartition("\n")[2]
        raise UserError(f"Training failed: {last_line}", cure)
    result: dict[str, Any] = json.loads(printed)
    return result
