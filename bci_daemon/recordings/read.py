"""The way in: any file or folder becomes recordings."""

import os
from collections import Counter
from collections.abc import Iterable
from dataclasses import replace
from importlib import import_module
from pathlib import Path
from typing import Literal

import numpy as np

from bci_daemon.errors import UserError
from bci_daemon.recordings import limits, nieto, sidecars
from bci_daemon.recordings.channels import NotEegError
from bci_daemon.recordings.draft import Draft, finish, marks_gap
from bci_daemon.recordings.options import ReadOptions
from bci_daemon.recordings.paths import Found, find_files, identified
from bci_daemon.recordings.recording import Recording
from bci_daemon.recordings.triggers import with_indexed_markers
from bci_daemon.text import counted

__all__ = ["ReadOptions", "read_recording", "read_recordings"]

_AS_WRITTEN = ReadOptions()
# Modules of `formats`, imported only when needed. Whatever else is text is read as a table.
_READERS = {".edf": "edf", ".bdf": "edf", ".xdf": "xdf", ".vhdr": "by_mne", ".fif": "by_mne"}
_SIGNATURES = {b"0       ": "edf", b"\xffBIOSEMI": "edf", b"XDF:": "xdf"}


def read_recording(path: Path | str, options: ReadOptions = _AS_WRITTEN) -> Recording:
    """A file, or a folder that holds exactly one recording."""
    files = find_files(Path(path))
    if len(files) > 1:
        raise UserError(
            f"{path} holds {len(files)} recordings", f"Give one of them, such as {files[0].path}."
        )
    return identified(files, [_read_file(files[0], options)], options)[0]


def read_recordings(
    paths: Iterable[Path | str], options: ReadOptions = _AS_WRITTEN
) -> list[Recording]:
    """Files as given and folders by name, but takes in the order recorded, if that is known."""
    given = sidecars.without_sidecars(list(map(Path, paths)))
    named = [found for path in given for found in find_files(path)]
    # A file that is named twice, perhaps once by its folder, must not count twice.
    files = list({os.path.realpath(found.path): found for found in named}.values())
    if len(files) > 1:
        options = replace(options, needs_eeg=True)
    budget = _Budget([found.path for found in files])
    read: dict[int, Recording] = {}
    passed_over = []
    for index, found in enumerate(files):
        try:
            read[index] = _read_file(found, options)
        except NotEegError as error:
            passed_over.append(error)
        else:
            budget.spend(found.path, read[index])
    if passed_over and not read:
        raise passed_over[0]
    recordings = identified([files[index] for index in read], list(read.values()), options)
    notes = [f"passed over: {error.cause}" for error in passed_over]
    if options.paradigm:
        recordings = _picked(recordings, "paradigm", (str(options.paradigm),), notes)
    if not options.mixes_manners:
        recordings = _picked(recordings, "manner", options.conditions, notes)
    if len({recording.manner for recording in recordings} - {""}) > 1:
        recordings = list(map(_with_conditions, recordings))
    if notes:
        recordings[0] = replace(recordings[0], warnings=(*recordings[0].warnings, *notes))
    return recordings


def _picked(
    recordings: list[Recording],
    trait: Literal["paradigm", "manner"],
    wanted: tuple[str, ...],
    notes: list[str],
) -> list[Recording]:
    """Those that have a wanted paradigm or manner, or name none. Adds to `notes` what was left.

    Where all name the same, there is nothing to pick among, and they are kept.
    """
    flag = "--paradigm" if trait == "paradigm" else "--condition"
    kept = [one for one in recordings if getattr(one, trait) in ("", *wanted)]
    named = {getattr(one, trait) for one in recordings} - {""}
    others = " and ".join(sorted(named - set(wanted)))
    if not others:
        return recordings
    if named & set(wanted):
        left_out = counted(len(recordings) - len(kept), "sitting")
        notes.append(f"left out {left_out} whose {trait} is {others}; {flag} chooses")
        return kept
    if len(named) > 1:
        raise UserError(
            f"No sitting's {trait} is {' or '.join(wanted)}: there are {others}",
            f"Choose with {flag}.",
        )
    notes.append(f"the {trait} is {others}, not {' or '.join(wanted)}")
    return recordings


def _with_conditions(recording: Recording) -> Recording:
    """Among sittings of several manners, each trial says which is its own."""
    events = (replace(one, condition=one.condition or recording.manner) for one in recording.events)
    return replace(recording, events=tuple(events))


