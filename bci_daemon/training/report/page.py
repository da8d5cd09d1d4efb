"""Gathers the parts of the report and writes the page."""

import os
import platform
import re
from collections import Counter
from collections.abc import Collection, Iterable, Sequence
from dataclasses import replace
from importlib.metadata import version
from pathlib import Path
from typing import Any

import jinja2
from markupsafe import Markup, escape

from bci_daemon import __version__
from bci_daemon.errors import UserError
from bci_daemon.recordings.recording import Recording
from bci_daemon.training.compare import compare_methods, compare_prepared, percent
from bci_daemon.training.methods.registry import is_network
from bci_daemon.training.options import CompareOptions, Progress, silent
from bci_daemon.training.output import write_output
from bci_daemon.training.preparation import PreparedTrials, prepare, select_trials
from bci_daemon.training.report import quality
from bci_daemon.training.report.figures import Figures
from bci_daemon.training.report.measures import BANDS_HZ, COLUMNS, measure, reliance_of
from bci_daemon.training.report.parts import Part, attempt
from bci_daemon.training.result import manner_in_words
from bci_daemon.training.task import keys_flash
from bci_daemon.training.validation.trials import Trial
from bci_daemon.training.validation.workers import Workers

_LIBRARIES = ("numpy", "scipy", "scikit-learn", "mne", "onnxruntime")


def write_report(
    recordings: Sequence[Recording],
    conditions: Collection[str],
    options: CompareOptions,
    out: Path,
    progress: Progress = silent,
    command_line: str = "",
) -> list[str]:
    """Only trials of `conditions` are compared. Returns the warnings that the page opens with."""
    workers = Workers(options.jobs, progress)
    surveys = list(
        workers.map(
            "Checking the signal", quality.survey, [(r, options.signal) for r in recordings]
        )
    )
    compared = [_only(recording, conditions) for recording in recordings]
    by_flashes = attempt(lambda: keys_flash(compared, options.paradigm)).value
    if by_flashes:
        comparison = attempt(lambda: compare_methods(compared, options, progress))
        prepared = comparison.then(lambda found: found.trials)
    else:
        prepared = attempt(lambda: prepare(compared, options, workers))
        comparison = prepared.then(lambda found: compare_prepared(found, options, workers))
    progress("Drawing", 0.0)
    if by_flashes:
        reliance: Part[Any] = Part(
            None, "Where keys flash, the potentials below show what is read."
        )
        figures = prepared.then(lambda found: _drawn(found.found, found.task.channels))
    else:
        reliance = comparison.then(lambda found: reliance_of(found, found.best.method))
        figures = attempt(lambda: _figures(recordings, options, prepared.value))
    furthest = comparison.value or prepared.value
    warnings = list(furthest.warnings) if furthest else []
    if comparison.value and comparison.value.best.significant and reliance.value:
        warnings[:0] = reliance.value.suspicions()
    parts = {
        "comparison": comparison,
        "reliance": reliance,
        "trials": prepared.then(_trial_counts),
        "spectra": figures.then(Figures.spectra),
        "scalp_maps": figures.then(Figures.scalp_maps),
        "potentials": figures.then(Figures.potentials),
        "coherence": figures.then(Figures.coherence),
    }
    page = _template().render(
        parts,
        recordings=list(zip(_short_names(recordings), recordings, surveys, strict=True)),
        electrodes=quality.by_electrode([part.value for part in surveys if part.value]),
        warnings=warnings,
        options=options,
        by_flashes=by_flashes,
        command_line=command_line,
        versions=_versions(options),
    )
    write_output(page.encode(errors="replace"), out)
    return warnings + [f"No comparison: {comparison.why_not}"] * (comparison.value is None)


def _only(recording: Recording, conditions: Collection[str]) -> Recording:
    events = tuple(event for event in recording.events if event.condition in ("", *conditions))
    return replace(recording, events=events)


def _figures(
    recordings: Sequence[Recording], options: CompareOptions, prepared: PreparedTrials | None
) -> Figures:
    try:
        selection = select_trials(recordings, options)
        trials, channels = selection.trials + selection.rest, selection.task.channels
    except UserError:  # without cues there is still a spectrum
        channels = recordings[0].channels
        alike = [recording for recording in recordings if recording.channels == channels]
        trials = [Trial(r, 0.0, r.duration_s, "all signal") for r in alike]
    by_place = {(trial.recording.path, trial.onset_s, trial.word): trial for trial in trials}
    if prepared:
        for trial in set(prepared.found) - set(prepared.kept):
            by_place.pop((trial.recording.path, trial.onset_s, trial.word), None)
    return _drawn(by_place.values(), channels)


def _drawn(trials: Iterable[Trial], channels: Sequence[str]) -> Figures:
    epochs = measure(trials, channels)
    if not epochs:
        raise UserError("No trial has half a second of finite signal", "See the signal's quality.")
    return Figures(epochs, channels)


def _trial_counts(prepared: PreparedTrials) -> dict[str, Any]:
    kept = Counter(trial.own_word for trial in prepared.kept)
    reasons: dict[str, Counter[str]] = {}
    for index, reason in prepared.dropped.items():
        reasons.setdefault(prepared.found[index].own_word, Counter())[reason] += 1
    rows = [
        (word, found, kept[word], reasons.get(word, Counter()).most_common())
        for word, found in sorted(Counter(trial.own_word for trial in prepared.found).items())
    ]
    return {"rows": rows, "rest": len(prepared.rest)}


def _short_names(recordings: Sequence[Recording]) -> list[str]:
    paths = [recording.path.absolute() for recording in recordings]
    shared = os.path.commonpath([path.parent for path in paths])
    return [str(path.relative_to(shared)) for path in paths]


def _versions(options: CompareOptions) -> dict[str, str]:
    """Of all that a figure could change with."""
    libraries = [*_LIBRARIES, *["torch"] * any(map(is_network, options.methods))]
    ours = {"bci": __version__, "Python": platform.python_version()}
    return ours | {name: version(name) for name in libraries}


def _with_code(text: str) -> Markup:
    """Messages mark commands with backticks, for the terminal."""
    return Markup(re.sub(r"`([^`]*)`", r"<code>\1</code>", str(escape(text))))


def _template() -> jinja2.Template:
    environment = jinja2.Environment(
        loader=jinja2.PackageLoader(__package__),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.filters |= {
        "percent": percent,
        "with_code": _with_code,
        "manner_in_words": manner_in_words,
    }
    constants = {"bands": BANDS_HZ, "reliance_columns": COLUMNS}
    return environment.get_template("page.html", globals=constants)
