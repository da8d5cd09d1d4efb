"""What to do next when a model is not fit. Nothing here changes the model."""

import shlex
from collections import Counter
from collections.abc import Iterator

import numpy as np

from bci_daemon.paradigms import definitions
from bci_daemon.pipeline.signal.quality import FAULTS
from bci_daemon.training.candidates import Candidate, TrainingSet
from bci_daemon.training.options import Progress, part_of
from bci_daemon.training.result import Advice, describe
from bci_daemon.training.schemes import Scheme, make_scheme
from bci_daemon.training.validation.statistics import SIGNIFICANCE

_ENOUGH_TRIALS = 40  # of each word
_FAULTY_SHARE = 0.1  # of the time


def richest_fit_scheme(
    training_set: TrainingSet, method: str, full: Candidate, progress: Progress
) -> Candidate | None:
    """Drop the weakest word, again and again; then try switches. Each p-value allows for this."""
    scheme = full.validation.scheme
    if scheme.as_switch or len(scheme.words) < 2 or 0 not in scheme.labels:
        return None
    ranked = _strongest_first(full)
    plans = [(ranked[:count], False) for count in range(len(ranked) - 1, 1, -1)]
    plans += [(ranked[:1], True), (ranked, True)]
    for done, (words, as_switch) in enumerate(plans):
        part = part_of(progress, done / len(plans), (done + 1) / len(plans))
        candidate = training_set.try_method(
            method,
            make_scheme(training_set.trials, words, as_switch=as_switch),
            lambda _, share, part=part: part("trying smaller schemes", share),  # type: ignore[misc]
            verdict_only=True,
        )
        if candidate.card.fit:
            return candidate
    return None


def _strongest_first(candidate: Candidate) -> list[str]:
    """By how far each word's own trials stand out from all the others."""
    scheme, scores = candidate.validation.scheme, candidate.validation.trial_scores

    def standing(word: str) -> float:
        label = scheme.classes.index(word)
        margin = scores[:, label] - np.delete(scores, label, axis=1).max(axis=1)
        others = (scheme.labels >= 0) & (scheme.labels != label)
        return float(np.mean(margin[scheme.labels == label, None] > margin[others]))

    return sorted(scheme.words, key=standing, reverse=True)


def advise(candidate: Candidate, smaller: Candidate | None, command_line: str) -> Iterator[Advice]:
    """The most promising step first."""
    card, scheme = candidate.card, candidate.validation.scheme
    if smaller and smaller.card.held_out:
        better, held_out = smaller.validation.scheme, smaller.card.held_out
        yield Advice(
            f"{_name(better)} would be fit: it {describe(held_out.figures)} "
            f"(p = {held_out.p_value:.2g}, corrected for {better.rivals} possible schemes).",
            f"{command_line} {better.flag} {shlex.quote(','.join(better.words))}".strip(),
            retrain={better.flag.lstrip("-"): list(better.words)},
        )
    yield from _electrodes(candidate, command_line)
    fewest = min(int(np.sum(scheme.labels == k)) for k in range(1, len(scheme.classes)))
    if candidate.validation.splitter.in_blocks or 0 not in scheme.labels:
        yield _to_sit("Record the words in shuffled order, with rest between them.", card.paradigm)
    elif fewest < _ENOUGH_TRIALS:
        beats_chance = card.held_out and card.held_out.p_value < SIGNIFICANCE
        hope = "There is a signal, and more trials should" if beats_chance else "More trials may"
        yield _to_sit(
            f"{hope} help: one word has only {fewest}, and {_ENOUGH_TRIALS} of each is a good aim. "
            "Sittings add up.",
            card.paradigm,
        )
    for other in definitions():
        if other.invitation and other.name is not card.paradigm:
            yield _to_sit(other.invitation, other.name)


def _to_sit(text: str, paradigm: str) -> Advice:
    return Advice(text, f"bci calibrate --paradigm {paradigm}", calibrate=str(paradigm))


def _name(scheme: Scheme) -> str:
    if scheme.as_switch:
        return f"A switch worked by {' or '.join(scheme.words)}, with the commands offered in turn,"
    return f"A model of {', '.join(scheme.words)} alone"


def _electrodes(candidate: Candidate, command_line: str) -> Iterator[Advice]:
    readings = candidate.validation.examples.windows.readings
    faults = Counter(fault for reading in readings for fault in reading.quality.faults.items())
    for (name, fault), count in faults.most_common(1):
        if count > _FAULTY_SHARE * len(readings):
            what, cure = FAULTS[fault]
            others = [c for c in candidate.card.signal.channels if c != name]
            yield Advice(
                f"For {100 * count / len(readings):.0f} % of the time there was trouble: "
                f"{what.format(name)}. {cure} Or train without {name}.",
                f"{command_line} --channels {shlex.quote(','.join(others))}".strip(),
                retrain={"channels": others},
            )
