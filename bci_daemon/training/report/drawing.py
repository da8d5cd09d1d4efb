"""Pictures as data addresses. None holds a user's text: the page sets that, in any script."""

import base64
import io
from collections.abc import Iterable, Sequence
from functools import cache

import mne
import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from bci_daemon.stream import Floats

# Okabe and Ito's, which people who are colour-blind can tell apart.
COLOURS = ("#0072b2", "#d55e00", "#009e73", "#cc79a7", "#e69f00", "#56b4e9", "#000000", "#8c6d31")
GREY = "#8a919c"

_DOTS_PER_INCH = 150
_LEAST_ELECTRODES = 4


def _figure(width_in: float, height_in: float, x_label: str, y_label: str) -> tuple[Figure, Axes]:
    figure = Figure((width_in, height_in), layout="constrained")
    axes = figure.subplots()
    axes.set_xlabel(x_label, fontsize=9)
    axes.set_ylabel(y_label, fontsize=9)
    axes.tick_params(labelsize=8, color=GREY)
    axes.spines[["top", "right"]].set_visible(False)
    axes.spines[["left", "bottom"]].set_color(GREY)
    return figure, axes


def _address(figure: Figure) -> str:
    picture = io.BytesIO()
    figure.savefig(picture, format="png", dpi=_DOTS_PER_INCH, metadata={"Software": None})
    return "data:image/png;base64," + base64.b64encode(picture.getvalue()).decode()


def spectra(hz: Floats, curves: Iterable[tuple[str, Floats]]) -> str:
    """`curves` are a colour and a power in dB at each frequency."""
    figure, axes = _figure(8.4, 3.0, "Hz", "dB against 1 µV²/Hz")
    for colour, power_db in curves:
        axes.plot(hz, power_db, color=colour, linewidth=1.4)
    axes.margins(x=0)
    axes.grid(alpha=0.2)
    return _address(figure)


def waves(time_s: Floats, curves: Iterable[tuple[str, Floats, Floats]], reach_uv: float) -> str:
    """`curves` are a colour, a mean in µV and its standard error."""
    figure, axes = _figure(2.9, 2.0, "s after the cue", "µV")
    for colour, mean_uv, error_uv in curves:
        axes.fill_between(time_s, mean_uv - error_uv, mean_uv + error_uv, fc=colour, alpha=0.12)
        axes.plot(time_s, mean_uv, color=colour, linewidth=0.9)
    axes.axvline(0, color=GREY, linewidth=0.8)
    axes.set(xlim=time_s[[0, -1]], ylim=(-reach_uv, reach_uv))
    return _address(figure)


def coherence(time_s: Floats, hz: Floats, values: Floats, top: float) -> str:
    figure, axes = _figure(2.9, 2.0, "s after the cue", "Hz")
    mesh = axes.pcolormesh(time_s, hz, values, vmin=0, vmax=top, cmap="viridis")
    axes.axvline(0, color="white", linewidth=0.8)
    figure.colorbar(mesh).ax.tick_params(labelsize=8)
    return _address(figure)


@cache
def _positions() -> dict[str, Floats]:
    """Seen from above, with the ears' level on the unit circle."""
    positions = {}
    for name in ("biosemi128", "spherical_1005"):
        for label, point in (
            mne.channels.make_standard_montage(name).get_positions()["ch_pos"].items()
        ):
            x, y, z = point / np.linalg.norm(point)
            angle = np.arctan2(y, x)
            flat = np.arccos(z) / (np.pi / 2) * np.array([np.cos(angle), np.sin(angle)])
            positions[f"{name} {label}".casefold()] = flat
    return positions


def places(channels: Sequence[str]) -> dict[int, Floats]:
    """By row, the position of each electrode that has a known one."""
    # Both systems have a C3, in different places, so the one that knows more names decides.
    systems = [
        {
            row: _positions()[key]
            for row, channel in enumerate(channels)
            if (key := f"{system} {channel}".casefold()) in _positions()
        }
        for system in ("spherical_1005", "biosemi128")
    ]
    return max(systems, key=len)


def can_map(channels: Sequence[str]) -> bool:
    return len(places(channels)) >= _LEAST_ELECTRODES


def scalp(
    channels: Sequence[str], values: Floats, limits: tuple[float, float], colours: str
) -> str:
    known = places(channels)
    figure = Figure((1.25, 1.25))
    axes = figure.add_axes((0.02, 0.02, 0.96, 0.96))
    mne.viz.plot_topomap(
        values[list(known)],
        np.array(list(known.values())),
        axes=axes,
        vlim=limits,
        cmap=colours,
        contours=0,
        sphere=1.0,
        res=48,
        show=False,
    )
    return _address(figure)
