"""Turns the events of recordings into trials of words and rest, and finds those given twice."""

import math
from collections import Counter
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import pairwise

import numpy as np

from bci_daemon.electrodes import pick_channels
from bci_daemon.errors import UserError
from bci_daemon.recordings.recording import Event, Recording
from bci_daemon.stream import Floats
from bci_daemon.vocabulary import COMMANDS, FEEDBACK, KEYS, REST, word_for

_MARKER_S = 4.0  # the longest that a cue without a duration is taken to last
_LONGEST_REST_S = 12.0  # longer rest is cut into trials of about half this
_LETTING_GO_S = 0.5
_SHORTEST_GAP_S = 1.0
_LABELS_SHOWN = 8
_PAUSES = ("wait", "warm-up", "warmup", "baseline")  # protocols mark them; nobody means a word

_FINGERPRINT_S = 2.0
_FINGERPRINT_HZ = (2.0, 40.0)
_FINGERPRINT_CHANNELS = 8
_LEAST_LIKENESS = 0.9  # of two copies; unrelated trials stay below 0.5
_ECHO_S = 0.5  # a marker that repeats within this time was sent twice


@dataclass(frozen=True, eq=False)
class Trial:
    """The time for which one word, or rest, was cued."""

    recording: Recording
    onset_s: float
    end_s: float
    word: str
    condition: str = ""  # the word's manner: inner, spoken or visualised
    spelling: str = ""  # the word as the recordings have it, such as "up" for forward
    had_feedback: bool = False  # a moving bar shows in the EEG too, so this trial proves nothing

    @property
    def own_word(self) -> str:
        return self.spelling or self.word

    @property
    def span(self) -> slice:
        """Where it lies among the recording's samples."""
        start, stop = (
            round(max(0, s) * self.recording.rate_hz) for s in (self.onset_s, self.end_s)
        )
        return slice(start, stop)

    def rows(self, channels: Sequence[str]) -> Sequence[int]:
        """Where these electrodes lie among the recording's."""
        return pick_channels(channels, self.recording.channels, str(self.recording.path))


@dataclass(frozen=True)
class Trials:
    classes: tuple[str, ...]  # rest is first, even where none was recorded
    commands: tuple[str, ...]  # what each class means
    items: tuple[Trial, ...]  # in the order recorded
    warnings: tuple[str, ...] = ()
    dropped: frozenset[int] = frozenset()  # the items that cleaning refused, and copies

    @property
    def labels(self) -> list[int]:
        """Each trial's word, as an index into the classes."""
        return [self.classes.index(trial.word) for trial in self.items]


def find_trials(recordings: Sequence[Recording], words: Mapping[str, str] | None = None) -> Trials:
    """`words` gives commands to labels that are none themselves. Other labels are left out."""
    meanings, recordings = _meanings(words or {}), list(dict.fromkeys(recordings))
    cues = [find_cues(recording, meanings) for recording in recordings]
    heard = {cue.label for found in cues for cue in found}
    others = Counter(
        event.label
        for recording in recordings
        for event in recording.events
        if word_for(event.label) not in (*meanings, *_PAUSES, FEEDBACK)
    )
    if not heard - {REST}:
        raise _no_cues(recordings, others, only_rest=bool(heard))
    warnings = []
    if others:
        warnings.append(
            f"Events that name no command were left out: {_some(others)}. "
            "--map OLD=NEW gives one a meaning."
        )
    if REST not in heard:
        cues = [_with_gaps(found, r.duration_s) for found, r in zip(cues, recordings, strict=True)]
        if any(cue.label == REST for found in cues for cue in found):
            warnings.append("No event is named rest, so the time between cues was taken as rest.")
    classes = (REST, *(word for word in meanings if word in heard - {REST}))
    spellings = _spellings(recordings)
    items = tuple(
        Trial(recording, *piece, cue.label, cue.condition, spellings.get(cue.label, ""), feedback)
        for recording, found in zip(recordings, cues, strict=True)
        for cue, feedback in zip(found, _had_feedback(recording, found), strict=True)
        for piece in _pieces(cue)
    )
    return Trials(classes, tuple(meanings[word] for word in classes), items, tuple(warnings))


