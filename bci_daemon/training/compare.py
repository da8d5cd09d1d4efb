"""Which method works on these recordings, if any: all of them on the same splits."""

from collections.abc import Sequence
from dataclasses import asdict, dataclass
from typing import Any

import numpy as np
from sklearn.metrics import confusion_matrix, precision_recall_fscore_support

from bci_daemon.errors import UserError
from bci_daemon.recordings.recording import Recording
from bci_daemon.stream import Floats, Ints
from bci_daemon.training.options import CompareOptions, Progress, Split, silent
from bci_daemon.training.preparation import PreparedTrials, prepare
from bci_daemon.training.task import keys_flash, manner_of
from bci_daemon.training.validation.blocks import describe_design, untimed_takes_drift
from bci_daemon.training.validation.refitting import CrossValidation
from bci_daemon.training.validation.splits import DesignSplitter, cautions, choose_splitter
from bci_daemon.training.validation.statistics import (
    SIGNIFICANCE,
    balanced_accuracy,
    confidence_interval,
    holm,
)
from bci_daemon.training.validation.workers import Workers


@dataclass(frozen=True)
class MethodResult:
    """One method's figures. Shares run from 0 to 1, and count trials."""

    method: str
    balanced_accuracy: float
    confidence_interval: tuple[float, float]
    chance: float
    p_value: float
    p_corrected: float
    significant: bool
    permutations: int
    precision: float
    recall: float
    f1: float
    confusion: list[list[int]]  # rows cued, columns guessed
    parameters: int | None  # None for a user's own model
    multiply_accumulates: int | None
    ms_per_decision: float | None  # None without a graph
    by_person: list[dict[str, Any]]  # person, trials, balanced_accuracy
    by_fold: list[dict[str, Any]]  # fold, and the same


@dataclass(frozen=True, eq=False)
class Comparison:
    trials: PreparedTrials
    splitter: DesignSplitter
    scores: list[MethodResult]
    probabilities: dict[str, Floats]  # by method, for each trial while it was held out
    warnings: list[str]

    @property
    def best(self) -> MethodResult:
        return max(self.scores, key=lambda score: (score.significant, score.balanced_accuracy))

    @property
    def manner(self) -> str:
        return manner_of(self.trials.kept)

    @property
    def setting(self) -> str:
        design = self.splitter.design
        people = f" from {len(design.people)} people" if len(design.people) > 1 else ""
        simulated = any(trial.recording.simulated for trial in self.trials.found)
        return (
            f"{len(design.labels)} of {len(self.trials.found)} trials{people}, "
            f"split {self.splitter.in_words} ({self.splitter.get_n_splits()} folds). "
            f"Guessing among {len(design.words)} classes gives {percent(self.best.chance)}."
            + " The EEG is simulated."
            * simulated
        )

    @property
    def verdict(self) -> str:
        best, count = self.best, len(self.scores)
        if not best.significant:
            return (
                "No method is shown to beat chance on these recordings. The highest score, "
                f"{percent(best.balanced_accuracy)} by {best.method}, could be luck or drift."
            )
        winners = sum(score.significant for score in self.scores)
        if count == 1:
            return f"{best.method} beats chance, with {percent(best.balanced_accuracy)}."
        return (
            f"{winners} of {count} methods {'beats' if winners == 1 else 'beat'} chance. "
            f"The best is {best.method} with {percent(best.balanced_accuracy)}; being the best "
            f"of {count} tries flatters it a little."
        )

    @property
    def advice(self) -> str:
        if self.best.significant:
            return (
                "Beating chance is not yet driving, which also needs rest told from the words: "
                f"`bci train --method {self.best.method}` measures that."
            )
        return (
            "More trials or fewer words may help. Flicker (ssvep) and closing the eyes work for "
            "far more people than inner speech or imagined movement do."
        )

    def tables(self) -> tuple[list[dict[str, str]], list[dict[str, str]]]:
        """The evidence and the details, as text by heading, with a row for each method."""
        evidence = [
            {
                "method": score.method,
                "accuracy": percent(score.balanced_accuracy),
                "95 % interval": "{:.0f}–{:.0f} %".format(
                    *(100 * edge for edge in score.confidence_interval)
                ),
                "p": f"{max(score.p_value, 0.001):.3f}",
                "corrected p": f"{max(score.p_corrected, 0.001):.3f}",
                "significant": "yes" if score.significant else "no",
            }
            for score in self.scores
        ]
        details = [
            {
                "method": score.method,
                "precision": f"{score.precision:.2f}",
                "recall": f"{score.recall:.2f}",
                "F1": f"{score.f1:.2f}",
                "parameters": _known(score.parameters, ","),
                "MACs": _known(score.multiply_accumulates, ","),
                "ms": _known(score.ms_per_decision, ".2f"),
            }
            for score in self.scores
        ]
        return evidence, details

    def people_table(self) -> list[dict[str, str]]:
        """Each person's accuracy, with a column for each method."""
        return [
            {"person": own["person"] or "–", "trials": str(own["trials"])}
            | {s.method: percent(s.by_person[at]["balanced_accuracy"]) for s in self.scores}
            for at, own in enumerate(self.best.by_person)
        ]

    def predictions(self) -> list[dict[str, Any]]:
        """A row for each method and trial, with what was predicted while it was held out."""
        words = self.splitter.design.words
        fold = {at: n for n, (_, test) in enumerate(self.splitter.split(), 1) for at in test}
        return [
            {
                "method": method,
                "person": trial.recording.person,
                "sitting": trial.recording.sitting,
                "file": str(trial.recording.path),
                "onset_s": round(trial.onset_s, 4),
                "manner": trial.condition or trial.recording.manner,
                "fold": fold[at],
                "cued": trial.own_word,
                "predicted": words[shares[at].argmax()],
            }
            | {f"p_{w}": round(p, 6) for w, p in zip(words, shares[at].tolist(), strict=True)}
            for method, shares in self.probabilities.items()
            for at, trial in enumerate(self.trials.kept)
        ]

    def as_json(self) -> list[dict[str, Any]]:
        shared = {
            "classes": self.splitter.design.classes,
            "words": self.splitter.design.words,
            "paradigm": self.trials.task.paradigm,
            "manner": self.manner,
            "split": self.splitter.by,
            "folds": self.splitter.get_n_splits(),
            "trials_kept": len(self.trials.kept),
            "trials_found": len(self.trials.found),
            "warnings": self.warnings,
        }
        return [asdict(score) | shared for score in self.scores]


