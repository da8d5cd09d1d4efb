"""The one object that replay, evaluation and the daemon all run."""

import math
from collections.abc import Iterable
from dataclasses import dataclass, field

from bci_daemon.config.schema import Settings
from bci_daemon.errors import ConfigError, UserError
from bci_daemon.pipeline.control.assistance import STILL, Wheels
from bci_daemon.pipeline.control.gate import Event, Gate, Origin, Permission, State
from bci_daemon.pipeline.control.menu import WAKE, Menu
from bci_daemon.pipeline.control.pilot import Pilot
from bci_daemon.pipeline.control.vote import Outcome
from bci_daemon.pipeline.decoding.decoders import (
    Analysis,
    EegDecoder,
    HeadsetCommandDecoder,
    Reading,
)
from bci_daemon.pipeline.decoding.flashes import DARK_SCREEN
from bci_daemon.pipeline.decoding.model import Model
from bci_daemon.pipeline.signal.arrival import MAX_AGE_S, SILENT_S
from bci_daemon.reasons import Kind, Reason
from bci_daemon.stream import Chunk, Flash, HeadsetCommand, Ranges, StreamInfo
from bci_daemon.vocabulary import REST, STOP

GIVE_UP_S = 3.0  # on a stream that stays silent or behind


@dataclass(frozen=True, slots=True)
class Decision:
    t_s: float  # on the samples' clock
    gate: State
    reason: str  # why the car may not move; empty when it may
    intent: str = REST  # the word that the vote hears, armed or not; rest also while undecided
    command: str = STOP  # a move, or stop
    wheels: tuple[float, float] = (0.0, 0.0)
    offer: str | None = None  # what a switch would select
    reason_kind: str = ""  # the key of a reasons.Kind; empty when `reason` is
    parked: bool = False
    menu: Menu = field(default_factory=Menu)
    chosen: str | None = None  # the menu's item, in the one decision that chose it


def _check_shape(chunk: Chunk, n_channels: int) -> None:
    """Samples with rows and columns swapped would otherwise be read without complaint."""
    shape = getattr(chunk.samples_uv, "shape", None)
    if shape is None or shape[:-1] != (n_channels,):
        found = "are no array" if shape is None else f"have the shape {shape}"
        raise UserError(
            f"The chunk's samples {found}",
            f"Give a NumPy array with one row for each of the stream's {n_channels} channels.",
        )


