"""The one object that replay, evaluation and the daemon all run."""

import math
from dataclasses import dataclass

from bci_daemon.config.schema import Settings
from bci_daemon.errors import ConfigError
from bci_daemon.pipeline.control.gate import Event, Gate, State
from bci_daemon.pipeline.control.pilot import Pilot
from bci_daemon.pipeline.control.steering import wheel_speeds
from bci_daemon.pipeline.decoding.decoders import (
    Analysis,
    EegDecoder,
    HeadsetCommandDecoder,
    Reading,
)
from bci_daemon.pipeline.decoding.model import Model
from bci_daemon.pipeline.signal.arrival import MAX_AGE_S, SILENT_S
from bci_daemon.pipeline.signal.electrode_checks import poor_contact
from bci_daemon.pipeline.signal.quality import SETTLING
from bci_daemon.stream import Chunk, HeadsetCommand, StreamInfo
from bci_daemon.vocabulary import REST, STOP

NO_MODEL = "no model is loaded; `bci calibrate` makes one"
PAUSED = "the daemon was paused, or the computer slept"
GIVE_UP_S = 3.0  # on a stream that stays silent or behind


@dataclass(frozen=True, slots=True)
class Decision:
    t_s: float  # on the samples' clock
    gate: State
    reason: str  # why the car may not move; empty when it may
    intent: str = REST  # what the vote says, armed or not
    command: str = STOP  # the car's order: a move, or stop
    wheels: tuple[float, float] = (0.0, 0.0)
    offer: str | None = None  # what a switch would select


