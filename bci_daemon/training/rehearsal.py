"""Drives the real pipeline on held-out probabilities, to see what each threshold would do."""

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import groupby

import numpy as np

from bci_daemon.config.schema import Settings
from bci_daemon.config.vote import MOST_UNWANTED_PER_MIN, VoteKind
from bci_daemon.pipeline.blocks import DECISIONS_PER_S
from bci_daemon.pipeline.card import Card, OperatingPoint, VoteSpec
from bci_daemon.pipeline.decoders import Reading
from bci_daemon.pipeline.drift import Recentring
from bci_daemon.pipeline.model import Model
from bci_daemon.pipeline.pipeline import Pipeline
from bci_daemon.stream import Floats, Ints, StreamInfo
from bci_daemon.training.examples import Examples
from bci_daemon.training.scoring import Cue, Score
from bci_daemon.vocabulary import MOVES, SELECT, STOP

# Thresholds from strict to loose, each with the unwanted moves that are expected beyond those seen.
_LADDERS: dict[VoteKind, list[tuple[float, float]]] = {
    "evidence": [(t, 2 * math.exp(-t)) for t in np.geomspace(8, 0.2, 30).round(3).tolist()],
    "majority": [
        (round(1 / (1 + math.exp(-t)), 5), 2 * math.exp(-t))
        for t in (9, 7, 5.5, 4.5, 3.7, 3, 2.5, 2, 1.6, 1.3, 1, 0.75, 0.5, 0.25, 0, -0.3, -0.6)
    ],
}


def untried_vote(kind: VoteKind = "evidence", threshold: float = 1.0) -> VoteSpec:
    """One threshold, for a card that has no results yet."""
    point = OperatingPoint(threshold=threshold, expected_per_min=0, figures=Score().figures())
    return VoteSpec(kind=kind, unwanted_per_min=1, points=dict.fromkeys(_LADDERS, (point,)))


@dataclass(frozen=True)
class Run:
    """One recording, as the pipeline would have read it."""

    readings: list[Reading]
    cues: list[Cue]


class _Understudy(Model):
    """Has a card but no graph: the probabilities are known already."""

    def __init__(self, card: Card) -> None:
        self.card, self.name = card, "the model in training"

    def start(self) -> Callable[[Floats], Floats]:
        return np.asarray


def make_runs(card: Card, examples: Examples, labels: Ints, probabilities: Floats) -> list[Run]:
    """Trials with a negative label, and the time that goes with them, are cut out."""
    windows = examples.windows
    cues: dict[int, list[Cue]] = {}
    for trial, label in zip(examples.trials, labels, strict=True):
        if label > 0:
            cues.setdefault(trial.recording, []).append(
                (trial.onset_s, trial.end_s, card.commands[label])
            )
    runs = []
    kept = np.flatnonzero(labels[examples.owner] >= 0).tolist()
    for recording, rows in groupby(kept, windows.recording.__getitem__):
        adjust = Recentring(card.drift, 0).apply if card.drift else np.asarray
        readings = []
        for row in rows:
            reading = windows.readings[row]
            if reading.t_s <= 0:  # a take's lead-in stands for the rest before it
                reading = Reading(reading.t_s, None, probabilities=np.eye(len(card.classes))[0])
            elif windows.usable[row]:
                reading = replace(reading, probabilities=adjust(probabilities[row]))
            readings.append(reading)
        runs.append(Run(readings, cues.get(recording, [])))
    return runs


def rehearse(card: Card, runs: Sequence[Run], kind: VoteKind, threshold: float) -> Score:
    model = _Understudy(card.model_copy(update={"vote": untried_vote(kind, threshold)}))
    info = StreamInfo("calibration", card.signal.rate_hz, card.signal.channels)
    score = Score()
    for run in runs:
        pipeline = Pipeline.for_replay(model, Settings(), info)
        changes = [*_changes(pipeline, run.readings, card), (run.readings[-1].t_s, STOP)]
        score.add(changes, run.cues, sum(r.t_s > 0 for r in run.readings) / DECISIONS_PER_S)
    return score


def _changes(
    pipeline: Pipeline, readings: Sequence[Reading], card: Card
) -> Iterator[tuple[float, str]]:
    """What the car was told. `select` is no order, so for that it is what the vote said."""
    is_switch = not set(card.commands) & set(MOVES)
    last = STOP
    for reading in readings:
        decision = pipeline.decide(reading)
        now = decision.intent if is_switch or decision.intent == SELECT else decision.command
        if now != last:
            yield reading.t_s, now
        last = now


def operating_points(
    card: Card, runs: Sequence[Run], kind: VoteKind, most_per_min: float = MOST_UNWANTED_PER_MIN
) -> tuple[OperatingPoint, ...]:
    """Down the ladder until the unwanted moves exceed `most_per_min`.

    Only unwanted moves decide which point meets a budget. Hits have no say, so that those reported
    are not the best of many tries.
    """
    points: list[OperatingPoint] = []
    expected_per_min = 0.0
    for threshold, unseen in _LADDERS[kind]:
        score = rehearse(card, runs, kind, threshold)
        expected_per_min = max(expected_per_min, 60 * (score.unwanted + unseen) / score.seconds)
        if points and expected_per_min > most_per_min:
            break
        points.append(
            OperatingPoint(
                threshold=threshold,
                expected_per_min=round(expected_per_min, 4),
                figures=score.figures(),
            )
        )
    return tuple(points)
