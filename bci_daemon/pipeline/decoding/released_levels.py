"""Recovers the size of calibration's signal from a model whose card does not give it.

The first release's default method, `riemann`, begins by whitening each band with the inverse
square root of its covariance in calibration. That matrix holds each electrode's power.
"""

import re

import numpy as np

from bci_daemon.pipeline.decoding.card import Card, Levels
from bci_daemon.pipeline.signal.levels import BETA_HZ, LOW_HZ
from bci_daemon.stream import Floats

_MOST_CHANNELS = 16  # of more, only the strongest components were kept
_MEDIAN_SHARE = 0.85  # a median level is about this share of the RMS
_MOST_OVER_MEDIAN = 1.5
_LOW_OVER_BETA = 1.3  # the most that is believed, as closed eyes raise the mean far above rest's


def recover_levels(content: bytes, card: Card) -> Levels | None:
    n_bands, n_channels = len(card.signal.bands_hz), len(card.signal.channels)
    if card.method != "riemann" or card.cleaning or n_channels > _MOST_CHANNELS:
        return None
    # Those files will never change, so the tensor's header can be matched without the onnx
    # package, which the daemon does not load: three sizes, float32, a name, and a length.
    sizes = re.escape(bytes([8, n_bands, 8, n_channels, 8, n_channels, 16, 1]))
    header = re.search(sizes + rb"B.constant_\d+J[\x80-\xff]?[\x00-\x7f]", content, re.DOTALL)
    if header is None:
        return None
    try:
        values = np.frombuffer(content, "<f4", n_bands * n_channels**2, header.end())
        roots = np.linalg.inv(values.astype(float).reshape(n_bands, n_channels, n_channels))
        powers = (roots**2).sum(axis=2)
        beta_uv = _level_uv(powers, card, BETA_HZ)
        return Levels(
            low_uv=np.minimum(_level_uv(powers, card, LOW_HZ), _LOW_OVER_BETA * beta_uv).tolist(),
            beta_uv=beta_uv.tolist(),
            most_beta_uv=(_MOST_OVER_MEDIAN * beta_uv).tolist(),
        )
    except ValueError:  # not a whitening matrix after all
        return None


def _level_uv(powers: Floats, card: Card, band_hz: tuple[float, float]) -> Floats:
    """From the mean density of the model's bands that overlap this one."""
    lows_hz, highs_hz = np.transpose(card.signal.bands_hz)
    shared_hz = (np.minimum(highs_hz, band_hz[1]) - np.maximum(lows_hz, band_hz[0])).clip(1e-9)
    density = np.average(powers / (highs_hz - lows_hz)[:, None], axis=0, weights=shared_hz)
    return _MEDIAN_SHARE * np.sqrt(density * (band_hz[1] - band_hz[0]))