class Pipeline:
    """Chunks and the time go in, decisions come out.

    `push` is `accept`, each analysis and `decide` in a row; a daemon calls the three itself.
    Offline there is no time to give, and samples are as fresh as they ever were.
    """

    def __init__(self, model: Model | None, settings: Settings, *, real_car: bool = False) -> None:
        self.gate = Gate(math.inf, None)
        self._outside: dict[str, str] = {}
        self.disconnect("waiting for the headset")
        self.configure(model, settings, real_car=real_car)

    @classmethod
    def for_replay(cls, model: Model, settings: Settings, info: StreamInfo) -> "Pipeline":
        """Armed from the start, for any model; trouble holds but never disarms."""
        pipeline = cls(model, settings)
        pipeline.connect(info)
        gate = pipeline.gate
        gate.disarm_after_s, gate.auto_arm_after_s = math.inf, None
        gate.fire(Event.ARM)
        gate.observe(SETTLING, 0.0)
        return pipeline

    def configure(self, model: Model | None, settings: Settings, *, real_car: bool) -> None:
        """Takes effect with the next `connect`, and keeps the gate's state."""
        Pilot.check_words(model, settings)
        self.model, self.settings, self._real_car = model, settings, real_car
        safety = settings.safety
        self.gate.disarm_after_s = safety.disarm_after_s
        self.gate.auto_arm_after_s = safety.auto_arm_after_s if safety.auto_arm else None
        self._model_flaw = model.why_unfit(settings.vote) if model else None

    def disconnect(self, reason: str) -> None:
        self.info: StreamInfo | None = None
        self.decoder: EegDecoder | HeadsetCommandDecoder | None = None
        self.pilot: Pilot | None = None
        self.reading: Reading | None = None
        self.battery_percent: float | None = None
        self.contact_percent: float | None = None
        self.signal_trouble: str | None = reason
        self._undecided_since_s = math.inf

    def connect(self, info: StreamInfo, now_s: float = 0.0) -> None:
        """Start afresh, on a new stream or the same. Raises ConfigError if it is unsuitable."""
        if info.headset_commands:
            self.decoder = HeadsetCommandDecoder(info, now_s)
            self.pilot = Pilot.for_headset_commands(self.decoder.classes, self.settings)
        else:
            seen = self.decoder.samples_seen if self.decoder else 0
            self.decoder = EegDecoder(info, self.model, self.settings.signal, now_s, seen)
            self.pilot = Pilot.for_model(self.model, self.settings) if self.model else None
        self.info = info
        self.reading = None
        self.signal_trouble = SETTLING
        self._read_s = self._polled_s = now_s

    def set_trouble(self, origin: str, reason: str | None) -> None:
        """Trouble that only the caller can see, such as the car's. None withdraws it."""
        if reason:
            self._outside[origin] = reason
        else:
            self._outside.pop(origin, None)

    @property
    def unfit(self) -> str | None:
        """Why whatever is decoding has not proved itself on this person."""
        if self.info and self.info.headset_commands:
            return "the headset's own commands are not validated by bci"
        if self._model_flaw:
            return f"the model is not fit: {self._model_flaw}"
        if self.model and self.model.card.simulated and self.info and not self.info.simulated:
            return "the model is not fit: it was trained on simulated EEG"
        return None

    @property
    def speed_cap(self) -> float:
        capped = self.unfit and self.settings.safety.allow_unfit_model
        return self.settings.safety.unfit_speed if capped else 1.0

    def push(self, delivery: Chunk | HeadsetCommand, now_s: float | None = None) -> list[Decision]:
        return [self.decide(analyse(), now_s) for analyse in self.accept(delivery, now_s)]

    def accept(self, delivery: Chunk | HeadsetCommand, now_s: float | None) -> list[Analysis]:
        if self.decoder is None:
            raise ConfigError("Samples came before any stream", "Call `connect` first.")
        if now_s is not None and now_s - self.decoder.arrival.last_s > SILENT_S:
            self.poll(now_s)  # a paused process has had no chance to notice the silence
        self.contact_percent = delivery.contact_percent
        if delivery.battery_percent is not None:
            self.battery_percent = delivery.battery_percent
        analyses = self.decoder.accept(delivery, now_s)
        if analyses and now_s is not None:
            self._undecided_since_s = now_s
        return analyses

    def decide(self, reading: Reading, now_s: float | None = None) -> Decision:
        """The only way to a move. `now_s` is the time after the analysis, however long it took."""
        self.reading = reading
        self._undecided_since_s = math.inf
        self._read_s = reading.t_s if now_s is None else now_s
        self.signal_trouble = self._judge(reading, now_s)
        rested = False
        if self.pilot and self.signal_trouble:
            self.pilot.forget()
        elif self.pilot and reading.probabilities is not None:
            rested = self.pilot.vote_on(reading.probabilities)
        self._observe(self._read_s, rested=rested)
        if self.gate.state is not State.ARMED or self.pilot is None:
            return self._standstill()
        order = self.pilot.steer(may_start=reading.probabilities is not None)
        wheels = wheel_speeds(order, self.settings.steering, self.speed_cap)
        pilot = self.pilot
        return Decision(reading.t_s, State.ARMED, "", pilot.intent, order, wheels, pilot.offer)

    def discard(self) -> None:
        """In place of `decide`, for an analysis that came back after a new `connect`."""
        self._undecided_since_s = math.inf

    def poll(self, now_s: float) -> Decision | None:
        """Let time pass without samples. Gives a decision, never a move, unless all is well."""
        if self.decoder and now_s - self.decoder.arrival.last_s > SILENT_S:
            self.signal_trouble = self._why_silent(now_s)
            if not self.gate.trouble:
                # It began with the silence, however long this process slept before noticing.
                self._observe(self.decoder.arrival.last_s + SILENT_S)
        elif self.decoder and now_s - self._read_s > SILENT_S + MAX_AGE_S:
            self.signal_trouble = self.signal_trouble or "no decision is being made"
        if self.pilot and self.signal_trouble:
            self.pilot.forget()
        self._polled_s = now_s
        self._observe(now_s)
        return None if self.gate.state is State.ARMED else self._standstill()

    def operate(self, event: Event, cause: str, now_s: float) -> Decision | None:
        """An operator's arm, disarm, stop or reset; otherwise like `poll`."""
        self.poll(now_s)
        before = self.gate.state
        self.gate.operate(event, cause)
        if self.pilot and self.gate.state is not before:
            self.pilot.forget()
        return self.poll(now_s)

    def needs_reconnection(self, now_s: float) -> bool:
        """A stream that stays silent or behind is cured only by emptying every buffer."""
        if self.decoder is None:
            return False
        arrival = self.decoder.arrival
        return now_s - (arrival.last_s if arrival.wrong_rate else arrival.last_prompt_s) > GIVE_UP_S

    def is_hung(self, now_s: float) -> bool:
        """Samples were accepted, and their analysis has not come back."""
        return now_s - self._undecided_since_s > SILENT_S

    def _why_silent(self, now_s: float) -> str:
        if now_s - self._polled_s > SILENT_S:
            return PAUSED
        return "inference has hung" if self.is_hung(now_s) else "the headset is silent"

    def _judge(self, reading: Reading, now_s: float | None) -> str | None:
        if self.decoder is None:
            return self.signal_trouble
        arrival = self.decoder.arrival
        if now_s is not None and arrival.wrong_rate:
            return arrival.trouble
        if now_s is not None and now_s - (reading.sampled_s or now_s) > MAX_AGE_S:
            return "the samples are stale"
        contact = poor_contact(self.contact_percent, self.settings.signal)
        return contact or reading.trouble or (None if now_s is None else arrival.trouble)

    def _trouble(self) -> str | None:
        troubles = [*self._outside.values(), self.signal_trouble]
        if self.decoder and self.pilot is None:
            troubles.append(NO_MODEL)
        if self._real_car and self.unfit and not self.settings.safety.allow_unfit_model:
            troubles.insert(0, f"{self.unfit}; calibrate again, or set safety.allow_unfit_model")
        return "; ".join(filter(None, troubles)) or None

    def _observe(self, now_s: float, *, rested: bool = False) -> None:
        before, was_troubled = self.gate.state, self.gate.trouble
        trouble = self._trouble()
        self.gate.observe(trouble, now_s, rested=rested and not was_troubled)
        armed_now = before is State.DISARMED and self.gate.state is State.ARMED
        # Nothing that was voted before arming, or during a hold's trouble, counts afterwards.
        if self.pilot and (armed_now or (trouble and self.gate.state is State.HOLDING)):
            self.pilot.forget()

    def _standstill(self) -> Decision:
        if self.pilot:
            self.pilot.halt()
        t_s = self.reading.t_s if self.reading else 0.0
        return Decision(
            t_s, self.gate.state, self.gate.reason, self.pilot.intent if self.pilot else REST
        )