def _spellings(recordings: Sequence[Recording]) -> dict[str, str]:
    """The commonest label of each word."""
    labels = Counter(event.label for recording in recordings for event in recording.events)
    return {word_for(label): label for label, _ in reversed(labels.most_common())}


def _had_feedback(recording: Recording, cues: Sequence[Event]) -> list[bool]:
    """For each cue. The rest after a word goes with that word."""
    bars = [event for event in recording.events if event.label == FEEDBACK]
    found: list[bool] = []
    for at, cue in enumerate(cues):
        middle_s = cue.onset_s + cue.duration_s / 2
        follows = at > 0 and found[-1] and cue.label == REST != cues[at - 1].label
        found.append(follows or any(0 <= middle_s - b.onset_s <= b.duration_s for b in bars))
    return found


def _meanings(words: Mapping[str, str]) -> dict[str, str]:
    given = {word_for(word): word_for(command) for word, command in words.items()}
    return {name: name for name in (REST, *COMMANDS)} | given


def find_cues(recording: Recording, words: Mapping[str, str]) -> list[Event]:
    """In order, under their classes' names, each with a duration, and none overlapping the next."""
    meanings = _meanings(words)
    named = {
        (event.onset_s, word if meanings[word] != REST else REST): event
        for event in recording.events
        if (word := word_for(event.label)) in meanings
    }
    ordered = sorted(named)
    limits_s = [onset_s for onset_s, _ in ordered[1:]] + [recording.duration_s]
    cues = []
    for (onset_s, word), limit_s in zip(ordered, limits_s, strict=False):
        event = named[onset_s, word]
        length_s = event.duration_s or (math.inf if word == REST else _MARKER_S)
        length_s = min(length_s, limit_s - onset_s, recording.duration_s - onset_s)
        if length_s > 0:
            cues.append(Event(onset_s, length_s, word, event.condition))
    return cues


def key_cues(recording: Recording, words: Mapping[str, str]) -> list[Event]:
    """The same where keys flash. A cue without a duration then lasts until the next."""
    events = tuple(replace(e, duration_s=e.duration_s or math.inf) for e in recording.events)
    meanings = _meanings(dict(zip(KEYS, KEYS, strict=True)) | dict(words))
    cues = find_cues(replace(recording, events=events), meanings)
    cues = [replace(cue, label=meanings[cue.label]) for cue in cues]
    return [cue for cue in cues if cue.label in (REST, *KEYS)]


def _with_gaps(cues: list[Event], duration_s: float) -> list[Event]:
    starts_s = [0.0, *(cue.onset_s + cue.duration_s + _LETTING_GO_S for cue in cues)]
    stops_s = [*(cue.onset_s for cue in cues), duration_s]
    gaps = [
        Event(start_s, stop_s - start_s, REST)
        for start_s, stop_s in zip(starts_s, stops_s, strict=True)
        if stop_s - start_s >= _SHORTEST_GAP_S
    ]
    return sorted(cues + gaps, key=lambda cue: cue.onset_s)


def _pieces(cue: Event) -> list[tuple[float, float]]:
    long_rest = cue.label == REST and cue.duration_s > _LONGEST_REST_S
    count = round(2 * cue.duration_s / _LONGEST_REST_S) if long_rest else 1
    step_s = cue.duration_s / count
    return [(cue.onset_s + k * step_s, cue.onset_s + (k + 1) * step_s) for k in range(count)]


def _some(labels: Iterable[str]) -> str:
    names = [repr(label[:40]) for label in labels]
    more = f" and {len(names) - _LABELS_SHOWN} more" if len(names) > _LABELS_SHOWN else ""
    return ", ".join(names[:_LABELS_SHOWN]) + more