class _Budget:
    """Refuses too large a set as soon as the files read so far show what the rest will take."""

    def __init__(self, paths: list[Path]) -> None:
        self._all_bytes: Counter[str] = Counter()
        self._read_bytes: Counter[str] = Counter()
        self._values: Counter[str] = Counter()
        for path in paths:
            self._all_bytes[path.suffix] += path.stat().st_size if path.exists() else 0

    def spend(self, path: Path, recording: Recording) -> None:
        self._read_bytes[path.suffix] += path.stat().st_size
        rows = len(recording.channels) + len(recording.auxiliary_uv)
        self._values[path.suffix] += rows * recording.samples_uv.shape[1]
        expected = sum(
            values * self._all_bytes[suffix] / self._read_bytes[suffix]
            for suffix, values in self._values.items()
        )
        limits.check_values("These recordings together", expected)


def _read_file(found: Found, options: ReadOptions) -> Recording:
    path = found.path
    if path.suffix.casefold() in (".eeg", ".vmrk") and path.with_suffix(".vhdr").exists():
        path = path.with_suffix(".vhdr")
    if options.rate_hz is not None and not 1 <= options.rate_hz <= limits.MAX_RATE_HZ:
        raise UserError(
            f"--rate {options.rate_hz:g} is no sampling rate", "Give it in Hz, as in 250."
        )
    try:
        with np.errstate(all="ignore"):  # damaged numbers are judged later, as values
            draft = _draft(path, options)
            _settle_events(path, draft, options)
        if found.twins:
            draft.warnings.append(
                f"passed over {', '.join(found.twins)}: the same take, by its name"
            )
        return finish(path, draft, options)
    except UserError:
        raise
    except OSError as error:
        raise _unopened(path, error) from error
    except limits.OverLimit as error:
        raise UserError(
            f"{path} has {error}", "It may be damaged: copy or export it again, in shorter parts."
        ) from None
    except MemoryError:
        raise UserError(
            f"{path} does not fit in memory", "Choose fewer channels with --channels."
        ) from None
    except Exception as error:  # a damaged file makes the libraries raise almost anything
        raise UserError(
            f"{path} cannot be read: {' '.join(str(error).split())[:300] or repr(error)}",
            "It may be damaged, or not what its name says: copy or export it again.",
        ) from error


def _draft(path: Path, options: ReadOptions) -> Draft:
    limits.check_file(path)
    with path.open("rb") as file:
        start = file.read(8)
    if not start:
        raise NotEegError(f"{path} is empty", "Copy or export it again.")
    name = _READERS.get(Path(path.name.casefold().replace(".fif.gz", ".fif")).suffix) or next(
        (name for signature, name in _SIGNATURES.items() if start.startswith(signature)), "table"
    )
    reader = import_module(f"bci_daemon.recordings.formats.{name}")
    draft: Draft = reader.read(path, options, sidecars.channel_kinds(path))
    limits.check_rate(draft.rate_hz)
    noted = sidecars.noted_by_export(path)
    draft.simulated |= noted.pop("simulated", False) is True or "_acq-simulated_" in path.name
    draft.metadata = draft.metadata or noted
    if not draft.layout.n_eeg:
        if options.needs_eeg:
            raise NotEegError(
                f"{path} has no EEG channel", "Give raw EEG, or name its channels with --columns."
            )
        draft.warnings.append("it has no EEG channel")
    return draft


def _settle_events(path: Path, draft: Draft, options: ReadOptions) -> None:
    """A sidecar's events replace the file's own, which are mostly the same under codes."""
    draft.events, n_nameless = with_indexed_markers(draft.events, draft.marker_indices)
    if not nieto.follows_protocol(draft.events):
        gap_marks = list(filter(marks_gap, draft.events))
        if beside := sidecars.events_beside(path, draft):
            draft.events, n_nameless = beside + gap_marks, 0
    if n_nameless:
        draft.warnings.append(
            f"{counted(n_nameless, 'marker')} without a usable value, so named by number; "
            f"the labels are in {path.name.partition('.')[0]}_intervalMarker.csv, "
            "which EmotivPRO exports and which belongs beside it"
        )
    if nieto.follows_protocol(draft.events):
        draft.events, repairs = nieto.words(draft.events, draft.spurious_tags, options)
        draft.warnings += repairs


def _unopened(path: Path, error: OSError) -> UserError:
    missing = Path(error.filename or path)
    if missing.is_symlink() and not missing.exists():
        return UserError(
            f"{missing} is a link to a file that is not there",
            "Fetch the data set's content, as with `datalad get`.",
        )
    if isinstance(error, FileNotFoundError) and error.filename:
        cure = "Check the path." if missing == path else f"Keep it beside {path.name}."
        return UserError(f"{missing} does not exist", cure)
    return UserError(
        f"{missing} cannot be read: {error.strerror or error}", "Check the file and its owner."
    )
