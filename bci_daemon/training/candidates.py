"""Tries methods and schemes on one set of recordings. Each try gives a model and its verdict."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import get_args

import numpy as np

from bci_daemon.config.schema import MOST_UNWANTED_PER_MIN, VoteKind, VoteSettings
from bci_daemon.errors import UserError
from bci_daemon.pipeline.decoding.card import Card, SignalSpec, VoteSpec, shortfall
from bci_daemon.pipeline.decoding.scoring import Score
from bci_daemon.pipeline.signal.levels import calibration_levels
from bci_daemon.pipeline.signal.quality import SETTLING
from bci_daemon.recordings.recording import Recording
from bci_daemon.stream import Floats, Ints
from bci_daemon.training.cleaning.cleaner import Cleaner
from bci_daemon.training.methods.base import Task
from bci_daemon.training.methods.registry import name_of
from bci_daemon.training.options import MethodChoice, Progress, TrainOptions, part_of, silent
from bci_daemon.training.schemes import Scheme, make_scheme
from bci_daemon.training.thresholds import operating_points, score_threshold, untried_vote
from bci_daemon.training.validation.held_out import Examples
from bci_daemon.training.validation.splits import BlockSplitter, Splitter
from bci_daemon.training.validation.statistics import balanced_accuracy, best_class
from bci_daemon.training.validation.trials import Trials, copies_in_training, warn_of_copies
from bci_daemon.training.verdict import Validation, Verdict, judge
from bci_daemon.training.windows import Windows, design_signal
from bci_daemon.vocabulary import REST

_FOLDS = 12
_CLOSED_FORM = ("riemann", "flicker")
_COSTLY_FOLDS = 4
_INNER_FOLDS = 3


@dataclass(frozen=True)
class Candidate:
    validation: Validation
    card: Card  # complete
    far_below_chance: bool

    @property
    def scheme(self) -> Scheme:
        return self.validation.scheme


class TrainingSet:
    def __init__(
        self, recordings: Sequence[Recording], trials: Trials, task: Task, options: TrainOptions
    ) -> None:
        self._recordings, self._task, self._options = recordings, task, options
        self._cleaner = Cleaner(options.clean, trials.items)
        copies = copies_in_training(trials.items, task.channels)
        warnings = list(warn_of_copies(trials.items, copies))
        if all(at in copies or trial.word == REST for at, trial in enumerate(trials.items)):
            raise UserError(warnings[0], "Give each recording once, under its right labels.")
        self.trials = replace(
            trials,
            dropped=frozenset({*self._cleaner.dropped, *copies}),
            warnings=(*trials.warnings, *self._cleaner.notes, *warnings),
        )
        self._windows: dict[SignalSpec, Windows] = {}

    def _examples(self, choice: MethodChoice, scheme: Scheme) -> Examples:
        task = replace(self._task, commands=scheme.commands, names=scheme.names)
        method = self._cleaner.method(choice, task)
        spec = design_signal(method.task, method.plan())
        if spec not in self._windows:
            self._windows[spec] = Windows(self._recordings, spec, self._options.signal)
        return Examples(name_of(choice), method, self._windows[spec], self.trials.items)

    def try_method(
        self,
        choice: MethodChoice,
        scheme: Scheme,
        progress: Progress,
        *,
        verdict_only: bool = False,
    ) -> Candidate:
        folds = _FOLDS if name_of(choice) in _CLOSED_FORM else _COSTLY_FOLDS
        validation = self._validate(choice, scheme, folds, part_of(progress, 0, 0.6))
        progress("setting thresholds", 0.6)
        vote = self._vote(validation, verdict_only=verdict_only)
        figures = vote.choose(VoteSettings())[2].figures
        return _candidate(validation, vote, judge(validation, validation.trial_scores, figures))

    def try_best_of(self, names: Sequence[str], scheme: Scheme, progress: Progress) -> Candidate:
        """Each fold is predicted by the method that won without it, so choosing is tested too."""
        validations, merits = [], []
        for done, name in enumerate(names):
            part = part_of(progress, 0.8 * done / len(names), 0.8 * (done + 1) / len(names))
            validations.append(self._validate(name, scheme, _COSTLY_FOLDS, part_of(part, 0, 0.3)))
            merits.append(_merits_without_each_fold(validations[-1], part_of(part, 0.3, 1)))
        progress("setting thresholds", 0.8)
        choice = np.argmax(merits, axis=0)  # for each trial
        trial_scores = np.zeros_like(validations[0].trial_scores)
        score = Score()
        for index in np.unique(choice[scheme.labels >= 0]):
            chosen, mine = validations[index], choice == index
            trial_scores[mine] = chosen.trial_scores[mine]
            kind, _, point = self._vote(chosen, verdict_only=True).choose(VoteSettings())
            score += score_threshold(chosen.card, chosen.decoded(mine), kind, point.threshold)
        best = max(validations, key=lambda v: _merit(v.trial_scores, scheme.labels))
        verdict = judge(best, trial_scores, score.figures())
        flaw = verdict.flaw or shortfall(score.figures(), self._options.budget_per_min)
        return _candidate(best, self._vote(best, verdict_only=False), replace(verdict, flaw=flaw))

    def try_smaller_schemes(
        self, choice: MethodChoice, full: Candidate, progress: Progress
    ) -> Iterator[Candidate]:
        """Drops the weakest word, again and again, and then tries switches; for verdicts only."""
        if full.scheme.as_switch or len(full.scheme.words) < 2 or 0 not in full.scheme.labels:
            return
        ranked = _strongest_first(full.validation)
        smaller = [(ranked[:count], False) for count in range(len(ranked) - 1, 1, -1)]
        smaller.append((ranked[:1], True))
        if not self._task.definition.has_lights:  # a switch shows a single light
            smaller.append((ranked, True))
        for done, (words, as_switch) in enumerate(smaller):
            progress("trying smaller schemes", done / len(smaller))
            scheme = make_scheme(self.trials, words, as_switch=as_switch, chosen=True)
            yield self.try_method(choice, scheme, silent, verdict_only=True)

    def try_schemes(self, choice: MethodChoice, progress: Progress) -> list[Candidate]:
        """Verdicts on the likely schemes, each allowing for the choice. The best comes first."""
        whole = make_scheme(self.trials, chosen=True)
        full = self.try_method(choice, whole, part_of(progress, 0, 0.4), verdict_only=True)
        tried = [full, *self.try_smaller_schemes(choice, full, part_of(progress, 0.4, 1))]
        return sorted(tried, key=lambda candidate: _demerit(candidate.card))

    def _validate(
        self, choice: MethodChoice, scheme: Scheme, folds: int, progress: Progress
    ) -> Validation:
        progress("filtering", 0)
        examples = self._examples(choice, scheme)
        _check_clean_signal(examples, scheme)
        blank = Card(
            paradigm=self._task.paradigm,
            cleaning=self._options.clean,
            signal=examples.windows.spec,
            levels=calibration_levels(reading.quality for reading in examples.windows.readings),
            classes=scheme.classes,
            commands=scheme.commands,
            simulated=any(recording.simulated for recording in self._recordings),
            vote=untried_vote(),
        )
        people = [trial.recording.person for trial in self.trials.items]
        with_feedback = np.flatnonzero(scheme.learned != scheme.labels)
        splitter = BlockSplitter(scheme.labels, people, folds, with_feedback.tolist())
        return Validation(blank, examples, scheme, splitter, part_of(progress, 0.3, 1))

    def _vote(self, validation: Validation, *, verdict_only: bool) -> VoteSpec:
        kind, budget = self._options.vote, self._options.budget_per_min
        kinds: list[VoteKind] = [kind] if verdict_only else list(get_args(VoteKind))
        most_per_min = budget if verdict_only else MOST_UNWANTED_PER_MIN
        decoded = validation.decoded()
        points = {k: operating_points(validation.card, decoded, k, most_per_min) for k in kinds}
        return VoteSpec(kind=kind, unwanted_per_min=budget, points=points)


def _candidate(validation: Validation, vote: VoteSpec, verdict: Verdict) -> Candidate:
    results = {"vote": vote, "held_out": verdict.held_out, "flaw": verdict.flaw}
    return Candidate(
        validation, validation.card.model_copy(update=results), verdict.far_below_chance
    )


def _demerit(card: Card) -> tuple[bool, bool, float]:
    """Fit comes before quick, and among the unfit, so does beating chance."""
    return not card.fit, bool(card.flaw), card.seconds_per_choice() or np.inf


def _strongest_first(validation: Validation) -> list[str]:
    """By how far each word's own trials stand out from all the others."""
    scheme, scores = validation.scheme, validation.trial_scores

    def standing(word: str) -> float:
        label = scheme.classes.index(word)
        margin = scores[:, label] - np.delete(scores, label, axis=1).max(axis=1)
        others = (scheme.labels >= 0) & (scheme.labels != label)
        return float(np.mean(margin[scheme.labels == label, None] > margin[others]))

    return sorted(scheme.words, key=standing, reverse=True)


