"""The way in: any file or folder becomes recordings."""

import re
from collections.abc import Iterable
from dataclasses import replace
from pathlib import Path

import numpy as np

from bci_daemon.electrodes import pick_channels, tidy_name
from bci_daemon.errors import UserError
from bci_daemon.recordings.options import ReadOptions
from bci_daemon.recordings.recording import Event, Recording

__all__ = ["ReadOptions", "read_recording", "read_recordings"]

_AS_WRITTEN = ReadOptions()


def read_recording(path: Path | str, options: ReadOptions = _AS_WRITTEN) -> Recording:
    import edfio

    path = Path(path)
    try:
        edf = edfio.read_edf(path)
    except (OSError, ValueError) as error:
        raise UserError(f"{path} cannot be read: {error}", "Give an EDF file.") from error
    names = [tidy_name(label) for label in edf.labels]
    rows = pick_channels(options.channels or names, names, str(path))
    labels = {old.casefold(): new for old, new in options.labels.items()}
    return Recording(
        path,
        edf.signals[0].sampling_frequency,
        tuple(names[row] for row in rows),
        np.array([edf.signals[row].data for row in rows], np.float32),
        tuple(
            Event(note.onset, note.duration or 0.0, labels.get(note.text.casefold(), note.text))
            for note in edf.annotations
        ),
        simulated="bci-simulated" in edf.local_recording_identification,
    )


def read_recordings(
    paths: Iterable[Path | str], options: ReadOptions = _AS_WRITTEN
) -> list[Recording]:
    recordings = []
    for path in map(Path, paths):
        for file in sorted(path.rglob("*.edf")) if path.is_dir() else [path]:
            folder = file.absolute().parent
            if re.fullmatch(r"calibration|drive|ses-\w+", folder.name):
                person, sitting = folder.parent.name, folder.name
            else:
                person, sitting = folder.name, ""
            recording = read_recording(file, options)
            recordings.append(replace(recording, person=person, sitting=sitting))
    return recordings
