"""Runs a comparison from start to end."""

from collections.abc import Sequence

import numpy as np
from sklearn.metrics import confusion_matrix, precision_recall_fscore_support

from bci_daemon.errors import UserError
from bci_daemon.recordings.recording import Recording
from bci_daemon.training.chance import balanced_accuracy
from bci_daemon.training.comparison.cautions import cautions
from bci_daemon.training.comparison.design import describe_design
from bci_daemon.training.comparison.options import ALPHA, CompareOptions, Split
from bci_daemon.training.comparison.preparation import Material, prepare
from bci_daemon.training.comparison.result import Comparison, Score
from bci_daemon.training.comparison.splits import Folding, choose_folding
from bci_daemon.training.comparison.statistics import confidence_interval, holm
from bci_daemon.training.comparison.takes import untimed_takes_drift
from bci_daemon.training.comparison.validation import Validation
from bci_daemon.training.comparison.workers import Workers
from bci_daemon.training.options import Progress, silent


def compare_methods(
    recordings: Sequence[Recording], options: CompareOptions, progress: Progress = silent
) -> Comparison:
    workers = Workers(options.jobs, progress)
    return judge(prepare(recordings, options, workers), options, workers)


def judge(material: Material, options: CompareOptions, workers: Workers) -> Comparison:
    try:
        folding = choose_folding(describe_design(material.kept), options.split)
    except UserError as refusal:
        if not material.dropped:
            raise
        cause = f"{refusal.cause} (after leaving out {material.why_dropped})"
        raise UserError(cause, refusal.cure) from refusal
    validation = Validation(material.entrants, folding, workers, options.clean)
    tests = [validation.p_value(entrant) for entrant in material.entrants]
    corrected = holm([p_value for p_value, _ in tests])
    in_doubt = folding.split is not Split.PEOPLE and untimed_takes_drift(
        material.kept, folding.design, material.task.channels
    )
    scores = [
        _score(entrant.name, folding, validation, *test, p_corrected, in_doubt)
        for entrant, test, p_corrected in zip(material.entrants, tests, corrected, strict=True)
    ]
    warnings = [*material.warnings, *cautions(folding, len(scores))]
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
    return Comparison(material, folding, scores, validation.probabilities, warnings)


def _score(
    name: str,
    folding: Folding,
    validation: Validation,
    p_value: float,
    permutations: int,
    p_corrected: float,
    in_doubt: bool,
) -> Score:
    labels, guesses = folding.design.labels, validation.probabilities[name].argmax(axis=1)
    accuracy, chance = balanced_accuracy(labels, guesses), 1 / len(folding.design.words)
    macro = precision_recall_fscore_support(labels, guesses, average="macro", zero_division=0)
    parameters, products, milliseconds = validation.costs[name]
    return Score(
        method=name,
        balanced_accuracy=accuracy,
        confidence_interval=confidence_interval(folding, guesses),
        chance=chance,
        p_value=p_value,
        p_corrected=p_corrected,
        significant=p_corrected < ALPHA and accuracy > chance and not in_doubt,
        permutations=permutations,
        precision=float(macro[0]),
        recall=float(macro[1]),
        f1=float(macro[2]),
        confusion=confusion_matrix(labels, guesses).tolist(),
        parameters=int(parameters),
        multiply_accumulates=int(products),
        ms_per_decision=float(np.round(milliseconds, 4)),
    )