def _merits_without_each_fold(validation: Validation, progress: Progress) -> Floats:
    """For each trial, how well the method does on the trials of the other folds alone."""
    examples, scheme, fold = validation.examples, validation.scheme, validation.splitter.part
    merits = np.zeros(len(fold))
    folds = np.unique(fold[fold >= 0])
    for done, held in enumerate(folds):
        progress(f"validating {examples.name}", done / len(folds))
        labels = np.where(fold == held, -1, scheme.labels)
        inner = np.searchsorted(folds[folds != held], fold) % _INNER_FOLDS
        scores = examples.held_out(
            labels, Splitter(np.where(labels >= 0, inner, -1)), len(scheme.classes)
        )
        merits[fold == held] = _merit(examples.by_trial(scores), labels)
    return merits


def _merit(trial_scores: Floats, labels: Ints) -> float:
    kept = labels >= 0
    if not kept.any():
        return 0.0
    return balanced_accuracy(labels[kept], best_class(trial_scores[kept], labels[kept]))


def _check_clean_signal(examples: Examples, scheme: Scheme) -> None:
    clean = {label for label, rows in zip(scheme.labels, examples.rows, strict=True) if len(rows)}
    lacking = [word for label, word in enumerate(scheme.classes) if label and label not in clean]
    if not lacking and len(clean - {-1}) > 1:
        return
    if not lacking:
        raise UserError(
            f"The recordings hold {scheme.classes[1]}, and nothing clean to tell it from",
            "Add a recording with rest, or with another word.",
        )
    troubles = examples.troubles()
    del troubles[SETTLING]
    cause = (
        f"No trial of {', '.join(lacking)} has {examples.windows.spec.window_s:g} s of clean signal"
    )
    if not troubles:
        raise UserError(cause, "Record longer trials, with a few seconds before the first.")
    raise UserError(
        f"{cause}; the commonest trouble is: {troubles.most_common(1)[0][0]}",
        "Record again with better contact, or name the sound electrodes with --channels.",
    )
