"""From one connection's deliveries to readings: for EEG, and for a headset's own commands."""

import math
from collections.abc import Callable, Iterable
from dataclasses import dataclass, field, replace
from functools import partial
from itertools import pairwise

import numpy as np

from bci_daemon.config.schema import SignalSettings
from bci_daemon.pipeline.decoding.flashes import Response, Responses, likelihoods, odds_of_attention
from bci_daemon.pipeline.decoding.model import Model
from bci_daemon.pipeline.signal.arrival import MAX_AGE_S, Arrival, Continuity
from bci_daemon.pipeline.signal.blocks import DECISIONS_PER_S, SampleBlock
from bci_daemon.pipeline.signal.front_end import FrontEnd
from bci_daemon.pipeline.signal.quality import SETTLING, ContactCheck, Quality
from bci_daemon.reasons import Kind, Reason
from bci_daemon.stream import Chunk, Flash, Floats, HeadsetCommand, StreamInfo
from bci_daemon.vocabulary import REST


@dataclass(frozen=True, slots=True)
class Reading:
    """All that the signal says for one decision."""

    t_s: float  # on the samples' clock
    sampled_s: float | None  # what its age counts from, on the caller's clock, if there is one
    quality: Quality = field(default_factory=lambda: Quality({}))
    trouble: Reason | None = None
    probabilities: Floats | None = None  # None in trouble, and during a blink


# The arithmetic for one decision. A daemon runs these, in order, where a hang cannot block it.
Analysis = Callable[[], Reading]


class EegDecoder:
    def __init__(
        self,
        info: StreamInfo,
        model: Model | None,
        limits: SignalSettings,
        now_s: float,
        samples_seen: int,
        electrodes: tuple[str, ...] = (),
    ) -> None:
        self._rate_hz = info.rate_hz
        spec = model.card.signal if model else None
        levels = model.levels if model else None
        self._front_end = FrontEnd(
            info, spec, limits, samples_seen, electrodes, guarded=bool(model), levels=levels
        )
        self._contact = ContactCheck(limits)
        self._predict = model.start() if model else None
        self._classes = model.card.classes if model else ()
        self._responses: Responses | None = None
        if model and model.card.flashes:
            keys = [word for word in self._classes if word != REST]
            self._responses = Responses(model.card.signal, keys, self._front_end.lag_s)
        self._delay_s = info.delay_s
        self._continuity = Continuity(info)
        self._refilling_after: Reason | None = SETTLING
        self.channels = self._front_end.channels
        self.arrival = Arrival(info.rate_hz, now_s)

    @property
    def lost_samples(self) -> int:
        return self._continuity.lost_samples

    @property
    def samples_seen(self) -> int:
        return self._front_end.samples_seen

    def sample_time_s(self, at_s: float) -> float | None:
        """Which sample the scalp gave at this time of the caller's clock, once that is known."""
        lead_s = self.arrival.seconds_past_newest(at_s + self._delay_s)
        return None if lead_s is None else self.samples_seen / self._rate_hz + lead_s

    def flashed(self, flashes: Iterable[Flash]) -> None:
        if self._responses:
            self._responses.tell(flashes)

    def accept(self, chunk: Chunk | HeadsetCommand, now_s: float | None) -> list[Analysis]:
        assert isinstance(chunk, Chunk)
        length = chunk.samples_uv.shape[1]
        gaps = self._continuity.gaps(chunk)
        blocks = []
        for start, stop in pairwise(sorted({0, *gaps, length})):
            blocks += self._front_end.cut(chunk.samples_uv[:, start:stop], gaps.get(start))
        contact = self._contact.trouble(chunk.contact_percent, self.samples_seen / self._rate_hz)
        analyse = partial(self._analyse, contact)
        if now_s is None:
            return [partial(analyse, block, None) for block in blocks]
        if gaps:
            self.arrival.restart()
        newest_s = now_s - self.arrival.age_s(length, now_s, chunk.age_s)
        clock_offset_s = newest_s - self._front_end.samples_seen / self._rate_hz
        # Only the last block's order is carried out, so a long chunk is as fresh as that is.
        ends_s = [block.end_s for block in blocks]
        ends_s = [ends_s[-1] if ends_s[-1] - end_s < MAX_AGE_S else end_s for end_s in ends_s]
        pairs = zip(blocks, ends_s, strict=True)
        return [partial(analyse, block, end_s + clock_offset_s) for block, end_s in pairs]

    def _analyse(
        self, contact: Reason | None, block: SampleBlock, sampled_s: float | None
    ) -> Reading:
        reading = self._decode(block, sampled_s)
        return replace(reading, trouble=contact, probabilities=None) if contact else reading

    def _decode(self, block: SampleBlock, sampled_s: float | None) -> Reading:
        judged = self._front_end.step(block)
        reading = partial(Reading, judged.t_s, sampled_s, judged.quality)
        responses = self._responses.step(judged) if self._responses else []
        if self._predict is None:
            return reading(judged.quality.trouble)
        # Trouble stands, under its first name, until the window holds only what came after it.
        if judged.quality.trouble not in (None, SETTLING):
            self._refilling_after = judged.quality.trouble
        no_flashes = self._responses.trouble if self._responses else None
        if judged.window is None:
            return reading(self._refilling_after or no_flashes)
        self._refilling_after = None
        if no_flashes:
            return reading(no_flashes)
        try:
            probabilities = self._infer(judged.window, responses)
        except Exception as error:  # ONNX Runtime's errors share no narrower base
            return reading(Reason(Kind.INFERENCE_FAILED, type(error).__name__))
        if not abs(probabilities.sum() - 1) < 0.01:
            return reading(Reason(Kind.INFERENCE_FAILED, "the model's output is not probabilities"))
        return reading(None, probabilities)

    def _infer(self, window: Floats, responses: list[Response]) -> Floats:
        assert self._predict
        if self._responses is None:
            return self._predict(window)
        odds = [(flash.key, odds_of_attention(self._predict, after)) for flash, after in responses]
        return likelihoods(self._classes, self._responses.keys_on_screen, odds)


