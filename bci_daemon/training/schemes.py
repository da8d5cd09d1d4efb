"""Which of the recorded words a person drives with, and what each means."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from bci_daemon.errors import UserError
from bci_daemon.stream import Ints
from bci_daemon.training.validation.trials import Trials
from bci_daemon.vocabulary import REST, SELECT, word_for


@dataclass(frozen=True)
class Scheme:
    words: tuple[str, ...]  # the recorded words in use
    as_switch: bool
    classes: tuple[str, ...]
    commands: tuple[str, ...]
    labels: Ints  # of each trial, as an index into `classes`; negative for one that is left out
    rivals: int  # how many schemes this one may be the luckiest of

    @property
    def flag(self) -> str:
        return "--switch" if self.as_switch else "--only"


def make_scheme(trials: Trials, words: Sequence[str] = (), *, as_switch: bool = False) -> Scheme:
    """Every word, unless some are named, by themselves or by their commands."""
    recorded = trials.classes[1:]
    named = {find_word(trials, name) for name in words if word_for(name) != REST}
    kept = tuple(word for word in recorded if word in named or not named)
    classes = commands = (REST, *([SELECT] if as_switch else kept))
    if not as_switch:
        commands = tuple(trials.commands[trials.classes.index(word)] for word in classes)
    new_label = [
        0,
        *(-1 if w not in kept else 1 if as_switch else classes.index(w) for w in recorded),
    ]
    labels = np.array(
        [-1 if i in trials.dropped else new_label[k] for i, k in enumerate(trials.labels)]
    )
    # Whoever picks a smaller scheme has usually seen the results: any set of words, or all as one.
    is_whole = kept == recorded and (not as_switch or len(kept) == 1)
    return Scheme(kept, as_switch, classes, commands, labels, 1 if is_whole else 2 ** len(recorded))


def find_word(trials: Trials, name: str) -> str:
    """The recorded word that a user means by a word or its command."""
    for names in (trials.classes, trials.commands):
        if word_for(name) in names:
            return trials.classes[names.index(word_for(name))]
    raise UserError(
        f"The recordings have no cues for {name!r}", f"Choose from {', '.join(trials.classes[1:])}."
    )
