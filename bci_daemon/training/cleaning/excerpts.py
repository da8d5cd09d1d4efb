"""Single trials, cut out to be judged or to fit ICA on. Nothing here drives.

Each is filtered alone, so no other trial's samples have a say in it.
"""

import re
from collections.abc import Sequence

import numpy as np
from scipy import fft, signal

from bci_daemon.electrodes import tidy_name
from bci_daemon.recordings.recording import Event, Recording
from bci_daemon.stream import Floats
from bci_daemon.training.cleaning.linear import design_filters
from bci_daemon.training.cleaning.recipe import Recipe

Trial = tuple[Recording, Event]

# The numbers are those of Nieto et al.; a BioSemi file does not say where its EXG leads were.
MOUTH = re.compile(r"EXG[78]$|.*(EMG|mouth|chin)", re.IGNORECASE)
EYES_AND_MOUTH = re.compile(r"EXG[3-8]$|.*(EOG|eye|EMG|mouth|chin)", re.IGNORECASE)
_EARS = ("exg1", "exg2")


def _span(recording: Recording, event: Event) -> slice:
    start_s, stop_s = max(0.0, event.onset_s), max(0.0, event.onset_s + event.duration_s)
    return slice(round(start_s * recording.rate_hz), round(stop_s * recording.rate_hz))


def eeg(recording: Recording, event: Event) -> Floats:
    return recording.samples_uv[:, _span(recording, event)].astype(float)


def _rows(recording: Recording) -> dict[str, Floats]:
    rows = [*zip(recording.channels, recording.samples_uv, strict=True)]
    return {_key(name): row for name, row in (*rows, *recording.auxiliary_uv.items())}


def _key(name: str) -> str:
    return tidy_name(name).casefold()


def witnesses(recording: Recording, named: Sequence[str], usual: re.Pattern[str]) -> list[str]:
    """The channels that show an artefact: those named if it has them all, or else the usual."""
    if named:
        return list(named) if {*map(_key, named)} <= _rows(recording).keys() else []
    return [name for name in recording.auxiliary_uv if usual.match(name)]


def witness_signals(recording: Recording, event: Event, names: Sequence[str]) -> Floats:
    """(names, samples). BioSemi stores no reference, so the ears are one where it has them."""
    rows, span = _rows(recording), _span(recording, event)
    signals = np.array([rows[_key(name)][span] for name in names], float)
    if all(ear in rows for ear in _EARS):
        signals -= np.mean([rows[ear][span] for ear in _EARS], axis=0)
    return signals


def filtered(samples: Floats, recipe: Recipe, rate_hz: float) -> Floats:
    """Without its trend, and with the filters' gain at each frequency.

    Running the filters over so short a piece would show mostly how they settle.
    """
    samples = signal.detrend(samples)
    sections = design_filters(recipe, rate_hz)
    if not sections:
        return samples
    _, response = signal.sosfreqz(np.array(sections), samples.shape[1])
    return fft.idct(fft.dct(samples) * np.abs(response))
