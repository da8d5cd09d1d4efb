"""From recordings to a model file and its verdict."""

import shlex
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np
from threadpoolctl import threadpool_limits

from bci_daemon.errors import UserError
from bci_daemon.model_file import check_writable
from bci_daemon.pipeline.decoding.card import Card
from bci_daemon.recordings.people import writing_model
from bci_daemon.recordings.recording import Recording
from bci_daemon.training.advice import advise, person_of
from bci_daemon.training.candidates import Candidate, TrainingSet
from bci_daemon.training.export import export, for_parity
from bci_daemon.training.flashing.train import train_on_flashes
from bci_daemon.training.methods.base import NoGraph
from bci_daemon.training.methods.registry import cautions_on, default_names, is_network, name_of
from bci_daemon.training.options import AUTO, Progress, TrainOptions, part_of, silent
from bci_daemon.training.output import write_output
from bci_daemon.training.result import TrainingResult
from bci_daemon.training.schemes import Scheme, make_scheme
from bci_daemon.training.task import completed, keys_flash, manner_of, plan_task
from bci_daemon.training.validation.trials import Trials, find_trials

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
    options = options or TrainOptions()
    own = Path(name_of(options.method)) if options.method else None
    if own and own.resolve() == path.resolve():
        raise UserError(f"The model would overwrite your graph {path}", "Give it another name.")
    recordings, options = completed(recordings, options)
    # The matrices are small: more threads only spin.
    with threadpool_limits(1, "blas"):
        train = train_on_flashes if keys_flash(recordings, options.paradigm) else _train
        result, content = train(recordings, path, options, progress)
    if content:
        graph = own if own and own.is_file() else None
        with writing_model(path, content, [recording.path for recording in recordings], graph):
            write_output(content, path)
    progress("done", 1.0)
    return result


def _train(
    recordings: Sequence[Recording], path: Path, options: TrainOptions, progress: Progress
) -> tuple[TrainingResult, bytes | None]:
    trials = find_trials(recordings, options.words)
    task, flicker_hz, task_warnings = plan_task(recordings, trials, options)
    training_set = TrainingSet(recordings, trials, task, options)
    usual = default_names(task.paradigm, bool(task.flicker_hz))
    method = usual[0] if options.method is None or options.method == "" else options.method
    is_auto = name_of(method) == AUTO
    quick = usual[0] if is_auto or is_network(method) else method  # to try many schemes with

    if options.scheme:
        tried = training_set.try_schemes(quick, part_of(progress, 0, 0.4))
        scheme, validating = tried[0].scheme, part_of(progress, 0.4, 0.75)
    else:
        tried, words = [], options.switch or options.only
        scheme = make_scheme(training_set.trials, words, as_switch=bool(options.switch))
        validating = part_of(progress, 0, 0.75)
    if is_auto:
        candidate = training_set.try_best_of(usual, scheme, validating)
    else:
        candidate = training_set.try_method(method, scheme, validating)
    card = candidate.card.model_copy(
        update={"flicker_hz": _lights(flicker_hz, scheme), **_how_cued(trials, scheme)}
    )

    progress("writing the model", 0.75)
    content = why_not_written = None
    try:
        card, content = _export(replace(candidate, card=card))
    except NoGraph as refusal:
        why_not_written = f"skl2onnx cannot turn {card.method} into a graph ({refusal})"

    advice = []
    if not card.fit:
        others = training_set.try_smaller_schemes(quick, candidate, part_of(progress, 0.8, 1))
        smaller = None if tried else next((other for other in others if other.card.fit), None)
        flag = "" if name_of(quick) == usual[0] else f" --method {shlex.quote(name_of(quick))}"
        advice = list(
            advise(candidate, smaller, options.command_line + flag, person_of(recordings))
        )
    warnings = [*training_set.trials.warnings, *task_warnings, *cautions_on([method])]
    if candidate.far_below_chance:
        warnings.append(_FAR_BELOW_CHANCE)
    assert card.held_out
    cards = tuple(other.card for other in tried)
    result = TrainingResult(
        path, card, card.held_out, tuple(warnings), tuple(advice), cards, why_not_written
    )
    return result, content


def _lights(flicker_hz: dict[str, float], scheme: Scheme) -> dict[str, float]:
    """Each class's light. A switch of several words shows the first one's."""
    pairs = zip(scheme.classes[1:], scheme.words, strict=False)
    return {name: flicker_hz[word] for name, word in pairs if word in flicker_hz}


def _how_cued(trials: Trials, scheme: Scheme) -> dict[str, object]:
    """What the card needs to remind the person of their words. The latest sitting counts."""
    labels, tasks = {}, {}
    for trial in (trial for trial in trials.items if trial.word in scheme.words):
        command = trials.commands[trials.classes.index(trial.word)]
        if trial.own_word != trial.word:
            labels[trial.word] = trial.own_word
        if task := (trial.recording.metadata.get("tasks") or {}).get(command):
            tasks[trial.word] = str(task)
    return {"manner": manner_of(trials.items), "labels": labels, "tasks": tasks}


def _export(candidate: Candidate) -> tuple[Card, bytes]:
    examples, scheme = candidate.validation.examples, candidate.scheme
    fitted = examples.fit(scheme.learned)
    assert fitted
    usable = np.flatnonzero(examples.windows.usable)
    windows = examples.windows.take(usable[for_parity(len(usable))])
    return export(fitted, candidate.validation.confidence, candidate.card, windows)
