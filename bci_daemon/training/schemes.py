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
    learned: Ints  # each trial's label, an index into `classes`; negative for one that is left out
    labels: Ints  # the same of the trials that are scored, which are those without feedback
    rivals: int  # how many schemes this one may be the luckiest of

    @property
    def flag(self) -> str:
        return "--switch" if self.as_switch else "--only"

    @property
    def names(self) -> tuple[tuple[str, ...], ...]:
        """For each class, what a graph from elsewhere may call it."""
        if self.as_switch:
            return (REST,), (*self.words, SELECT)
        return tuple(zip(self.classes, self.commands, strict=True))


def make_scheme(
    trials: Trials, words: Sequence[str] = (), *, as_switch: bool = False, chosen: bool = False
) -> Scheme:
    """Every word, unless some are named, by themselves or by their commands.

    A scheme that is `chosen` was picked for its results, even if it has every word. If it is a
    switch of one word, that word keeps its name, since the person must be told which it is.
    """
    recorded = trials.classes[1:]
    named = {find_word(trials, name) for name in words if word_for(name) != REST}
    kept = tuple(word for word in recorded if word in named or not named)
    classes = (REST, *kept)
    commands: tuple[str, ...] = (REST, SELECT)
    if as_switch and not (chosen and len(kept) == 1):
        classes = commands
    elif not as_switch:
        commands = tuple(trials.commands[trials.classes.index(word)] for word in classes)
    label_of = {REST: 0} | {word: 1 if as_switch else classes.index(word) for word in kept}
    learned = np.array([label_of.get(trial.word, -1) for trial in trials.items])
    learned[list(trials.dropped)] = -1
    labels = np.where([trial.had_feedback for trial in trials.items], -1, learned)
    if unscored := [classes[label] for label in sorted(set(learned) - set(labels))]:
        raise UserError(
            f"Every trial of {', '.join(unscored)} had feedback, which shows in the EEG too",
            "Add a block without feedback: the verdict rests on those.",
        )
    # Whoever picks a smaller scheme has usually seen the results: any set of words, or all as one.
    is_whole = len(recorded) == 1 or (kept == recorded and not as_switch and not chosen)
    rivals = 1 if is_whole else 2 ** len(recorded)
    return Scheme(kept, as_switch, classes, commands, learned, labels, rivals)


def find_word(trials: Trials, name: str) -> str:
    """The recorded word that a user means by a word or its command."""
    for names in (trials.classes, trials.commands):
        if word_for(name) in names:
            return trials.classes[names.index(word_for(name))]
    raise UserError(
        f"The recordings have no cues for {name!r}", f"Choose from {', '.join(trials.classes[1:])}."
    )
