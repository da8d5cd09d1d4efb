"""All that the daemon knows at one moment. Whatever shows or follows the daemon reads this."""

import math
from dataclasses import asdict, dataclass
from typing import Any

from bci_daemon.car.base import CarStatus
from bci_daemon.pipeline.control.gate import State
from bci_daemon.pipeline.decoding.model import Model
from bci_daemon.pipeline.pipeline import Decision, Pipeline
from bci_daemon.pipeline.signal.quality import Quality
from bci_daemon.reasons import Reason
from bci_daemon.service.calls import Call
from bci_daemon.stream import StreamInfo


@dataclass(frozen=True, slots=True)
class HeadsetState:
    device: str | None
    info: StreamInfo | None  # None while it is not connected
    trouble: Reason | None  # of the signal alone, whatever else keeps the car still
    channels: tuple[str, ...]  # those that are judged: the model's, or all without a model
    quality: Quality
    lost_samples: int
    battery_percent: float | None
    contact_percent: float | None

    @classmethod
    def of(cls, pipeline: Pipeline) -> "HeadsetState":
        decoder, reading = pipeline.decoder, pipeline.reading
        return cls(
            device=pipeline.settings.source.device,
            info=pipeline.info,
            trouble=pipeline.signal_trouble,
            channels=decoder.channels if decoder else (),
            quality=reading.quality if reading else Quality({}),
            lost_samples=decoder.lost_samples if decoder else 0,
            battery_percent=_finite(pipeline.battery_percent),
            contact_percent=_finite(pipeline.contact_percent),
        )

    def as_json(self) -> dict[str, Any]:
        always = {
            "device": self.device,
            "connected": self.info is not None,
            "trouble": str(self.trouble) if self.trouble else None,
            "trouble_kind": self.trouble.kind.key if self.trouble else None,
        }
        if self.info is None:
            return always
        return always | {
            "name": self.info.name,
            "simulated": self.info.simulated,
            "rate_hz": self.info.rate_hz,
            "channels": list(self.channels),
            "faults": self.quality.faults,
            "advice": self.quality.advice,
            "lost_samples": self.lost_samples,
            "battery_percent": self.battery_percent,
            "contact_percent": self.contact_percent,
        }


@dataclass(frozen=True, slots=True)
class CarState:
    device: str
    connected: bool
    status: CarStatus

    def as_json(self) -> dict[str, Any]:
        return {
            "device": self.device,
            "connected": self.connected,
            "firmware": self.status.firmware,
            "obstacle": self.status.obstacle,
            "faulty_sonars": self.status.faulty_sonars,
        }


@dataclass(frozen=True, slots=True)
class VoteState:
    """Each of these is by the model's word, and empty while there is nothing to say."""

    meanings: dict[str, str]  # the command that each word gives, or rest
    probabilities: dict[str, float]  # the model's newest output
    evidence: dict[str, float]  # how near each word is to winning, from 0 to 1

    @classmethod
    def of(cls, pipeline: Pipeline) -> "VoteState":
        pilot, reading = pipeline.pilot, pipeline.reading
        if pilot is None:
            return cls({}, {}, {})
        given = reading.probabilities if reading else None
        newest = [] if given is None else given.tolist()
        return cls(
            dict(zip(pilot.classes, pilot.commands, strict=True)),
            {word: round(p, 3) for word, p in zip(pilot.classes, newest, strict=False)},
            {word: round(p, 3) for word, p in zip(pilot.classes, pilot.progress(), strict=False)},
        )


@dataclass(frozen=True, slots=True)
class Snapshot:
    decision: Decision  # the newest: the gate's state, the vote, the command, the menu
    reason: Reason | None  # why the car does not follow the vote
    vote: VoteState
    headset: HeadsetState
    car: CarState
    person: str | None  # who drives
    model: Model | None
    unfit: str | None  # why whatever is decoding has not proved itself on this person
    call: Call | None  # for help, until a helper answers
    warnings: tuple[str, ...]  # what a helper should know, though it does not stop the car

    @property
    def is_armed(self) -> bool:
        """Also while it is holding or parked, since it can then move again without a helper."""
        return self.decision.gate in (State.ARMED, State.HOLDING)

    def as_json(self) -> dict[str, Any]:
        """What `bci status --json` prints."""
        decision, reason = self.decision, self.reason
        return {
            "gate": str(decision.gate),
            "reason": str(reason or ""),
            "reason_kind": reason.kind.key if reason else "",
            "cure": reason.kind.cure if reason else "",
            "intent": decision.intent,
            "command": decision.command,
            "offer": decision.offer,
            "parked": decision.parked,
            "menu": [asdict(item) for item in decision.menu.items],
            "call": asdict(self.call) if self.call else None,
            "probabilities": self.vote.probabilities,
            "warnings": list(self.warnings),
            "headset": self.headset.as_json(),
            "car": self.car.as_json(),
            "person": self.person,
            "model": self._model_json(),
        }

    def _model_json(self) -> dict[str, Any] | None:
        if self.model is None:
            return None
        return {
            "path": self.model.name,
            "paradigm": str(self.model.card.paradigm),
            "words": list(self.model.card.classes),
            "fit": self.unfit is None,
        }


def _finite(figure: float | None) -> float | None:
    """A headset may send NaN, which JSON cannot hold."""
    return figure if figure is not None and math.isfinite(figure) else None
