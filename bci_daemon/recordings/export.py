"""Recordings as a BIDS data set, with BrainVision files in it."""

import json
import os
import re
import tempfile
from collections import Counter
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import mne
import mne_bids
import numpy as np
from scipy import signal

from bci_daemon import __version__
from bci_daemon.errors import UserError
from bci_daemon.folders import why_unwritable
from bci_daemon.recordings.draft import GAP_LABEL
from bci_daemon.recordings.headsets import UNKNOWN, headset_of
from bci_daemon.recordings.recording import Recording
from bci_daemon.recordings.sidecars import as_cell
from bci_daemon.text import printable
from bci_daemon.vocabulary import FLASH, KEYS, REST, command_for, word_for

_MAINS_HZ = (50, 60)
_LEAST_HUM_RATIO = 3.0  # of its power to that of the frequencies beside it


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
                task=_task(recording),
                acquisition="simulated" if recording.simulated else None,
                run=f"{runs[recording.person, session]:02}",
                datatype="eeg",
                root=root,
            )
        )
    return places


def _task(recording: Recording) -> str:
    """Words that were spoken or pictured are no inner speech."""
    name = recording.paradigm if recording.manner in ("", "inner") else f"{recording.manner} words"
    return re.sub("[^a-z0-9]", "", name) or "bci"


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
    _update(_sidecar(written, "eeg", ".json"), _about(recording))
    if marks:
        _describe_events(recording, written)
    return Path(written.fpath)


def _sidecar(place: mne_bids.BIDSPath, suffix: str, extension: str) -> Path:
    return Path(place.copy().update(suffix=suffix, extension=extension).fpath)


def _update(sidecar: Path, entries: dict[str, Any]) -> None:
    merged = json.loads(sidecar.read_text("utf-8-sig")) | entries
    sidecar.write_text(json.dumps(merged, indent=4, ensure_ascii=False), "utf-8", "replace")


def _about(recording: Recording) -> dict[str, Any]:
    """MNE-BIDS takes the maker from the file's format, which says nothing of the headset."""
    headset = headset_of(recording)
    return {
        "Manufacturer": headset.maker,
        "ManufacturersModelName": headset.model,
        "EEGReference": headset.reference,
        "PowerLineFrequency": _mains_hz(recording) or UNKNOWN,
        "bci": {**recording.metadata, "simulated": recording.simulated},
    }


def _mains_hz(recording: Recording) -> int | None:
    """The frequency of the hum in the signal, if there is any."""
    second = round(recording.rate_hz)
    samples_uv = np.nan_to_num(recording.samples_uv[:, : 600 * second])
    if recording.simulated or samples_uv.shape[1] < second:
        return None
    # The spectrum has a line for each hertz.
    power = signal.welch(samples_uv, nperseg=second, average="median")[1] + 1e-12
    ratios = {
        hz: np.max(power[:, hz] / power[:, [hz - 3, hz + 3]].max(axis=1))
        for hz in _MAINS_HZ
        if hz + 3 < power.shape[1]
    }
    loudest = max(ratios, key=ratios.__getitem__, default=None)
    return loudest if loudest and ratios[loudest] > _LEAST_HUM_RATIO else None


def _describe_events(recording: Recording, place: mne_bids.BIDSPath) -> None:
    """Says what each label means and, where trials differ in it, gives each its condition."""
    words = {word_for(w): command for w, command in recording.metadata.get("words", {}).items()}
    levels = {GAP_LABEL: "Samples are missing here."} if recording.breaks else {}
    for label in dict.fromkeys(event.label for event in recording.events):
        if label.startswith(FLASH):
            levels[_as_text(label)] = "This key flashed."
            continue
        command = words.get(word_for(label)) or command_for(label)
        command = command or (label if label in KEYS else None)
        levels[_as_text(label)] = {
            None: "An event of the original recording.",
            REST: "A cue to rest.",
        }.get(command, f"A cue for the command {command}.")
    columns: dict[str, Any] = {"trial_type": {"Description": "What was cued.", "Levels": levels}}
    if any(event.condition for event in recording.events):
        columns["condition"] = {"Description": "Whether the word was inner, spoken or visualised."}
        table = _sidecar(place, "events", ".tsv")
        heading, *rows = table.read_text("utf-8-sig").splitlines()
        cells = (f"{row}\t{_condition_at(recording, row)}\n" for row in rows)
        table.write_text(f"{heading}\tcondition\n{''.join(cells)}", "utf-8")
    _update(_sidecar(place, "events", ".json"), columns)


def _condition_at(recording: Recording, row: str) -> str:
    onset_s, _, label, *_ = row.split("\t")
    alike = [event for event in recording.events if _as_text(event.label) == label]
    nearest = min(alike, key=lambda event: abs(event.onset_s - float(onset_s)), default=None)
    return (nearest and nearest.condition) or UNKNOWN


def _as_text(label: str) -> str:
    """One cell of a TSV file, which a spreadsheet will neither split nor run."""
    return as_cell(printable(label).replace('"', "'").strip() or UNKNOWN)
