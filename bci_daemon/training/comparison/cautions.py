"""What a reader must know about a design before trusting its figures."""

from collections.abc import Iterator

from bci_daemon.training.comparison.options import ALPHA
from bci_daemon.training.comparison.splits import Folding


def cautions(folding: Folding, methods: int) -> Iterator[str]:
    design = folding.design
    yield from folding.passed_over
    if design.blocked:
        yield (
            "Labels are confounded with time: the words come in blocks. Each of the "
            f"{len(design.firsts)} blocks counts as one trial, so shuffled cues would prove more."
        )
    if design.repeats_one_order():
        yield (
            "Labels are confounded with time: everybody took the words in much the same order, so "
            "whatever changes alike in all people during a sitting can pass for a word."
        )
    elif design.cycles():
        yield (
            "The words always follow each other in the same order, so a trace of the last word or "
            "the expectation of the next can pass for this one."
        )
    if not design.timed.all():
        yield (
            "The files do not say when each take was recorded. If one word's takes were recorded "
            "together, or always first, drift can pass for a word."
        )
    if any(len(set(run)) < len(design.words) for run in design.sequences()):
        yield (
            "Some runs lack some words, so part of the accuracy may come from telling the runs "
            "apart. The p-value allows for that."
        )
    if not folding.can_reach(ALPHA / methods):
        yield (
            f"There are too few separate trials for any of {methods} methods to be significant. "
            "Record more, or name one method with --methods."
        )
