"""Joins a sitting to the daemon's samples: judges them, records them and keeps their clock."""

from collections import deque
from collections.abc import Callable

from bci_daemon.calibration.sitting import Sitting, Stage
from bci_daemon.pipeline.decoding.decoders import EegDecoder, Reading
from bci_daemon.pipeline.signal.electrode_checks import poor_contact
from bci_daemon.recordings.recorder import Recorder
from bci_daemon.service.daemon import Daemon
from bci_daemon.service.listener import Listener
from bci_daemon.stream import Chunk, StreamInfo

_CHUNKS_KEPT = 20


class SittingListener(Listener):
    """It has a judge of its own, as the daemon's sees only the present model's electrodes."""

    def __init__(
        self,
        daemon: Daemon,
        info: StreamInfo,
        sitting: Sitting,
        recorder: Recorder,
        clock: Callable[[], float],
        changed: Callable[[], None],
    ) -> None:
        self.trouble: str | None = None
        self.faults: dict[str, str] = {}
        self._daemon = daemon
        self._info = info
        self._sitting = sitting
        self._recorder = recorder
        self._clock = clock
        self._changed = changed
        self._judge = self._fresh_judge(info)
        self._leads_s: deque[float] = deque(maxlen=_CHUNKS_KEPT)

    def now_s(self) -> float:
        """The present on the recording's clock. The chunk that came quickest tells it best."""
        return self._clock() + max(self._leads_s) if self._leads_s else self._recorder.time_s

    def connected(self, info: StreamInfo) -> None:
        self._judge = self._fresh_judge(info)
        if info != self._info:
            self._sitting.end(self._recorder.time_s)
            self._changed()

    def disconnected(self, reason: str) -> None:
        self.trouble, self.faults = reason, {}
        self._sitting.interrupt(reason, self._recorder.time_s)
        self._skip()
        self._changed()

    def samples(self, chunk: Chunk) -> None:
        sitting, recorder = self._sitting, self._recorder
        # Time spent fitting the cap, or paused, must not count as time without unwanted moves.
        if sitting.stage is Stage.RUNNING:
            recorder.samples(chunk)
            if chunk.after_gap:
                self._leads_s.clear()
            self._leads_s.append(recorder.time_s - (self._clock() - chunk.age_s))
        else:
            self._skip()
        for analyse in self._judge.accept(chunk, None):
            reading = analyse()
            self.trouble, self.faults = self._trouble(chunk, reading), reading.quality.faults
            sitting.judge(self.trouble, recorder.time_s)
        sitting.advance(recorder.time_s)
        if recorder.trouble:
            sitting.end(recorder.time_s)
        self._changed()

    def _fresh_judge(self, info: StreamInfo) -> EegDecoder:
        return EegDecoder(info, None, self._daemon.settings.signal, now_s=0.0, samples_seen=0)

    def _skip(self) -> None:
        self._recorder.gap()
        self._leads_s.clear()

    def _trouble(self, chunk: Chunk, reading: Reading) -> str | None:
        pipeline = self._daemon.pipeline
        if pipeline.decoder and pipeline.decoder.arrival.wrong_rate:
            return pipeline.decoder.arrival.trouble
        return poor_contact(chunk.contact_percent, pipeline.settings.signal) or reading.trouble
