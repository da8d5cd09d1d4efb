"""A recording through the armed pipeline, at full speed."""

import math
from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from typing import Any

from bci_daemon.config.schema import Settings
from bci_daemon.pipeline.decoding.card import Card
from bci_daemon.pipeline.decoding.model import Model
from bci_daemon.pipeline.decoding.scoring import Score
from bci_daemon.pipeline.pipeline import Decision, Pipeline
from bci_daemon.recordings.recording import Recording
from bci_daemon.stream import Chunk
from bci_daemon.training.result import describe
from bci_daemon.training.validation.trials import find_cues, key_cues
from bci_daemon.vocabulary import REST, SELECT, STOP

Line = dict[str, Any]

_CHUNK_SAMPLES = 1024
_SWAPPED_P = 0.01


def chunks(recording: Recording) -> Iterator[Chunk]:
    """The samples alone: nothing that decides ever sees a cue."""
    for start, stop in recording.stretches():
        for at in range(start, stop, _CHUNK_SAMPLES):
            samples_uv = recording.samples_uv[:, at : min(at + _CHUNK_SAMPLES, stop)]
            yield Chunk(samples_uv, after_gap=0 < start == at)


def replay_recording(recording: Recording, model: Model, settings: Settings) -> Iterator[Decision]:
    pipeline = Pipeline.for_replay(model, settings, recording.info)
    pipeline.flashed(recording.flashes)
    for chunk in chunks(recording):
        yield from pipeline.push(chunk)


def changes(decisions: Iterable[Decision]) -> Iterator[Line]:
    """A line whenever the gate, its reason, the vote or the car's command changes."""
    gate, reason, intent, command = None, "", REST, STOP
    for decision in decisions:
        t = round(decision.t_s, 3)
        if (decision.gate, decision.reason) != (gate, reason):
            why = {"reason": decision.reason, "reason_kind": decision.reason_kind}
            yield {"t": t, "gate": str(decision.gate), **why}
        if decision.intent != intent:
            yield {"t": t, "intent": decision.intent}
        if decision.command != command:
            yield {"t": t, "command": decision.command}
        gate, reason = decision.gate, decision.reason
        intent, command = decision.intent, decision.command


def time_held(lines: Sequence[Line], duration_s: float) -> Iterator[str]:
    """For each kind of reason, how long it kept the car still; the longest first."""
    gates = [line for line in lines if "gate" in line]
    held_s: dict[str, Counter[str]] = {}
    for line, next_line in zip(gates, [*gates[1:], {"t": duration_s}], strict=False):
        if line["reason"]:
            by_wording = held_s.setdefault(line["reason_kind"], Counter())
            by_wording[line["reason"]] += next_line["t"] - line["t"]
    for by_wording in sorted(held_s.values(), key=lambda seconds: -seconds.total()):
        seconds, reason = by_wording.total(), by_wording.most_common(1)[0][0]
        yield f"Held for {seconds:.1f} s ({100 * seconds / duration_s:.1f} %): {reason}"


def add_to_score(score: Score, lines: Iterable[Line], recording: Recording, card: Card) -> None:
    """What the car was told counts; for a switch or flashing keys, what the vote decided."""
    key = "intent" if card.is_switch or card.flashes else "command"
    meanings = dict(zip(card.classes, card.commands, strict=True))
    cues = [
        (cue.onset_s, cue.onset_s + cue.duration_s, meanings.get(cue.label, cue.label))
        for cue in (key_cues if card.flashes else find_cues)(recording, meanings)
    ]
    if card.is_switch:
        cues = [(on_s, end_s, SELECT) for on_s, end_s, command in cues if command != REST]
    moves = [(line["t"], line[key]) for line in lines if key in line]
    score.add(moves, cues, recording.duration_s, keys=card.flashes is not None)


def summary(lines: Sequence[Line], recording: Recording, card: Card) -> Iterator[str]:
    """How the replay compares with the recording's cues, if it has any."""
    score = Score()
    add_to_score(score, lines, recording, card)
    if not score.cues:
        return
    yield f"Against the recording's {score.cues} cues, the model {describe(score.figures())}."
    hits, tries = len(score.latencies_s), len(score.latencies_s) + score.wrong
    luck = 1 / max(2, len(card.classes) - 1)
    as_few = sum(math.comb(tries, k) * luck**k * (1 - luck) ** (tries - k) for k in range(hits + 1))
    if as_few < _SWAPPED_P:
        yield "warning: that is far below chance. Labels may be swapped, here or in training."
