"""Compares the methods for flashes. A trial is one flash, and whole blocks are held out."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from scipy.special import softmax

from bci_daemon.errors import UserError
from bci_daemon.recordings.recording import Recording
from bci_daemon.stream import Ints
from bci_daemon.training.compare import Comparison, method_result
from bci_daemon.training.flashing.blocks import WINDOW_S, Blocks
from bci_daemon.training.flashing.train import graph_of, method_name
from bci_daemon.training.options import CompareOptions, Progress, Split, TrainOptions, part_of
from bci_daemon.training.preparation import PreparedTrials
from bci_daemon.training.task import completed, shared_signal
from bci_daemon.training.validation.blocks import describe_design, numbered
from bci_daemon.training.validation.refitting import graph_milliseconds
from bci_daemon.training.validation.splits import DesignSplitter, Splitter
from bci_daemon.training.validation.statistics import PERMUTATIONS, holm
from bci_daemon.training.validation.trials import Trial


class FlashComparison(Comparison):
    @property
    def setting(self) -> str:
        return f"A trial is one flash, and whole blocks are held out. {super().setting}"

    @property
    def advice(self) -> str:
        if self.best.significant:
            return (
                "A key is chosen by several flashes together, far more surely than by one: "
                f"`bci train --method {self.best.method}` measures that."
            )
        return "Check that the flashes' times are those of the screen, and that cues name the keys."


def compare_on_flashes(
    recordings: Sequence[Recording], options: CompareOptions, progress: Progress
) -> FlashComparison:
    if options.clean:
        raise UserError("--clean means nothing where keys flash", "Leave it out.")
    recordings, noted = completed(recordings, TrainOptions(options.paradigm))
    task, warnings = shared_signal(recordings, str(noted.paradigm))
    names = [method_name(choice, task) for choice in options.methods] or task.definition.methods
    progress("Filtering", 0.0)
    blocks = Blocks(recordings, task, noted.words, options.signal)
    by, of_blocks = _split(blocks, options.split and Split(options.split))
    rows = np.flatnonzero(blocks.in_block)
    trials = PreparedTrials(task, flash_trials(blocks), [], {}, [], warnings + blocks.warnings)
    splitter = DesignSplitter(
        replace(describe_design(trials.found), block=np.arange(len(rows))), by
    )
    splitter.part, splitter.scope = (of[blocks.block[rows]] for of in of_blocks)

    probabilities, p_values, costs = {}, [], []
    for done, name in enumerate(names):
        part = part_of(progress, done / len(names), (done + 1) / len(names))
        scores = blocks.held_out(name, Splitter(*of_blocks), part)
        evidence, method = blocks.evidence(scores), blocks.fit(name)
        # The classes are in the alphabet's order: attended, unattended.
        probabilities[name] = softmax(evidence.log_odds(scores[rows])[:, None] * [1, 0], axis=1)
        p_values.append(blocks.p_value(scores))
        shape = (1, *blocks.windows.shape[1:])
        costs.append((*method.cost(), graph_milliseconds(*graph_of(method, evidence), shape)))
    results = [
        method_result(name, splitter, probabilities[name], cost, p_value, PERMUTATIONS, corrected)
        for name, cost, p_value, corrected in zip(
            names, costs, p_values, holm(p_values), strict=True
        )
    ]
    return FlashComparison(trials, splitter, results, probabilities, trials.warnings)


def flash_trials(blocks: Blocks) -> list[Trial]:
    return [
        Trial(recording, flash.t_s, flash.t_s + WINDOW_S, "attended" if seen else "unattended")
        for (recording, flash), seen, inside in zip(
            blocks.flashes, blocks.attended, blocks.in_block, strict=True
        )
        if inside
    ]


def _split(blocks: Blocks, asked: Split | None) -> tuple[Split, tuple[Ints, Ints]]:
    """The strictest split that leaves keys to learn from, with each block's part and scope."""
    recordings = [trial.recording for trial in blocks.trials]
    person = numbered([recording.person for recording in recordings])
    splits = {
        Split.PEOPLE: (person, 0 * person),
        Split.SITTINGS: (numbered([recording.sitting for recording in recordings]), person),
        Split.RUNS: (numbered(recordings), person),
        Split.TRIALS: (blocks.interleaved_folds(), person),
    }
    possible = [
        by
        for by, split in splits.items()
        if all(np.isin(train, blocks.key_blocks).any() for train, _ in Splitter(*split).split())
    ]
    if possible and asked in (None, *possible):
        by = asked or possible[0]
        return by, splits[by]
    raise UserError(
        f"A split by {asked or Split.TRIALS} leaves no block with a cued key to learn from",
        f"Use --split {possible[0]}." if possible else "Record a whole sitting for each person.",
    )
