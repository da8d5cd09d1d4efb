"""Flicker frequencies that a display can show and a decoder can tell apart."""

from collections.abc import Mapping, Sequence

from bci_daemon.config.schema import LEAST_FLICKER_GAP_HZ
from bci_daemon.errors import UserError

WARNING = (
    "Flickering light can cause a seizure, even in someone who has never had one. Do not go on "
    "if anyone who can see it has epilepsy, a relative with it, or has felt unwell from flashing "
    "light. Stop at once on dizziness, twitching or disturbed vision."
)
USUAL_REFRESH_HZ = 60.0
LEAST_FRAMES_PER_CYCLE = 2.5

_RANGE_HZ = (8.0, 21.0)
_ALPHA_HZ = (9.0, 11.5)  # a resting brain makes these by itself
_BEST_HZ = 14.0
_SPARE_HZ = (13.0, 17.0, 19.0, 14.0, 16.0, 18.0, 21.0, 8.0)
_GAP_HZ = 1.0


def suitable_hz(commands: Sequence[str], refresh_hz: float) -> dict[str, float]:
    """Whole numbers of frames a cycle come first: those repeat exactly on any panel."""
    refresh_hz = round(refresh_hz)
    whole = (refresh_hz / frames for frames in range(3, round(refresh_hz / _RANGE_HZ[0]) + 1))
    chosen: list[float] = []
    for hz in [*sorted(whole, key=lambda hz: abs(hz - _BEST_HZ)), *_SPARE_HZ]:
        in_range = _RANGE_HZ[0] <= hz <= min(_RANGE_HZ[1], refresh_hz / LEAST_FRAMES_PER_CYCLE)
        in_alpha = _ALPHA_HZ[0] < hz < _ALPHA_HZ[1]
        if in_range and not in_alpha and all(_distinct(hz, other) for other in chosen):
            chosen.append(round(hz, 3))
    if len(chosen) < len(commands):
        raise _too_slow(refresh_hz, f"{len(commands)} distinct flickers")
    return dict(zip(commands, chosen, strict=False))


def check_display(flicker_hz: Mapping[str, float], refresh_hz: float) -> None:
    if (fastest_hz := max(flicker_hz.values())) > refresh_hz / LEAST_FRAMES_PER_CYCLE:
        raise _too_slow(refresh_hz, f"flicker at {fastest_hz:g} Hz")


def _distinct(one_hz: float, other_hz: float) -> bool:
    low_hz, high_hz = sorted((one_hz, other_hz))
    return high_hz - low_hz >= _GAP_HZ and abs(2 * low_hz - high_hz) >= LEAST_FLICKER_GAP_HZ


def _too_slow(refresh_hz: float, wanted: str) -> UserError:
    return UserError(
        f"This display draws {refresh_hz:.0f} frames a second, too few for {wanted}",
        "Turn off power saving, close other programs, or use lamps (calibration.leds).",
    )
