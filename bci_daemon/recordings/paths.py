"""The recordings in a folder, and what their paths say: whose, which sitting, which word."""

import os
import re
from dataclasses import dataclass, replace
from pathlib import Path

from bci_daemon.errors import UserError
from bci_daemon.recordings.limits import MAX_FILES
from bci_daemon.recordings.options import ReadOptions
from bci_daemon.recordings.recording import Event, Recording
from bci_daemon.recordings.sidecars import without_sidecars
from bci_daemon.vocabulary import command_for

# In order of preference, where one take was saved in several forms.
_SUFFIXES = (".xdf", ".vhdr", ".fif", ".fif.gz", ".bdf", ".edf", ".csv")
_LOOSE_SUFFIXES = (".tsv", ".txt")  # mostly notes, so read only where there is nothing else
_NOT_RAW = ("derivatives", "sourcedata", "code", "stimuli", "__macosx", "lost+found", "left-out")


@dataclass(frozen=True, slots=True)
class Found:
    path: Path
    root: Path | None = None  # the folder that the user named, if they did not name the file
    twins: tuple[str, ...] = ()  # other forms of the same take

    def folders(self) -> list[str]:
        """From the one that the user named down to the file's; all, for a file named itself."""
        parts = Path(os.path.abspath(self.path)).parent.parts[1:]  # noqa: PTH100 - keeps links
        depth = len(self.path.relative_to(self.root).parts) if self.root else len(parts)
        return list(parts[-depth:])


def find_files(path: Path) -> list[Found]:
    if not path.is_dir():
        return [Found(path)]
    files = without_sidecars(_walk(path))
    for suffixes in (_SUFFIXES, _LOOSE_SUFFIXES):
        takes: dict[Path, list[Path]] = {}
        for suffix in suffixes:
            for file in files:
                if file.name.casefold().endswith(suffix):
                    takes.setdefault(file.with_name(file.name[: -len(suffix)]), []).append(file)
        if takes:
            return [
                Found(best, path, tuple(twin.name for twin in twins))
                for best, *twins in sorted(takes.values(), key=lambda forms: _natural(forms[0]))
            ]
    raise UserError(
        f"{path} holds no recording", "Give a folder with EDF, BDF, BrainVision, FIF, XDF or CSV."
    )


def _walk(root: Path) -> list[Path]:
    files: list[Path] = []
    seen = set()
    for folder, subfolders, names in os.walk(root, onerror=_refuse, followlinks=True):
        seen.add(Path(folder).resolve())
        subfolders[:] = [
            name
            for name in subfolders
            if not name.startswith(".")
            and name.casefold() not in _NOT_RAW
            and Path(folder, name).resolve() not in seen
        ]
        files += [Path(folder, name) for name in names if not name.startswith((".", "~$"))]
        if len(files) + len(seen) > MAX_FILES:
            raise UserError(
                f"{root} holds more than the limit of {MAX_FILES:,} files", "Give a subfolder."
            )
    return files


def _refuse(error: OSError) -> None:
    """Passing over a closed folder would lose its recordings without a word."""
    raise UserError(
        f"{error.filename} cannot be read: {error.strerror}", "Check the folder's owner."
    )


def _natural(path: Path) -> list[str]:
    """So that take 2 comes before take 10."""
    return [re.sub(r"\d+", lambda digits: digits[0].zfill(20), part) for part in path.parts]


_SITTING = re.compile(r"(?i)calibration|drive|ses-\w+|(session|sitting|day|visit|run)[ _-]?\d+")
_SUBJECT = re.compile(
    r"(?i)(?<![a-z])(sub-[a-z0-9]+|(?:subj(?:ect)?|par(?:ticipant)?)[ ._-]?\d+|[sp]\d\d+)"
)
_GENERIC = re.compile(r"(?i)|take|trial|run|rec(ord(ing)?)?|eeg|data|raw|file|sample|idle|[sp]")
_TAKE = re.compile(r"(?i)(take|trial|rep(etition)?|rec(ord(ing)?)?)[\W\d_]*")
_NOT_A_DIRECTION = re.compile(
    r"(?i)(warm|set|back|start|follow|clean|power)[ _-]?up"
    r"|(cool|count|shut)[ _-]?down|down[ _-]?sampl"
)


def identified(
    files: list[Found], recordings: list[Recording], options: ReadOptions
) -> list[Recording]:
    """The recordings with their person and sitting, and each take with its word as an event."""
    words = [_command_word(*pair, options) for pair in zip(files, recordings, strict=True)]
    if all(found.root and not one.events for found, one in zip(files, recordings, strict=True)):
        guessed = [word or _any_word(found) for word, found in zip(words, files, strict=True)]
        if guessed != words and all(guessed) and len({word.casefold() for word in guessed}) > 1:
            words = guessed
            warning = "these files have no events, so each is one take of the word in its name"
            first = replace(recordings[0], warnings=(*recordings[0].warnings, warning))
            recordings = [first, *recordings[1:]]
    labelled = []
    own_sittings = _own_sittings(recordings)
    for found, recording, word, own in zip(files, recordings, words, own_sittings, strict=True):
        person, sitting = _person_and_sitting(found, word, options)
        take = (Event(0.0, recording.duration_s, options.renamed(word) or word),) if word else ()
        labelled.append(
            replace(
                recording,
                events=take + recording.events,
                person=recording.person or person,
                pseudonym=recording.person,
                sitting=own if recording.person else sitting,
            )
        )
    return _in_recorded_order(labelled) if all(words) else labelled


