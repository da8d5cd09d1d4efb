"""Settles what is to be trained: paradigm, electrodes, rate and lights."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from statistics import median_low
from typing import Any

import numpy as np
from scipy import signal
from scipy.ndimage import median_filter
from scipy.stats import median_abs_deviation

from bci_daemon.errors import UserError
from bci_daemon.paradigms import Stimulus, definition_of, definitions
from bci_daemon.recordings.recording import Recording
from bci_daemon.stream import Floats
from bci_daemon.training.methods.base import Task
from bci_daemon.training.methods.registry import flicker_flag
from bci_daemon.training.options import BEST, TrainOptions
from bci_daemon.training.result import manner_in_words
from bci_daemon.training.validation.trials import Trial, Trials
from bci_daemon.vocabulary import DEFAULT_PARADIGM, REST, Paradigm, word_for

_HIGHEST_RATE_HZ = 256.0  # nothing is decoded above 50 Hz, so faster streams are resampled
_LIGHTS_HZ = (5.0, 45.0)
_STEP_HZ = 0.05
_GRID_HZ = np.arange(1.0, 50.0, _STEP_HZ)
_REACTION_S = 1.0
_SURROUNDINGS_HZ = 3.0
_LEAST_DEVIATIONS = 6.0
_HARMONIC_WEIGHT = 0.8


def completed(
    recordings: Sequence[Recording], options: TrainOptions
) -> tuple[list[Recording], TrainOptions]:
    """The recordings of the paradigm asked for, and the options with what our recorder noted."""
    if not recordings:
        raise UserError("There are no recordings to train on", "Make one with `bci calibrate`.")
    if options.scheme not in (None, BEST):
        raise UserError(f"There is no scheme {options.scheme!r}", f"Write --scheme {BEST}.")
    if sum(map(bool, (options.only, options.switch, options.scheme))) > 1:
        raise UserError("--only, --switch and --scheme each name a scheme", "Give one of them.")
    noted = {recording.paradigm for recording in recordings} - {""}
    if len(noted) > 1:
        if options.paradigm not in noted:
            raise UserError(
                f"The recordings are of several paradigms: {', '.join(sorted(noted))}",
                "Pick one with --paradigm.",
            )
        recordings = [one for one in recordings if one.paradigm in ("", options.paradigm)]
    paradigm = options.paradigm or next(iter(noted), None) or DEFAULT_PARADIGM
    if paradigm not in tuple(Paradigm):
        raise UserError(f"There is no paradigm {paradigm!r}", f"Choose from {', '.join(Paradigm)}.")
    return list(recordings), replace(
        options,
        paradigm=paradigm,
        words=_noted(recordings, "words") | dict(options.words),
        flicker_hz=options.flicker_hz or _noted(recordings, "flicker_hz"),
    )


def manner_of(trials: Iterable[Trial]) -> str:
    """How the words were said: inner, spoken, visualised, several joined by +, or empty."""
    by_recording = {(trial.recording, trial.condition) for trial in trials if trial.word != REST}
    manners = {condition or recording.manner for recording, condition in by_recording}
    return "+".join(sorted(manners - {""}))


def _noted(recordings: Sequence[Recording], key: str) -> dict[str, Any]:
    merged: dict[str, Any] = {}
    for recording in recordings:
        for word, value in (recording.metadata.get(key) or {}).items():
            if merged.setdefault(word, value) != value:
                raise UserError(
                    f"{recording.path} has {word}={value} in its {key}, "
                    f"and an earlier recording has {merged[word]}",
                    "Train on sittings that were set up alike.",
                )
    return merged


def plan_task(
    recordings: Sequence[Recording], trials: Trials, options: TrainOptions
) -> tuple[Task, dict[str, float], list[str]]:
    """The task, each word's light, and warnings."""
    task, warnings = shared_signal(recordings, str(options.paradigm))
    paradigm, channels = task.paradigm, task.channels
    if (manner := manner_of(trials.items)) not in ("", "inner"):
        pooled = manner_in_words(manner)
        warnings.append(f"The words were {pooled}, so these figures are not those of inner speech.")
    flicker_hz = {}
    flickers = definition_of(paradigm).stimulus is Stimulus.FLICKER
    if flickers and options.flicker_hz:
        flicker_hz = _given_lights(trials, options.flicker_hz)
    elif flickers:
        flicker_hz = _find_lights(trials, channels)
        warnings.append(
            f"--flicker was left out; the recordings show {_flicker_text(flicker_hz)}. "
            "Check that against your lights."
            if flicker_hz
            else "--flicker was left out, and the recordings show no clear frequency for every "
            "word. Give them, as in --flicker left=13,forward=17: the model will be far better."
        )
    elif options.flicker_hz and not any(r.metadata.get("flicker_hz") for r in recordings):
        raise UserError(f"--flicker means nothing for {paradigm}", f"Add {flicker_flag()}.")
    for other in definitions():
        if other.only_cue and other.name is not paradigm and other.commands == trials.classes[1:]:
            warnings.append(
                f"The only cue is {other.commands[0]}. "
                f"If it means {other.only_cue.lower()}, add --paradigm {other.name}."
            )
    return replace(task, flicker_hz=tuple(flicker_hz.values())), flicker_hz, warnings


