"""From recordings with flashes to a model and its verdict."""

from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import get_args

import numpy as np
from scipy.special import softmax

from bci_daemon.config.schema import VoteKind, VoteSettings
from bci_daemon.errors import UserError
from bci_daemon.pipeline.decoding.card import Card, Figures, FlashSpec, HeldOut, VoteSpec
from bci_daemon.pipeline.signal.levels import calibration_levels
from bci_daemon.recordings.recording import Recording
from bci_daemon.stream import Floats
from bci_daemon.training.advice import other_paradigms, person_of, to_sit
from bci_daemon.training.export import check_parity, for_parity, with_card
from bci_daemon.training.flashing.blocks import CLASSES, Blocks, Evidence
from bci_daemon.training.flashing.method import FlashMethod
from bci_daemon.training.methods.base import Task
from bci_daemon.training.methods.graph import Graph
from bci_daemon.training.methods.registry import name_of
from bci_daemon.training.options import AUTO, MethodChoice, Progress, TrainOptions, part_of
from bci_daemon.training.result import Advice, TrainingResult
from bci_daemon.training.task import shared_signal
from bci_daemon.training.thresholds import operating_points, untried_vote
from bci_daemon.training.validation.splits import Splitter
from bci_daemon.training.validation.statistics import confusion
from bci_daemon.training.verdict import chance_flaw, held_out_of

_NO_REST = (
    "No block is of rest, so unattended keys stand in for it, and the unwanted moves of someone "
    "who ignores the screen were not measured."
)


def train_on_flashes(
    recordings: Sequence[Recording], path: Path, options: TrainOptions, progress: Progress
) -> tuple[TrainingResult, bytes]:
    given = {"only": options.only, "switch": options.switch, "scheme": options.scheme}
    for flag, value in (given | {"clean": options.clean, "flicker": options.flicker_hz}).items():
        if value:
            raise UserError(f"--{flag} means nothing where keys flash", "Leave it out.")
    task, warnings = shared_signal(recordings, str(options.paradigm))
    name = method_name(options.method, task)
    progress("filtering", 0)
    blocks = Blocks(recordings, task, options.words, options.signal)
    splitter = Splitter(blocks.interleaved_folds())
    scores = blocks.held_out(name, splitter, part_of(progress, 0.2, 0.5))
    evidence = blocks.evidence(scores)
    progress("setting thresholds", 0.5)
    card = _card(blocks, name, scores, evidence, options)
    progress("writing the model", 0.9)
    card, content = export(blocks.fit(name), evidence, card, blocks.windows)
    warnings += blocks.warnings + [_NO_REST] * (0 not in blocks.labels)
    advice = () if card.fit else tuple(_advice(card, person_of(recordings)))
    assert card.held_out
    return TrainingResult(path, card, card.held_out, tuple(warnings), advice), content


def method_name(choice: MethodChoice | None, task: Task) -> str:
    """The default adds up the others, so it is also what `auto` gives."""
    known = task.definition.methods
    name = known[0] if choice in (None, AUTO) else name_of(choice)
    if name not in known:
        raise UserError(
            f"The method {name} does not read responses to flashes",
            f"Choose from {', '.join(known)}.",
        )
    return name


def _card(
    blocks: Blocks, name: str, scores: Floats, evidence: Evidence, options: TrainOptions
) -> Card:
    blank = Card(
        paradigm=blocks.task.paradigm,
        method=name,
        signal=blocks.spec,
        levels=calibration_levels(reading.quality for reading in blocks.readings),
        flashes=FlashSpec(interval_s=min(max(blocks.interval_s, 0.05), 2.0)),
        classes=CLASSES,
        commands=CLASSES,
        simulated=any(trial.recording.simulated for trial in blocks.trials),
        vote=untried_vote(),
    )
    log_odds = evidence.log_odds(scores)
    decoded = blocks.decoded(log_odds)
    points = {kind: operating_points(blank, decoded, kind) for kind in get_args(VoteKind)}
    vote = VoteSpec(kind=options.vote, unwanted_per_min=options.budget_per_min, points=points)
    p_value = blocks.p_value(scores)
    held_out = _held_out(blocks, log_odds, p_value, vote.choose(VoteSettings())[2].figures)
    flaw = chance_flaw(held_out)
    return blank.model_copy(update={"vote": vote, "held_out": held_out, "flaw": flaw})


def _held_out(blocks: Blocks, log_odds: Floats, p_value: float, figures: Figures) -> HeldOut:
    """One prediction for each block: the key with the most evidence, or rest if none has any."""
    seen = np.unique(blocks.block[blocks.in_block])
    labels, predicted = blocks.labels[seen], blocks.totals(log_odds)[seen].argmax(axis=1)
    counts, choices = confusion(labels, predicted, len(CLASSES)), len({*labels, *blocks.key})
    return held_out_of("whole blocks held out", counts, choices, p_value, figures)


def graph_of(method: FlashMethod, evidence: Evidence) -> tuple[Graph, str]:
    """From a window to the probabilities of unattended and attended."""
    graph = Graph()
    score = graph.op("Sub", method.to_graph(graph, "window"), np.float32(evidence.midpoint))
    limits = np.float32(-evidence.most), np.float32(evidence.most)
    log_odds = graph.op("Clip", graph.op("Mul", score, np.float32(evidence.gain)), *limits)
    return graph, graph.op("Softmax", graph.op("Mul", log_odds, np.array([0, 1], "f4")), axis=1)


def export(
    method: FlashMethod, evidence: Evidence, card: Card, windows: Floats
) -> tuple[Card, bytes]:
    graph, output = graph_of(method, evidence)
    whole = graph.finish({"window": (1, *windows.shape[1:])}, {"probabilities": output})
    card, content = with_card(whole, card)
    windows = windows[for_parity(len(windows))]
    expected = softmax(evidence.log_odds(method.scores(windows))[:, None] * [0, 1], axis=1)
    check_parity(content, windows, expected, card)
    return card, content


def _advice(card: Card, person: str) -> Iterator[Advice]:
    yield to_sit(
        "Sit again in a dim room, looking straight at the named key and counting its flashes. "
        "The electrodes at the back of the head matter most. Sittings add up.",
        card.paradigm,
        person,
    )
    yield from other_paradigms(card, person)
