"""Recordings as a BIDS data set, with BrainVision files in it."""

import os
import re
import tempfile
from collections import Counter
from collections.abc import Sequence
from pathlib import Path

import mne
import mne_bids
import numpy as np

from bci_daemon import __version__
from bci_daemon.errors import UserError
from bci_daemon.folders import why_unwritable
from bci_daemon.recordings.draft import GAP_LABEL
from bci_daemon.recordings.recording import Recording
from bci_daemon.recordings.sidecars import FORMULA_STARTS
from bci_daemon.text import printable


def check_destination(folder: Path) -> None:
    if folder.exists() and (not folder.is_dir() or any(folder.iterdir())):
        raise UserError(
            f"{folder} already holds something", "Give --out a new folder; nothing is overwritten."
        )


def write_bids(recordings: Sequence[Recording], folder: Path) -> list[Path]:
    """All or nothing, readable by its owner only. Gives each recording's new file."""
    folder = folder.resolve()
    earlier_mask = os.umask(0o077)
    try:
        check_destination(folder)
        folder.parent.mkdir(parents=True, exist_ok=True)
        with tempfile.TemporaryDirectory(dir=folder.parent, prefix=".bci-export-") as scratch:
            root = Path(scratch, "bids")
            with mne.use_log_level("error"):
                files = [
                    _write(recording, place)
                    for recording, place in zip(recordings, _places(recordings, root), strict=True)
                ]
                mne_bids.make_dataset_description(
                    path=root,
                    name="EEG exported by bci",
                    generated_by=[{"Name": "bci", "Version": __version__}],
                    overwrite=True,
                )
            root.replace(folder)
    except OSError as error:
        raise UserError(
            f"Cannot write {folder}: {why_unwritable(folder, error)}",
            "Check its owner and the free space.",
        ) from error
    finally:
        os.umask(earlier_mask)
    return [folder / file.relative_to(root) for file in files]


def _places(recordings: Sequence[Recording], root: Path) -> list[mne_bids.BIDSPath]:
    subjects = _subjects(list(dict.fromkeys(recording.person for recording in recordings)))
    sittings: dict[str, dict[str, int]] = {person: {} for person in subjects}
    runs: Counter[tuple[str, int]] = Counter()
    places = []
    for recording in recordings:
        known = sittings[recording.person]
        session = known.setdefault(recording.sitting, len(known) + 1)
        runs[recording.person, session] += 1
        places.append(
            mne_bids.BIDSPath(
                subject=subjects[recording.person],
                session=f"{session:02}",
                task=re.sub("[^a-z]", "", str(recording.metadata.get("paradigm", ""))) or "bci",
                acquisition="simulated" if recording.simulated else None,
                run=f"{runs[recording.person, session]:02}",
                datatype="eeg",
                root=root,
            )
        )
    return places


def _subjects(people: list[str]) -> dict[str, str]:
    """Codes such as p01 stay. Other folder names may be real names, so people are then numbered."""
    codes = [re.fullmatch(r"(?:sub-)?([A-Za-z]{0,3})[_-]?(\d+)", person) for person in people]
    labels = [code[1] + code[2] for code in codes if code]
    if len(set(labels)) < len(people):
        labels = [f"{number:02}" for number in range(1, len(people) + 1)]
    return dict(zip(people, labels, strict=True))


def _write(recording: Recording, place: mne_bids.BIDSPath) -> Path:
    others = recording.auxiliary_uv
    info = mne.create_info(
        [_as_text(name) for name in (*recording.channels, *others)],
        recording.rate_hz,
        ["eeg"] * len(recording.channels)
        + ["eog" if "eog" in name.casefold() else "emg" for name in others],
    )
    volts = np.vstack([recording.samples_uv, *others.values()], dtype=np.float64)
    volts *= 1e-6
    raw = mne.io.RawArray(volts, info)
    marks = [(one.onset_s, one.duration_s, _as_text(one.label)) for one in recording.events]
    marks += [(index / recording.rate_hz, 0.0, GAP_LABEL) for index in recording.breaks]
    if marks:
        raw.set_annotations(mne.Annotations(*zip(*marks, strict=True)))
    codes = {label: code for code, label in enumerate(sorted({mark[2] for mark in marks}), 1)}
    written = mne_bids.write_raw_bids(
        raw, place, event_id=codes or None, format="BrainVision", allow_preload=True
    )
    return Path(written.fpath)


def _as_text(label: str) -> str:
    """One cell of a TSV file, which a spreadsheet will neither split nor run."""
    text = printable(label).replace('"', "'").strip() or "n/a"
    return f"'{text}" if text.startswith(FORMULA_STARTS) else text
