"""The windows that driving would see in a set of recordings."""

from collections.abc import Iterator, Sequence

import numpy as np
from scipy import signal

from bci_daemon.config.schema import SignalSettings
from bci_daemon.pipeline.decoding.card import SignalSpec
from bci_daemon.pipeline.decoding.decoders import Reading
from bci_daemon.pipeline.signal.filters import Biquad, butterworth, resonator
from bci_daemon.pipeline.signal.front_end import FrontEnd, JudgedBlock
from bci_daemon.pipeline.signal.quality import SETTLING, START_S
from bci_daemon.reasons import Reason
from bci_daemon.recordings.recording import Recording
from bci_daemon.stream import Floats, Ints
from bci_daemon.training.methods.base import Task, WindowPlan
from bci_daemon.training.replaying import chunks
from bci_daemon.training.validation.trials import Trial

_DC_HZ = 0.1
_MAINS_HZ = (50.0, 60.0)
_NOTCH_WIDTH_HZ = 2.0
_LONGEST_TAKE_S = 30.0
_HIGHEST_SHARE = 0.48  # of the rate
# Even a trial that is shorter than the window gives the windows of its last moments.
_SHORTEST_SPAN_S = 0.45


def design_signal(task: Task, plan: WindowPlan) -> SignalSpec:
    """Design the plan's filters here, so that the daemon needs no SciPy."""
    top_hz = _HIGHEST_SHARE * task.rate_hz
    bands_hz = [(low_hz, min(high_hz, top_hz)) for low_hz, high_hz in plan.bands_hz]
    notches = [
        resonator(hz, _NOTCH_WIDTH_HZ, task.rate_hz, notch=True) for hz in _MAINS_HZ if hz < top_hz
    ]
    cascades = plan.filters or [
        (*notches, *_band(*band_hz, plan.order, task.rate_hz)) for band_hz in bands_hz
    ]
    return SignalSpec(
        channels=task.channels,
        rate_hz=task.rate_hz,
        bands_hz=bands_hz,
        filters=[[*plan.prefilter, *cascade] for cascade in cascades],
        window_samples=round(plan.window_s * task.rate_hz),
    )


def _band(low_hz: float, high_hz: float, order: int, rate_hz: float) -> list[Biquad]:
    if low_hz <= 0:
        low_pass = signal.butter(order, high_hz, fs=rate_hz, output="sos").tolist()
        return butterworth(2, _DC_HZ, rate_hz, high=True) + low_pass
    return signal.butter(order, (low_hz, high_hz), "band", fs=rate_hz, output="sos").tolist()


class Windows:
    """One row for each decision of each recording, in order, from the front end that drives."""

    def __init__(
        self,
        recordings: Sequence[Recording],
        spec: SignalSpec,
        limits: SignalSettings | None = None,
    ) -> None:
        self.spec, self.limits = spec, limits or SignalSettings()
        self.rows: dict[Recording, Ints] = {}
        self.readings: list[Reading] = []  # what the pipeline is told, but for the probabilities
        ends: list[int] = []
        pieces, length = [], 0
        for recording in dict.fromkeys(recordings):
            first = len(ends)
            trouble: Reason | None = SETTLING
            for t_s, judged in _judged_blocks(recording, spec, self.limits):
                if judged.added is not None:
                    pieces.append(judged.added.astype(np.float32))
                    length += judged.added.shape[-1]
                trouble = (judged.quality.trouble or trouble) if judged.window is None else None
                self.readings.append(Reading(t_s, None, judged.quality, trouble))
                ends.append(-1 if judged.window is None else length)
            self.rows[recording] = np.arange(first, len(ends))
        self.t_s = np.array([reading.t_s for reading in self.readings])
        self.ends = np.array(ends, int)  # where each window ends among all the filtered samples
        self.usable = self.ends >= 0
        self._filtered = np.concatenate(pieces, axis=-1) if pieces else np.empty(0)

    def take(self, rows: Ints) -> Floats:
        """(rows, bands, channels, samples) for usable rows."""
        length = self.spec.window_samples
        return np.stack([self._filtered[..., end - length : end] for end in self.ends[rows]])

    def between(self, recording: Recording, start_s: float, stop_s: float) -> Ints:
        """The rows, usable or not, after `start_s` and up to `stop_s`."""
        rows = self.rows[recording]
        first, last = np.searchsorted(self.t_s[rows], [start_s + 1e-6, stop_s + 1e-6])
        return rows[first:last]

    def rows_of(self, trial: Trial, plan: WindowPlan) -> Ints:
        """The usable rows whose windows show this trial."""
        start_s = min(trial.onset_s + plan.lead_s, trial.end_s - _SHORTEST_SPAN_S)
        rows = self.between(trial.recording, max(start_s, trial.onset_s), trial.end_s)
        return rows[self.usable[rows]]


def _judged_blocks(
    recording: Recording, spec: SignalSpec, limits: SignalSettings
) -> Iterator[tuple[float, JudgedBlock]]:
    front_end = FrontEnd(recording.info, spec, limits)
    lead_in_s = 0.0
    if _is_take(recording):
        lead_in_uv = _lead_in(recording, START_S + spec.window_s / 2)
        lead_in_s = lead_in_uv.shape[1] / recording.rate_hz
        yield from ((judged.t_s - lead_in_s, judged) for judged in front_end.push(lead_in_uv))
    for chunk in chunks(recording):
        gap = "a gap in the samples" if chunk.after_gap else None
        yield from (
            (judged.t_s - lead_in_s, judged) for judged in front_end.push(chunk.samples_uv, gap)
        )


def _is_take(recording: Recording) -> bool:
    """One cue fills it, and it is too short to spare the seconds that settling takes."""
    return recording.duration_s < _LONGEST_TAKE_S and any(
        event.onset_s < START_S and event.duration_s > recording.duration_s / 2
        for event in recording.events
    )


def _lead_in(recording: Recording, seconds: float) -> Floats:
    """A take's own start, mirrored, for the front end to settle on instead of the take itself."""
    length = round(np.ceil(seconds) * recording.rate_hz)
    start_uv = recording.samples_uv[:, : length + 1].astype(float)
    mirrored_uv = np.pad(start_uv, ((0, 0), (length, 0)), "reflect")[:, :length]
    # A faint slope keeps the reflections from being refused as repeated samples.
    return mirrored_uv + np.linspace(0.01, 0.0, length, endpoint=False)
