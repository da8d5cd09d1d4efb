"""From recordings to a model file and its verdict."""

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np
from threadpoolctl import threadpool_limits

from bci_daemon.model_file import check_writable
from bci_daemon.recordings.people import note_model
from bci_daemon.recordings.recording import Recording
from bci_daemon.training.advice import advise, richest_fit_scheme
from bci_daemon.training.candidates import Candidate, TrainingSet
from bci_daemon.training.export import export, write_atomically
from bci_daemon.training.methods.registry import default_names, is_network
from bci_daemon.training.options import AUTO, Progress, TrainOptions, part_of, silent
from bci_daemon.training.result import TrainingResult
from bci_daemon.training.schemes import Scheme, make_scheme
from bci_daemon.training.task import completed, plan_task
from bci_daemon.training.validation.trials import find_trials

_PARITY_WINDOWS = 100
_FAR_BELOW_CHANCE = (
    "The score is far below chance, which guessing does not do. The labels are probably swapped "
    "in some recordings, or out of step with the signal: check them with `bci inspect`."
)


def train_model(
    recordings: Sequence[Recording],
    path: Path | str,
    options: TrainOptions | None = None,
    progress: Progress = silent,
) -> TrainingResult:
    """Writes the model, fit or not."""
    path = Path(path)
    check_writable(path)
    options = completed(options or TrainOptions(), recordings)
    # The matrices are small: more threads only spin.
    with threadpool_limits(1, "blas"):
        result, content = _train(recordings, path, options, progress)
    write_atomically(content, path)
    note_model(path, [recording.path for recording in recordings])
    progress("done", 1.0)
    return result


def _train(
    recordings: Sequence[Recording], path: Path, options: TrainOptions, progress: Progress
) -> tuple[TrainingResult, bytes]:
    trials = find_trials(recordings, options.words)
    task, flicker_hz, task_warnings = plan_task(recordings, trials, options)
    training_set = TrainingSet(recordings, trials, task, options)
    scheme = make_scheme(
        training_set.trials, options.switch or options.only, as_switch=bool(options.switch)
    )
    names = default_names(task.paradigm, bool(task.flicker_hz))
    if options.method == AUTO:
        candidate = training_set.try_best_of(names, scheme, part_of(progress, 0, 0.75))
    else:
        candidate = training_set.try_method(
            options.method or names[0], scheme, part_of(progress, 0, 0.75)
        )
    card = candidate.card.model_copy(update={"flicker_hz": _lights(flicker_hz, scheme)})
    assert card.held_out
    progress("writing the model", 0.75)
    content = _export(replace(candidate, card=card))

    advice = []
    if not card.fit:
        quick = names[0] if is_network(card.method) else card.method
        smaller = richest_fit_scheme(training_set, quick, candidate, part_of(progress, 0.8, 1))
        method_flag = "" if quick == names[0] else f" --method {quick}"
        advice = list(advise(candidate, smaller, options.command_line + method_flag))
    warnings = [*training_set.trials.warnings, *task_warnings]
    if candidate.far_below_chance:
        warnings.append(_FAR_BELOW_CHANCE)
    return TrainingResult(path, card, card.held_out, tuple(warnings), tuple(advice)), content


def _lights(flicker_hz: dict[str, float], scheme: Scheme) -> dict[str, float]:
    """Each class's light. A switch of several words shows the first one's."""
    pairs = zip(scheme.classes[1:], scheme.words, strict=False)
    return {name: flicker_hz[word] for name, word in pairs if word in flicker_hz}


def _export(candidate: Candidate) -> bytes:
    examples, scheme = candidate.validation.examples, candidate.validation.scheme
    fitted = examples.fit(scheme.labels)
    assert fitted
    usable = np.flatnonzero(examples.windows.usable)
    windows = examples.windows.take(usable[:: max(1, len(usable) // _PARITY_WINDOWS)])
    return export(fitted, candidate.validation.confidence, candidate.card, windows)
