"""Finds trials that were given twice: a held-out trial's twin would give its answer away."""

from collections.abc import Sequence
from statistics import mode

from bci_daemon.errors import UserError
from bci_daemon.recordings.recording import Event, Recording
from bci_daemon.training.comparison.duplicates import find_duplicates
from bci_daemon.training.comparison.trials import Trial
from bci_daemon.vocabulary import REST


def find_copies(
    cues: Sequence[tuple[Recording, Event]], channels: Sequence[str]
) -> tuple[set[int], list[str]]:
    """The cues to leave out, and warnings."""
    if all(recording.simulated for recording, _ in cues):
        return set(), []  # sittings of one seed share their noise
    reasons = find_duplicates([Trial(*cue) for cue in cues], channels)
    by_recording: dict[Recording, list[str]] = {}
    for index, reason in reasons.items():
        by_recording.setdefault(cues[index][0], []).append(reason)
    warnings = [
        f"{recording.path}: {len(found)} trials were left out, as {mode(found)}."
        for recording, found in by_recording.items()
    ]
    if all(index in reasons for index, (_, event) in enumerate(cues) if event.label != REST):
        raise UserError(warnings[0], "Give each recording once, under its right labels.")
    return set(reasons), warnings