def _no_cues(
    recordings: Sequence[Recording], others: Counter[str], *, only_rest: bool
) -> UserError:
    origin = f"{recordings[0].path} has" if len(recordings) == 1 else "The recordings have"
    if others:
        return UserError(
            f"{origin} no cues that name a command, only {_some(others)}",
            f"Say what they mean, as in --map 'OLD=left,OTHER=rest'; "
            f"the commands are {', '.join(COMMANDS)}.",
        )
    return UserError(
        f"{origin} no cues{' but rest' if only_rest else ''}, so there is nothing to learn from",
        "Record a cued sitting with `bci calibrate`. If a column holds the cues, name it label in "
        "--columns; if the whole file is one take, name its word with --map FILESTEM=left.",
    )


def find_copies(trials: Sequence[Trial], channels: Sequence[str]) -> dict[int, str]:
    """The trials to leave out, by index and with the reason.

    A held-out trial's copy would give its answer away, even from another format, unit or file. The
    first copy stays, unless its word is in doubt.
    """
    reasons = {
        at: "a marker sent twice"
        for at, pair in enumerate(pairwise(trials))
        if _is_sent_twice(*pair)
    }
    others = [at for at in range(len(trials)) if at not in reasons]
    spread = channels[:: math.ceil(len(channels) / _FINGERPRINT_CHANNELS)]
    prints = np.array([_fingerprint(trials[at], spread) for at in others])
    for row, later in enumerate(others):
        alike = np.flatnonzero(prints[:row] @ prints[row] > _LEAST_LIKENESS)
        for earlier in (others[at] for at in alike):
            if trials[earlier].word != trials[later].word:
                reasons[earlier] = reasons[later] = "the same signal under two words"
            reasons.setdefault(later, f"a copy of a trial in {trials[earlier].recording.path}")
    return reasons


def copies_in_training(trials: Sequence[Trial], channels: Sequence[str]) -> dict[int, str]:
    """Simulated sittings of one seed share their noise, and are no copies for that."""
    simulated = all(trial.recording.simulated for trial in trials)
    return {} if simulated else find_copies(trials, channels)


def _is_sent_twice(earlier: Trial, later: Trial) -> bool:
    alike = earlier.recording is later.recording and earlier.word == later.word
    return alike and later.onset_s - earlier.onset_s < _ECHO_S


def _fingerprint(trial: Trial, channels: Sequence[str]) -> Floats:
    """The phases of the trial's start. Amplitudes would make all trials with hum look alike."""
    start, length = trial.span.start, round(_FINGERPRINT_S * trial.recording.rate_hz)
    samples_uv = trial.recording.samples_uv[trial.rows(channels), start : start + length]
    steps = np.diff(np.nan_to_num(samples_uv).astype(float))
    low, high = (round(hz * _FINGERPRINT_S) for hz in _FINGERPRINT_HZ)
    spectrum = np.fft.rfft(steps * np.hanning(steps.shape[1]), length)[:, low:high]
    phases = (spectrum / np.maximum(np.abs(spectrum), 1e-30)).ravel()
    return (np.concatenate([phases.real, phases.imag]) / np.sqrt(phases.size)).astype(np.float32)


def warn_of_copies(trials: Sequence[Trial], copies: Mapping[int, str]) -> Iterator[str]:
    """One warning for each recording that holds any."""
    by_recording: dict[Recording, list[str]] = {}
    for index, reason in copies.items():
        by_recording.setdefault(trials[index].recording, []).append(reason)
    totals = Counter(trial.recording for trial in trials)
    for recording, reasons in by_recording.items():
        yield (
            f"{recording.path}: {len(reasons)} of {totals[recording]} trials are duplicates, "
            f"and left out: {commonest(reasons)}."
        )


def commonest(reasons: Iterable[str]) -> str:
    """The three commonest reasons for leaving trials out, with their counts."""
    return "; ".join(f"{why} ({count})" for why, count in Counter(reasons).most_common(3))