def _known(value: float | None, form: str) -> str:
    return "–" if value is None else format(value, form)


def percent(share: float) -> str:
    return f"{100 * share:.1f} %"


def compare_methods(
    recordings: Sequence[Recording],
    options: CompareOptions | None = None,
    progress: Progress = silent,
) -> Comparison:
    """Tests each method on the same held-out trials, and against shuffled labels."""
    options = options or CompareOptions()
    if keys_flash(recordings, options.paradigm):
        from bci_daemon.training.flashing.compare import compare_on_flashes  # it builds on this

        return compare_on_flashes(recordings, options, progress)
    workers = Workers(options.jobs, progress)
    return compare_prepared(prepare(recordings, options, workers), options, workers)


def compare_prepared(
    trials: PreparedTrials, options: CompareOptions, workers: Workers
) -> Comparison:
    try:
        splitter = choose_splitter(
            describe_design(trials.kept), options.split and Split(options.split)
        )
    except UserError as refusal:
        if not trials.dropped:
            raise
        cause = f"{refusal.cause} (after leaving out {trials.why_dropped})"
        raise UserError(cause, refusal.cure) from refusal
    validation = CrossValidation(trials.methods, splitter, workers, options.clean)
    tests = validation.p_values()
    corrected = holm([p_value for p_value, _ in tests])
    in_doubt = splitter.by is not Split.PEOPLE and untimed_takes_drift(
        trials.kept, splitter.design, trials.task.channels
    )
    scores = [
        method_result(
            method.name,
            splitter,
            validation.probabilities[method.name],
            validation.costs[method.name].tolist(),
            *test,
            p_corrected,
            in_doubt,
        )
        for method, test, p_corrected in zip(trials.methods, tests, corrected, strict=True)
    ]
    warnings = [*trials.warnings, *cautions(splitter, len(scores))]
    if in_doubt:
        warnings.append(
            "The signal drifts from take to take and their order is unknown, so the labels may be "
            "confounded with time, and no method is called significant."
        )
    if all(score.confidence_interval[1] < score.chance for score in scores):
        warnings.append(
            "Every method scores far below chance. Check that the labels mean the same in every "
            "file; strong drift can do this too."
        )
    if workers.reused:
        workers.progress(f"Resumed: {workers.reused} pieces of work came from an earlier run", 1.0)
    return Comparison(trials, splitter, scores, validation.probabilities, warnings)


def interval_of(splitter: DesignSplitter, guesses: Ints) -> tuple[float, float]:
    """The 95 % interval of the balanced accuracy of held-out guesses."""
    labels = splitter.design.labels
    left_out = splitter.split() if splitter.by is Split.PEOPLE else ()
    people = [balanced_accuracy(labels[test], guesses[test]) for _, test in left_out]
    blocks = np.bincount(labels[splitter.design.firsts])
    return confidence_interval(balanced_accuracy(labels, guesses), blocks, people)


def method_result(
    name: str,
    splitter: DesignSplitter,
    probabilities: Floats,
    cost: Sequence[float],
    p_value: float,
    permutations: int,
    p_corrected: float,
    in_doubt: bool = False,
) -> MethodResult:
    design = splitter.design
    labels, guesses = design.labels, probabilities.argmax(axis=1)
    accuracy, chance = balanced_accuracy(labels, guesses), 1 / len(design.words)
    macro = precision_recall_fscore_support(labels, guesses, average="macro", zero_division=0)
    parameters, products, milliseconds = cost

    def among(trials: Ints) -> dict[str, Any]:
        people = {design.people[at] for at in design.person[trials]}
        return {
            "person": people.pop() if len(people) == 1 else None,
            "trials": len(trials),
            "balanced_accuracy": balanced_accuracy(labels[trials], guesses[trials]),
        }

    return MethodResult(
        method=name,
        balanced_accuracy=accuracy,
        confidence_interval=interval_of(splitter, guesses),
        chance=chance,
        p_value=p_value,
        p_corrected=p_corrected,
        significant=p_corrected < SIGNIFICANCE and accuracy > chance and not in_doubt,
        permutations=permutations,
        precision=float(macro[0]),
        recall=float(macro[1]),
        f1=float(macro[2]),
        confusion=confusion_matrix(labels, guesses).tolist(),
        parameters=None if np.isnan(parameters) else int(parameters),
        multiply_accumulates=None if np.isnan(products) else int(products),
        ms_per_decision=None if np.isnan(milliseconds) else round(milliseconds, 4),
        by_person=[among(np.flatnonzero(design.person == at)) for at in range(len(design.people))],
        by_fold=[{"fold": n} | among(test) for n, (_, test) in enumerate(splitter.split(), 1)],
    )