def _own_sittings(recordings: list[Recording]) -> list[str]:
    """Our recorder writes a file for each block. Their sitting is named after the first."""
    keys = [(one.person, str(one.metadata.get("sitting", one.path))) for one in recordings]
    names: dict[tuple[str, str], str] = {}
    for key, one in zip(keys, recordings, strict=True):
        names[key] = min(names.get(key, one.path.stem), one.path.stem)
    return [names[key] for key in keys]


def _in_recorded_order(takes: list[Recording]) -> list[Recording]:
    """Sorted by name, shuffled words would look like blocks, which cannot be told from drift."""
    by_sitting: dict[tuple[str, str], list[Recording]] = {}
    for take in takes:
        by_sitting.setdefault((take.person, take.sitting), []).append(take)
    ordered = []
    for group in by_sitting.values():
        starts = [(take.started_s,) if take.started_s else () for take in group]
        numbers = [tuple(map(float, re.findall(r"\d+", take.path.stem))) for take in group]
        # Numbers give the order only if they run on across words, as in 01_left, 02_up.
        telling = (keys for keys in (starts, numbers) if all(keys) and len(set(keys)) == len(keys))
        keys = next(telling, [()] * len(group))
        ordered += [group[index] for index in sorted(range(len(group)), key=keys.__getitem__)]
    return ordered


def _unnumbered(name: str) -> str:
    return re.sub(r"^[\W\d_]+|[\W\d_]+$", "", name)


def _is_word(name: str, options: ReadOptions) -> bool:
    return bool(name and (command_for(name) or options.renamed(name)))


def _command_word(found: Found, recording: Recording, options: ReadOptions) -> str:
    """The one command, or word of --map, that a take's file or folder is named after."""
    labels = [event.label for event in recording.events]
    if any(map(command_for, labels)) or recording.person or "_task-" in found.path.name:
        return ""
    if options.renamed(found.path.stem):
        return found.path.stem
    stem = _NOT_A_DIRECTION.sub("x", found.path.stem)
    if _is_word(_unnumbered(stem), options):
        return _unnumbered(stem)
    stem = re.sub(r"(?<=[a-z])(?=[A-Z][a-z])", " ", stem)  # as in LeftHand2
    tokens = re.findall(r"[^\W\d_]+", stem)
    named = {token.casefold(): token for token in tokens if _is_word(token, options)}
    # A file with cues of its own is a take only if its name leaves no doubt.
    if len(named) == 1 and (all(map(str.isdecimal, labels)) or tokens[0].casefold() in named):
        return named.popitem()[1]
    folders = [_unnumbered(name) for name in found.folders()[-2 if found.root else -1 :]]
    return next((name for name in reversed(folders) if _is_word(name, options)), "")


def _any_word(found: Found) -> str:
    stem = _unnumbered(found.path.stem)
    word = found.folders()[-1] if _GENERIC.fullmatch(stem) and len(found.folders()) > 1 else stem
    is_word = word.isalpha() and not (_GENERIC.fullmatch(word) or _SITTING.fullmatch(word))
    return word if is_word else ""


def _person_and_sitting(found: Found, word: str, options: ReadOptions) -> tuple[str, str]:
    def is_person(name: str) -> bool:
        is_take = _is_word(_unnumbered(name), options) or name == word or _TAKE.fullmatch(name)
        return not (is_take or _SITTING.fullmatch(name) or name == "eeg")

    folders = found.folders()
    entities = dict(re.findall(r"(?:^|_)(sub|ses)-([^\W_]+)", found.path.name))
    sittings = [name for name in folders[-3:] if _SITTING.fullmatch(name)]
    sitting = f"ses-{entities['ses']}" if "ses" in entities else "/".join(sittings)
    if "sub" in entities:
        return f"sub-{entities['sub']}", sitting
    if found.root and (below := [name for name in folders[1:] if is_person(name)]):
        # A folder for the whole study may come before the one for each person.
        start = next((at for at, name in enumerate(below) if _SUBJECT.fullmatch(name)), 0)
        return below[start], sitting or "/".join(below[start + 1 :])
    above = next(filter(is_person, reversed(Found(found.path).folders())), "")
    subject = None if _SUBJECT.fullmatch(above) else _SUBJECT.search(found.path.stem)
    return subject[1] if subject else above, sitting
