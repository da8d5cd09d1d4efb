"""Settles what is to be trained: paradigm, electrodes, rate and lights."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

from bci_daemon.errors import UserError
from bci_daemon.recordings.recording import Recording
from bci_daemon.training.cues import Trials, word_for
from bci_daemon.training.lights import RANGE_HZ, find_lights, flicker_text
from bci_daemon.training.methods.base import Task
from bci_daemon.training.options import TrainOptions
from bci_daemon.vocabulary import SELECT, Paradigm

_HIGHEST_RATE_HZ = 256.0  # nothing is decoded above 50 Hz, so faster streams are resampled


def completed(options: TrainOptions, recordings: Sequence[Recording]) -> TrainOptions:
    """Fill in what our recorder noted."""
    if not recordings:
        raise UserError("There are no recordings to train on", "Make one with `bci calibrate`.")
    if options.only and options.switch:
        raise UserError("--only and --switch are two schemes", "Give one of them.")
    noted = {str(r.metadata["paradigm"]) for r in recordings if r.metadata.get("paradigm")}
    if len(noted) > 1 and not options.paradigm:
        raise UserError(
            f"The recordings are of several paradigms: {', '.join(sorted(noted))}",
            "Give the recordings of one.",
        )
    return replace(
        options,
        paradigm=options.paradigm or next(iter(noted), Paradigm.INNER_SPEECH),
        words=_noted(recordings, "words") | dict(options.words),
        flicker_hz=options.flicker_hz or _noted(recordings, "flicker_hz"),
    )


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
    paradigm = Paradigm(str(options.paradigm))
    warnings = []
    channels = tuple(c for c in recordings[0].channels if all(c in r.channels for r in recordings))
    if not channels:
        raise UserError(
            "The recordings have no electrode in common", "Train on recordings from one headset."
        )
    if lacking := sorted({c for r in recordings for c in r.channels} - set(channels)):
        warnings.append(f"Not every recording has {', '.join(lacking)}, so the model does without.")
    flicker_hz = {}
    if paradigm is Paradigm.SSVEP and options.flicker_hz:
        flicker_hz = _lights(trials, options.flicker_hz)
    elif paradigm is Paradigm.SSVEP:
        flicker_hz = find_lights(recordings, trials, channels)
        warnings.append(
            f"--flicker was left out; the recordings show {flicker_text(flicker_hz)}. "
            "Check that against your lights."
            if flicker_hz
            else "--flicker was left out, and the recordings show no clear frequency for every "
            "word. Give them, as in --flicker left=13,forward=17: the model will be far better."
        )
    elif options.flicker_hz and not any(r.metadata.get("flicker_hz") for r in recordings):
        raise UserError(f"--flicker means nothing for {paradigm}", "Add --paradigm ssvep.")
    if paradigm is not Paradigm.EYES_CLOSED and trials.classes[1:] == (SELECT,):
        warnings.append(
            "The only cue is select. If it means closed eyes, add --paradigm eyes-closed."
        )
    rate_hz = min(recording.rate_hz for recording in recordings)
    while rate_hz > _HIGHEST_RATE_HZ:
        rate_hz /= 2
    return Task(paradigm, rate_hz, channels, tuple(flicker_hz.values())), flicker_hz, warnings


def _lights(trials: Trials, given_hz: Mapping[str, float]) -> dict[str, float]:
    by_name = {word_for(name): hz for name, hz in given_hz.items()}
    lights = {}
    for word, command in zip(trials.classes[1:], trials.commands[1:], strict=True):
        hz = by_name.get(word, by_name.get(command))
        if hz is None:
            raise UserError(
                f"--flicker gives no frequency for {word}",
                f"Give one for each of {', '.join(trials.classes[1:])}.",
            )
        low_hz, high_hz = RANGE_HZ
        if not low_hz <= hz <= high_hz:
            raise UserError(
                f"--flicker has {word}={hz:g}", f"Use lights of {low_hz:g} to {high_hz:g} Hz."
            )
        lights[word] = float(hz)
    if len(set(lights.values())) < len(lights):
        raise UserError("--flicker gives two words one frequency", "Give each light its own.")
    return lights