def shared_signal(recordings: Sequence[Recording], paradigm: str) -> tuple[Task, list[str]]:
    """The task with the electrodes and the rate that every recording offers, and warnings."""
    channels = tuple(c for c in recordings[0].channels if all(c in r.channels for r in recordings))
    if not channels:
        raise UserError(
            "The recordings have no electrode in common", "Train on recordings from one headset."
        )
    warnings = []
    if lacking := sorted({c for r in recordings for c in r.channels} - set(channels)):
        warnings.append(f"Not every recording has {', '.join(lacking)}, so the model does without.")
    rate_hz = min(recording.rate_hz for recording in recordings)
    while rate_hz > _HIGHEST_RATE_HZ:
        rate_hz /= 2
    return Task(Paradigm(paradigm), rate_hz, channels), warnings


def keys_flash(recordings: Sequence[Recording], paradigm: Paradigm | str | None) -> bool:
    """Whether the recordings are to be read by their flashes, in `training.flashing`."""
    _, options = completed(recordings, TrainOptions(paradigm))
    return definition_of(str(options.paradigm)).stimulus is Stimulus.FLASHES


def _given_lights(trials: Trials, given_hz: Mapping[str, float]) -> dict[str, float]:
    by_name = {word_for(name): hz for name, hz in given_hz.items()}
    lights = {}
    for word, command in zip(trials.classes[1:], trials.commands[1:], strict=True):
        hz = by_name.get(word, by_name.get(command))
        if hz is None:
            raise UserError(
                f"--flicker gives no frequency for {word}",
                f"Give one for each of {', '.join(trials.classes[1:])}.",
            )
        low_hz, high_hz = _LIGHTS_HZ
        if not low_hz <= hz <= high_hz:
            raise UserError(
                f"--flicker has {word}={hz:g}", f"Use lights of {low_hz:g} to {high_hz:g} Hz."
            )
        lights[word] = float(hz)
    if len(set(lights.values())) < len(lights):
        raise UserError("--flicker gives two words one frequency", "Give each light its own.")
    return lights


def _flicker_text(flicker_hz: Mapping[str, float]) -> str:
    return ",".join(f"{word}={hz:g}" for word, hz in flicker_hz.items())


def _find_lights(trials: Trials, channels: Sequence[str]) -> dict[str, float]:
    """Every word's frequency as the recordings show it, or none at all.

    Most peaks must be far taller than the tallest that luck gives, so that the search does not
    flatter the validation that follows.
    """
    peaks = np.array([_peaks(trial, channels) for trial in trials.items])
    labels = np.array(trials.labels)
    if len(set(labels)) < 2:
        return {}
    words = trials.classes[1:]
    found = [
        _light(peaks[labels == k].mean(axis=0) - peaks[labels != k].mean(axis=0))
        for k in range(1, len(trials.classes))
    ]
    lights_hz, deviations = zip(*found, strict=True)
    if median_low(deviations) < _LEAST_DEVIATIONS or len(set(lights_hz)) < len(words):
        return {}
    return dict(zip(words, lights_hz, strict=True))


def _peaks(trial: Trial, channels: Sequence[str]) -> Floats:
    """The log spectrum above its surroundings, of electrodes whitened against each other."""
    recording = trial.recording
    start, stop = (round(s * recording.rate_hz) for s in (trial.onset_s + _REACTION_S, trial.end_s))
    samples = recording.samples_uv[trial.rows(channels), start:stop]
    if stop - start < recording.rate_hz or not np.isfinite(samples).all():
        return np.zeros(len(_GRID_HZ))
    _, strengths, sources = np.linalg.svd(np.diff(samples.astype(float)), full_matrices=False)
    sources = sources[strengths >= 1e-3 * strengths[0]]
    size = max(sources.shape[1], round(recording.rate_hz / _STEP_HZ))
    hz, power = signal.periodogram(sources, recording.rate_hz, nfft=size)
    logs = np.log(np.interp(_GRID_HZ, hz, power.mean(axis=0)) + 1e-30)
    return logs - median_filter(logs, round(_SURROUNDINGS_HZ / _STEP_HZ))


def _light(peaks: Floats) -> tuple[float, float]:
    """The likeliest frequency, and how many deviations it and its double stand out by."""
    hz = np.arange(*_LIGHTS_HZ, _STEP_HZ)
    own, double = (np.interp(k * hz, _GRID_HZ, peaks, right=0) for k in (1, 2))
    heights = own + _HARMONIC_WEIGHT * double
    spread = median_abs_deviation(heights, scale="normal") + 1e-9
    return round(float(hz[np.argmax(heights)]), 1), heights.max() / spread
