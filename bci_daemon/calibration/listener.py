"""Runs a sitting on the daemon's samples: records them, passes on their verdict, keeps time."""

import asyncio
from collections import Counter, deque
from collections.abc import Callable
from dataclasses import replace
from random import Random

from bci_daemon.calibration.scoring import Guess, meaning
from bci_daemon.calibration.sitting import Sitting, Stage
from bci_daemon.calibration.timetable import Block
from bci_daemon.pipeline.decoding.card import Card
from bci_daemon.pipeline.decoding.decoders import Reading
from bci_daemon.pipeline.decoding.flashes import DARK_SCREEN
from bci_daemon.pipeline.pipeline import Decision
from bci_daemon.pipeline.signal.blocks import ticks
from bci_daemon.reasons import Kind, Reason
from bci_daemon.recordings.recorder import Recorder
from bci_daemon.recordings.recording import Event
from bci_daemon.service.daemon import Daemon
from bci_daemon.service.listener import Listener
from bci_daemon.stream import Chunk, Flash, StreamInfo
from bci_daemon.vocabulary import FEEDBACK

_CHUNKS_KEPT = 20
# An electrode stays bad if it has had a fault for this share of this long.
_BAD_SHARE, _BAD_FOR_S = 1 / 3, 15.0
_UNLIT_S = 5.0  # without a flash, before a sitting with flashing keys is paused
_BAR_STEP = 0.25  # of the way to each new probability, which steadies the bar


class SittingListener(Listener):
    """`card` is that of the model which the daemon decodes with meanwhile, if there is one."""

    def __init__(
        self,
        daemon: Daemon,
        stream: StreamInfo,
        block: Block,
        *,
        recorder: Recorder | None,
        card: Card | None,
        keys_flash: bool,
        screen: int,
        changed: Callable[[], None],
    ) -> None:
        self.sitting = Sitting(
            block.segments, self, Random(), delay_s=stream.delay_s, screen=screen
        )
        self.trouble: Reason | None = None
        self.headset_changed = False
        self.bar = 0.0  # how strongly the model hears the cued command, from 0 to 1
        self.cues: dict[float, Event] = {}  # by onset
        self.guesses: list[Guess] = []
        self._daemon = daemon
        self._has_feedback = block.feedback
        self._stream = stream
        self._recorder = recorder
        recorded = recorder.channels if recorder else ()
        self._rows = [stream.channels.index(name) for name in recorded]
        self._card = card
        self._changed = changed
        self._samples = 0
        self._keys_flash = keys_flash
        self._flashed_s = 0.0
        self._leads_s: deque[float] = deque(maxlen=_CHUNKS_KEPT)
        self._faulty: deque[tuple[str, ...]] = deque(maxlen=ticks(_BAD_FOR_S))

    @property
    def time_s(self) -> float:
        """The length of what has been recorded."""
        return self._samples / self._stream.rate_hz

    def now_s(self) -> float:
        """The present, between chunks too. The chunk that came quickest tells it best."""
        return self._daemon.clock() + max(self._leads_s) if self._leads_s else self.time_s

    def bad_electrodes(self) -> list[str]:
        if len(self._faulty) < ticks(_BAD_FOR_S):
            return []
        counts = Counter(name for names in self._faulty for name in names)
        return [name for name, count in counts.items() if count > _BAD_SHARE * len(self._faulty)]

    def cue(self, label: str, onset_s: float, duration_s: float) -> None:
        if self._card and (command := meaning(self._card, label)):
            self.cues[onset_s] = Event(onset_s, duration_s, command)
        if self._recorder:
            self._recorder.cue(label, onset_s, duration_s)
            if self._has_feedback:  # training learns from these cues, and never scores them
                self._recorder.cue(FEEDBACK, onset_s, duration_s)

    def withdraw_cue(self, onset_s: float) -> None:
        self.cues.pop(onset_s, None)
        if self._recorder:
            self._recorder.withdraw_cue(onset_s)

    def connected(self, info: StreamInfo) -> None:
        if info != self._stream:  # another headset cannot go into the same recording
            self.headset_changed = True
            self.sitting.end(self.time_s)
            self._changed()

    def disconnected(self, reason: str) -> None:
        self.trouble = Reason(Kind.NO_HEADSET, reason)
        self._faulty.clear()
        self.sitting.interrupt(reason, self.time_s)
        self._note_gap()
        self._changed()

    def samples(self, chunk: Chunk) -> None:
        # Time spent fitting the cap, or paused, must not count as time without unwanted moves.
        if self.sitting.stage is not Stage.RUNNING:
            self._flashed_s = self.time_s
            self._note_gap()
            return
        if self._recorder:
            self._recorder.samples(replace(chunk, samples_uv=chunk.samples_uv[self._rows]))
        if chunk.after_gap:
            self._leads_s.clear()
        self._samples += chunk.samples_uv.shape[1]
        self._leads_s.append(self.time_s - (self._daemon.clock() - chunk.age_s))

    def flashed(self, key: str, lead_s: float) -> None:
        if self.sitting.stage is Stage.RUNNING and (t_s := self.time_s + lead_s) >= 0:
            self._flashed_s = t_s
            if self._recorder:
                self._recorder.flash(Flash(t_s, key))

    def decided(self, decision: Decision, reading: Reading) -> None:
        # Samples that come late must not drive a car, but they are as good to learn from as any.
        # So of all that the daemon knows beyond the reading, only a wrong rate matters.
        overall = self._daemon.snapshot.headset.trouble
        self.trouble = overall if overall and overall.kind is Kind.WRONG_RATE else reading.trouble
        if self.trouble and self.trouble.kind in DARK_SCREEN:  # keys flash only among the cues
            self.trouble = None
        self._faulty.append(tuple(reading.quality.faults))
        if self.trouble and self.trouble.kind is Kind.GAP:
            self._note_gap()
            self.sitting.samples_lost(str(self.trouble), self.time_s)
        self.sitting.judge(str(self.trouble) if self.trouble else None, self.time_s)
        if self._card and self.sitting.stage is Stage.RUNNING:
            self._note_guess(self._card, decision, reading)
        # Later, so that no trial ends before all of its chunk has been judged.
        asyncio.get_running_loop().call_soon(self._advance)

    def _advance(self) -> None:
        self.sitting.advance(self.time_s)
        if self._keys_flash and self.sitting.phase and self.time_s - self._flashed_s > _UNLIT_S:
            self.sitting.pause("no flash has come from the screen in time", self.time_s)
        if self._recorder and self._recorder.trouble:
            self.sitting.end(self.time_s)
        self._changed()

    def _note_guess(self, card: Card, decision: Decision, reading: Reading) -> None:
        probabilities, sitting = reading.probabilities, self.sitting
        self.guesses.append(Guess(self.time_s, probabilities, decision.intent))
        if not (sitting.phase and sitting.phase.action):
            self.bar = 0.0
        elif probabilities is not None and sitting.command in card.commands:
            heard = float(probabilities[card.commands.index(sitting.command)])
            self.bar += _BAR_STEP * (heard - self.bar)

    def _note_gap(self) -> None:
        self._leads_s.clear()
        if self._recorder:
            self._recorder.gap()
