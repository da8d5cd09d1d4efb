"""The steps that learn nothing: causal filters, and the reference as a matrix."""

from collections.abc import Sequence

import numpy as np
from scipy import signal

from bci_daemon.electrodes import tidy_name
from bci_daemon.errors import UserError
from bci_daemon.stream import Floats
from bci_daemon.training.cleaning.recipe import AVERAGE, Recipe

Sections = tuple[tuple[float, ...], ...]

_TOP_SHARE = 0.45  # of the sampling rate: the highest frequency that a filter is set to
_DC_CORNER_HZ = 0.2
_TRACKER_S = 1.0
_NOTCH_QUALITY = 30.0


def design_filters(recipe: Recipe, rate_hz: float) -> Sections:
    """Second-order sections. What lies above the rate's reach needs no filter, and gets none."""
    sections: list[Sequence[float]] = []
    if recipe.dc == "butterworth":
        sections += [*signal.butter(1, _DC_CORNER_HZ, "highpass", fs=rate_hz, output="sos")]
    elif recipe.dc == "tracker":
        # level += (sample - level) / time constant in samples; output = sample - level
        keep = 1 - 1 / (_TRACKER_S * rate_hz)
        sections.append((keep, -keep, 0, 1, -keep, 0))
    if recipe.notch and recipe.notch < rate_hz / 2:
        sections.append(
            np.concatenate(signal.iirnotch(recipe.notch, _NOTCH_QUALITY, rate_hz)).tolist()
        )
    if recipe.band:
        low_hz, high_hz = recipe.band
        if low_hz >= _TOP_SHARE * rate_hz:
            raise UserError(
                f"--clean band starts at {low_hz:g} Hz, too high for a rate of {rate_hz:g} Hz",
                "Give a lower band, such as band=0.5-30.",
            )
        sections += [*signal.butter(2, low_hz, "highpass", fs=rate_hz, output="sos")]
        if high_hz < _TOP_SHARE * rate_hz:
            sections += [*signal.butter(4, high_hz, "lowpass", fs=rate_hz, output="sos")]
    return tuple(tuple(map(float, section)) for section in sections)


def reference_matrix(recipe: Recipe, channels: Sequence[str]) -> Floats:
    """Takes the mean of the reference channels away from every channel."""
    weights = np.zeros(len(channels))
    if recipe.reference:
        names = [tidy_name(name).casefold() for name in channels]
        for name in channels if recipe.reference == AVERAGE else recipe.reference:
            if tidy_name(name).casefold() not in names:
                raise UserError(
                    f"--clean reference names {name}, which is not among the EEG channels",
                    f"Write reference=average, or choose from {', '.join(channels)}.",
                )
            weights[names.index(tidy_name(name).casefold())] = 1
        weights /= weights.sum()
    return np.eye(len(channels)) - weights