class Pipeline:
    """Chunks and the time go in, decisions come out.

    `push` is `accept`, each analysis and `decide` in a row; a daemon calls the three itself.
    Offline there is no time to give, and samples are as fresh as they ever were.
    """

    def __init__(
        self,
        model: Model | None,
        settings: Settings,
        *,
        real_car: bool = False,
        permission: Permission = Permission.NOT_GIVEN,
        parked: bool = False,
    ) -> None:
        self.gate = Gate(settings.safety, permission)
        if parked:
            self.gate.park("since before the restart")
        self._ranges: Ranges | None = None
        # Calibration's own model, or none, and the electrodes that it wants judged. From the next
        # `connect` they replace the model in use, and nothing votes or steers.
        self.borrowed: tuple[Model | None, tuple[str, ...]] | None = None
        self._interruptions = 0
        self.info: StreamInfo | None = None
        self.configure(model, settings, real_car=real_car)
        self.disconnect("waiting for the headset")

    @classmethod
    def for_replay(cls, model: Model, settings: Settings, info: StreamInfo) -> "Pipeline":
        """Armed from the start, for any model; trouble holds but never disarms."""
        safety = settings.safety.model_copy(update={"disarm_after_s": None})
        settings = settings.model_copy(update={"safety": safety})
        pipeline = cls(model, settings, permission=Permission.GIVEN)
        pipeline.connect(info)
        return pipeline

    def configure(self, model: Model | None, settings: Settings, *, real_car: bool) -> None:
        """Takes effect with the next `connect`, and keeps the gate's state."""
        Pilot.check_words(model, settings)
        self.model, self.settings, self._real_car = model, settings, real_car
        self.gate.safety = settings.safety
        self.gate.parks = settings.steering.mode == "guided"
        if not self.gate.parks:
            self.gate.wake()
        self._model_flaw = model.why_unfit(settings.vote) if model else None
        self._judge_fitness()

    def disconnect(self, why: str) -> None:
        self.info = None
        self.decoder: EegDecoder | HeadsetCommandDecoder | None = None
        self.pilot: Pilot | None = None
        self.reading: Reading | None = None
        self.battery_percent: float | None = None
        self.contact_percent: float | None = None
        self._analysing_since_s = math.inf
        self._set_signal_trouble(Reason(Kind.NO_HEADSET, why))
        self.gate.set_trouble(Origin.MODEL, None)

    def connect(self, info: StreamInfo, now_s: float = 0.0) -> None:
        """Start afresh, on a new stream or the same. Raises ConfigError if it is unsuitable."""
        if info.headset_commands:
            self.decoder = HeadsetCommandDecoder(info, self.settings.signal, now_s)
        else:
            seen = self.decoder.samples_seen if self.decoder else 0
            model, electrodes = self.borrowed or (self.model, ())
            self.decoder = EegDecoder(info, model, self.settings.signal, now_s, seen, electrodes)
        self.info = info
        self.pilot = self._make_pilot()
        self.reading = None
        self._read_s = self._polled_s = now_s
        self._set_signal_trouble(Reason(Kind.SETTLING))
        self.gate.set_trouble(Origin.MODEL, None if self.pilot else Reason(Kind.NO_MODEL))
        self._judge_fitness()

    def set_trouble(self, origin: Origin, trouble: Reason | None) -> None:
        """Trouble that only the caller can see, such as the car's. None withdraws it."""
        self.gate.set_trouble(origin, trouble)

    def set_can_store_stop(self, able: bool) -> None:
        """While a stop would not outlast a restart, the gate does not arm by itself."""
        self.gate.can_store_stop = able

    def sense(self, ranges: Ranges | None) -> None:
        """What the car's sonars hear, before each `push`. None is a car without any."""
        self._ranges = ranges or Ranges()

    def flashed(self, flashes: Iterable[Flash]) -> None:
        """When keys lit up. One that is told after the samples of its response is no evidence."""
        if isinstance(self.decoder, EegDecoder):
            self.decoder.flashed(flashes)

    def sample_time_s(self, at_s: float) -> float | None:
        """A time on the caller's clock, on the samples'. None until samples flow, and at a gap."""
        return self.decoder.sample_time_s(at_s) if isinstance(self.decoder, EegDecoder) else None

    @property
    def reason(self) -> Reason | None:
        """Why the car does not follow the vote."""
        return self.gate.reason or (self.pilot.refusal if self.pilot else None)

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
        if isinstance(delivery, Chunk) and self.info:
            _check_shape(delivery, len(self.info.channels))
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
            self._analysing_since_s = now_s
        return analyses

    def decide(self, reading: Reading, now_s: float | None = None) -> Decision:
        """The only way to a move. `now_s` is the time after the analysis, however long it took."""
        self.reading = reading
        self._analysing_since_s = math.inf
        self._read_s = reading.t_s if now_s is None else now_s
        self._set_signal_trouble(self._judge(reading, now_s))
        self._advance(self._read_s)
        gate, pilot = self.gate, self.pilot
        if pilot is None:
            return self._decision()
        if not self.signal_trouble:
            pilot.vote_on(reading.probabilities)
            if pilot.result.outcome is Outcome.REST:
                gate.note_rest()
        guide = pilot.guide
        if guide and self._ranges:
            guide.assistance.sense(self._ranges)
        self._ranges = None  # a report is heard once, so that sonars which fall silent grow stale
        command, wheels = pilot.steer(gate.scope, listening=gate.listens)
        if guide and guide.wants_parking:
            gate.park(guide.wants_parking)
        elif guide and guide.chosen == WAKE:
            gate.wake()
        return self._decision(command, wheels, guide.chosen if guide else None)

    def discard(self) -> None:
        """In place of `decide`, for an analysis that came back after a new `connect`."""
        self._analysing_since_s = math.inf

    def poll(self, now_s: float) -> Decision | None:
        """Let time pass without samples. Gives a decision, never a move, unless all is well."""
        if self.decoder and now_s - self.decoder.arrival.last_s > SILENT_S:
            began_now = not self.gate.trouble
            self._set_signal_trouble(Reason(self._why_silent(now_s)))
            if began_now:  # with the silence, however long this process slept before noticing
                self._advance(self.decoder.arrival.last_s + SILENT_S)
        elif self.decoder and now_s - self._read_s > SILENT_S + MAX_AGE_S:
            self._set_signal_trouble(self.signal_trouble or Reason(Kind.TRICKLING))
        self._polled_s = now_s
        self._advance(now_s)
        return self._decision() if self.gate.reason else None

    def operate(self, event: Event, cause: str, now_s: float) -> Decision | None:
        """A helper's arm, disarm, stop or reset; otherwise like `poll`."""
        self.poll(now_s)
        self.gate.operate(event, cause)
        return self.poll(now_s)

    def end_move(self, cause: str, now_s: float) -> Decision | None:
        """Stop the car until the person has rested; otherwise like `poll`."""
        self.gate.demand_rest(cause)
        return self.poll(now_s)

    def needs_reconnection(self, now_s: float) -> bool:
        """A stream that stays silent or behind is cured only by emptying every buffer."""
        if self.decoder is None:
            return False
        arrival = self.decoder.arrival
        return now_s - (arrival.last_s if arrival.wrong_rate else arrival.last_prompt_s) > GIVE_UP_S

    def is_hung(self, now_s: float) -> bool:
        """Samples were accepted, and their analysis has not come back."""
        return now_s - self._analysing_since_s > SILENT_S

    def _make_pilot(self) -> Pilot | None:
        if isinstance(self.decoder, HeadsetCommandDecoder):
            return Pilot.for_headset_commands(self.decoder.classes, self.settings, self.speed_cap)
        if self.model is None or self.borrowed:
            return None
        return Pilot.for_model(self.model, self.settings, self.speed_cap)

    def _why_silent(self, now_s: float) -> Kind:
        if now_s - self._polled_s > SILENT_S:
            return Kind.PAUSED
        return Kind.INFERENCE_HUNG if self.is_hung(now_s) else Kind.SILENT

    def _judge(self, reading: Reading, now_s: float | None) -> Reason | None:
        if self.decoder is None:
            return self.signal_trouble
        arrival = self.decoder.arrival
        if now_s is not None and arrival.wrong_rate:
            return arrival.trouble
        if now_s is not None and now_s - (reading.sampled_s or now_s) > MAX_AGE_S:
            return Reason(Kind.STALE)
        trouble = reading.trouble
        # The keys flash only once a helper has armed, so a dark screen must not refuse arming.
        if trouble and trouble.kind in DARK_SCREEN and self.gate.permission is not Permission.GIVEN:
            trouble = None
        return trouble or (None if now_s is None else arrival.trouble)

    def _judge_fitness(self) -> None:
        unfit = (
            self.unfit if self._real_car and not self.settings.safety.allow_unfit_model else None
        )
        self.gate.set_trouble(Origin.FITNESS, Reason(Kind.UNFIT_MODEL, unfit) if unfit else None)

    def _set_signal_trouble(self, trouble: Reason | None) -> None:
        self.signal_trouble = trouble
        self.gate.set_trouble(Origin.SIGNAL, trouble)

    def _advance(self, now_s: float) -> None:
        """The one place where a vote is forgotten: none outlives an interruption or bad signal."""
        self.gate.advance(now_s)
        if self.pilot and (self.signal_trouble or self.gate.interruptions != self._interruptions):
            self.pilot.forget()
        self._interruptions = self.gate.interruptions

    def _decision(
        self, command: str = STOP, wheels: Wheels = STILL, chosen: str | None = None
    ) -> Decision:
        """Every decision is made here, and here the gate has the last word."""
        gate, pilot, reason = self.gate, self.pilot, self.reason
        if gate.reason:
            command, wheels = STOP, STILL
        menu = pilot.guide.menu() if pilot and pilot.guide else Menu()
        return Decision(
            t_s=self.reading.t_s if self.reading else 0.0,
            gate=gate.state,
            reason=str(reason or ""),
            reason_kind=reason.kind.key if reason else "",
            intent=pilot.intent if pilot else REST,
            command=command,
            wheels=wheels,
            offer=menu.offer or (pilot.offer if pilot and gate.accepts_votes else None),
            parked=gate.parked is not None,
            menu=menu,
            chosen=chosen,
        )
