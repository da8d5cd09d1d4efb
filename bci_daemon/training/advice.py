"""What to do next when a model is not fit. Nothing here changes the model."""

import shlex
from collections import Counter
from collections.abc import Iterator, Sequence

import numpy as np

from bci_daemon.paradigms import definitions
from bci_daemon.pipeline.decoding.card import Card
from bci_daemon.pipeline.signal.quality import FAULTS
from bci_daemon.recordings.recording import Recording
from bci_daemon.training.candidates import Candidate
from bci_daemon.training.result import Advice, describe, scheme_in_words
from bci_daemon.training.validation.statistics import SIGNIFICANCE

_ENOUGH_TRIALS = 40  # of each word
_FAULTY_SHARE = 0.1  # of the time


def advise(
    candidate: Candidate, smaller: Candidate | None, command_line: str, person: str
) -> Iterator[Advice]:
    """The most promising step first."""
    card, scheme = candidate.card, candidate.scheme
    if smaller and smaller.card.held_out:
        better, held_out = smaller.scheme, smaller.card.held_out
        name = scheme_in_words(smaller.card)
        yield Advice(
            f"{name[0].upper()}{name[1:]} would be fit: it {describe(held_out.figures)} "
            f"(p = {held_out.p_value:.2g}, corrected for {better.rivals} possible schemes).",
            f"{command_line} {better.flag} {shlex.quote(','.join(better.words))}".strip(),
            retrain={better.flag.lstrip("-"): list(better.words)},
        )
    yield from _electrodes(candidate, command_line)
    fewest = min(int(np.sum(scheme.labels == k)) for k in range(1, len(scheme.classes)))
    if candidate.validation.splitter.in_blocks or 0 not in scheme.labels:
        text = "Record the words in shuffled order, with rest between them."
        yield to_sit(text, card.paradigm, person)
    elif fewest < _ENOUGH_TRIALS:
        beats_chance = card.held_out and card.held_out.p_value < SIGNIFICANCE
        hope = "There is a signal, and more trials should" if beats_chance else "More trials may"
        yield to_sit(
            f"{hope} help: one word has only {fewest}, and {_ENOUGH_TRIALS} of each is a good aim. "
            "Sittings add up.",
            card.paradigm,
            person,
        )
    yield from other_paradigms(card, person)


def other_paradigms(card: Card, person: str) -> Iterator[Advice]:
    for other in definitions():
        if other.invitation and other.name is not card.paradigm:
            yield to_sit(other.invitation, other.name, person)


def to_sit(text: str, paradigm: str, person: str) -> Advice:
    """Without `--person`, the sitting would be stored under the name of whoever drives."""
    who = f" --person {shlex.quote(person)}" if person else ""
    return Advice(text, f"bci calibrate{who} --paradigm {paradigm}", calibrate=str(paradigm))


def person_of(recordings: Sequence[Recording]) -> str:
    """Empty unless our recorder named exactly one."""
    names = {recording.pseudonym for recording in recordings} - {""}
    return names.pop() if len(names) == 1 else ""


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
