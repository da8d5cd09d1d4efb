"""The window and the frequencies that the published methods work on."""

from bci_daemon.errors import UserError
from bci_daemon.training.methods.base import Task
from bci_daemon.vocabulary import Paradigm

Band = tuple[float, float]

# The studies classify whole trials. A driver cannot wait that long, and a clear thought lingers
# for as long as it is in the window: at 2 s it buys a step that nobody asked for.
WINDOW_S = 1.5

_RHYTHMS_HZ = ((0.5, 4.0), (4.0, 8.0), (8.0, 13.0), (13.0, 30.0), (30.0, 45.0))
_NARROWEST_HZ = 2.0


def _usable(task: Task, low_hz: float, high_hz: float) -> Band:
    # In the other paradigms slow waves show gaze and eyelids, which driving will not repeat.
    floor_hz = 0.5 if task.paradigm is Paradigm.INNER_SPEECH else 5.0
    return max(low_hz, floor_hz), min(high_hz, 0.45 * task.rate_hz)


def band(task: Task, low_hz: float, high_hz: float) -> Band:
    """As much of a band as the paradigm and the sampling rate allow."""
    low_hz, high_hz = _usable(task, low_hz, high_hz)
    if high_hz - low_hz < _NARROWEST_HZ:
        raise UserError(
            f"A rate of {task.rate_hz:g} Hz is too low for a method that starts at {low_hz:g} Hz",
            "Decimate less, or record at a higher rate.",
        )
    return low_hz, high_hz


def rhythms(task: Task) -> tuple[Band, ...]:
    """Those of delta, theta, alpha, beta and gamma that can be used."""
    bands = (_usable(task, *rhythm) for rhythm in _RHYTHMS_HZ)
    return tuple(b for b in bands if b[1] - b[0] >= _NARROWEST_HZ) or (band(task, 0.5, 45.0),)