class HeadsetCommandDecoder:
    """Dresses a headset maker's guesses as probabilities, so that they meet our vote and gate."""

    channels = ()
    lost_samples = samples_seen = 0

    def __init__(self, info: StreamInfo, limits: SignalSettings, now_s: float) -> None:
        self._contact = ContactCheck(limits)
        self.classes = (REST, *(label for label in info.headset_commands if label != REST))
        self.arrival = Arrival(info.rate_hz, now_s)
        self._rate_hz = info.rate_hz
        self._count = 0
        self._timestamp_s = -math.inf

    def accept(self, guess: Chunk | HeadsetCommand, now_s: float | None) -> list[Analysis]:
        assert isinstance(guess, HeadsetCommand)
        repeated = None if guess.timestamp_s > self._timestamp_s else Reason(Kind.REPEATED)
        contact = self._contact.trouble(guess.contact_percent, self._count / self._rate_hz)
        self._timestamp_s = guess.timestamp_s
        sampled_s = now_s and now_s - self.arrival.age_s(1, now_s, guess.age_s)
        probabilities = np.zeros(len(self.classes))
        known = guess.label in self.classes and 0 <= guess.power <= 1
        probabilities[self.classes.index(guess.label) if known else 0] = guess.power if known else 1
        probabilities[0] += 1 - probabilities.sum()
        # Steering counts decisions, so there are ten a second whatever the headset's rate.
        first, last = (
            int(n * DECISIONS_PER_S / self._rate_hz) for n in (self._count, self._count + 1)
        )
        self._count += 1
        return [
            partial(
                Reading,
                (decision + 1) / DECISIONS_PER_S,
                sampled_s,
                trouble=contact or repeated,
                probabilities=probabilities,
            )
            for decision in range(first, last)
        ]
