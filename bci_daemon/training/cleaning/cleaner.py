"""Applies `--clean` to a set of trials: which to drop, and methods that clean what they see."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Self

import numpy as np
from sklearn.base import clone

from bci_daemon.errors import UserError
from bci_daemon.recordings.recording import Recording
from bci_daemon.stream import Floats, Ints
from bci_daemon.training.cleaning.artefacts import (
    EYES_AND_MOUTH,
    MOUTH,
    SPOKEN,
    ArtefactIca,
    MouthCheck,
    is_silent_word,
    why_spoiled,
    witnesses,
)
from bci_daemon.training.cleaning.linear import design_filters, reference_matrix
from bci_daemon.training.cleaning.recipe import Recipe, parse_recipe
from bci_daemon.training.methods.base import Method, Task, WindowPlan
from bci_daemon.training.methods.graph import Graph
from bci_daemon.training.methods.registry import make_method, name_of
from bci_daemon.training.options import MethodChoice
from bci_daemon.training.validation.trials import Trial, commonest

_BATCH_WINDOWS = 256
_PRESET_LEAST_RATE_HZ = 128.0


class Cleaned(Method):
    """Asks the pipeline for the recipe's filters, and mixes each window's channels by one matrix.

    Every channel passes the same filters, so mixing after them equals mixing before.
    """

    def __init__(self, method: Method, recipe: Recipe, ica: ArtefactIca | None = None) -> None:
        self.method = method
        self.recipe = recipe
        self.ica = ica

    @property
    def task(self) -> Task:  # type: ignore[override]
        return self.method.task

    @property
    def ignores_drift(self) -> bool:  # type: ignore[override]
        return self.method.ignores_drift

    def plan(self) -> WindowPlan:
        plan = self.method.plan()
        return replace(
            plan, prefilter=design_filters(self.recipe, self.task.rate_hz) + plan.prefilter
        )

    def _reference(self) -> Floats:
        return reference_matrix(self.recipe, self.task.channels)

    def _prepare_mixed(self, matrix: Floats, windows: Floats) -> Floats:
        batches = np.array_split(windows, 1 + len(windows) // _BATCH_WINDOWS)
        matrix = matrix.astype(np.float32)
        return np.concatenate([self.method.prepare(matrix @ batch) for batch in batches])

    def prepare(self, windows: Floats) -> Floats:
        # ICA learns, so whatever follows it has to wait for the fold.
        return windows if self.ica else self._prepare_mixed(self._reference(), windows)

    def _after_ica(self, prepared: Floats) -> Floats:
        return self._prepare_mixed(self.matrix_, prepared) if self.ica else prepared

    def fit_prepared(self, prepared: Floats, labels: Ints, trials: Ints | None = None) -> Self:
        self.matrix_ = self._reference()
        if self.ica:
            fitted_on = None if trials is None else np.unique(trials).tolist()
            self.matrix_ = self.ica.matrix(fitted_on) @ self.matrix_
        self.method_ = clone(self.method).fit_prepared(self._after_ica(prepared), labels, trials)
        self.classes_ = self.method_.classes_
        return self

    def proba_prepared(self, prepared: Floats) -> Floats:
        return self.method_.proba_prepared(self._after_ica(prepared))

    def _mixes(self) -> bool:
        return bool(self.ica or self.recipe.reference)

    def to_graph(self, graph: Graph, window: str) -> str:
        if self._mixes():
            window = graph.op("MatMul", self.matrix_.astype(np.float32), window)
        return self.method_.to_graph(graph, window)

    def cost(self) -> tuple[int, int] | None:
        if (own := self.method_.cost()) is None:
            return None
        parameters, products = own
        mixed_samples = self._mixes() * len(self.plan().bands_hz) * self.window_samples
        size = self.matrix_.size
        return parameters + bool(self.ica) * size, products + mixed_samples * size


class Cleaner:
    """A trial is known by its index in `trials`: in `dropped`, and to the methods it makes."""

    def __init__(self, text: str, trials: Sequence[Trial]) -> None:
        self._recipe = parse_recipe(text)
        self._trials = trials
        self._recordings = list(dict.fromkeys(trial.recording for trial in trials))
        self._ica_by_channels: dict[tuple[str, ...], ArtefactIca] = {}
        self.notes: list[str] = []
        self._rate_hz = self._decimated_rate_hz()
        self._witnesses = self._ica_witnesses()
        self.dropped = self._reject()

    def method(self, choice: MethodChoice, task: Task, seed: int = 0) -> Method:
        if self._recipe == Recipe():
            return make_method(choice, task, seed)
        if self._rate_hz and self._rate_hz < task.rate_hz:
            task = replace(task, rate_hz=self._rate_hz)
        method = make_method(choice, task, seed)
        self._check_bands(name_of(choice), method)
        return Cleaned(method, self._recipe, self._ica(method.task.channels))

    def _check_bands(self, name: str, method: Method) -> None:
        low_hz = min(low for low, _ in method.plan().bands_hz)
        high_hz = max(high for _, high in method.plan().bands_hz)
        reads = f"{name} reads {low_hz:g}–{high_hz:g} Hz"
        if self._rate_hz and high_hz > self._rate_hz / 2:
            raise UserError(
                f"--clean decimate leaves a rate of {self._rate_hz:g} Hz, and {reads}",
                "Decimate less.",
            )
        if (band := self._recipe.band) and (band[1] <= low_hz or high_hz <= band[0]):
            raise UserError(
                f"--clean band keeps {band[0]:g}–{band[1]:g} Hz, but {reads}", "Widen the band."
            )

    def _give_way(self, step: str, cause: str, cure: str) -> None:
        if step in self._recipe.insisted:
            raise UserError(f"--clean {step} cannot run: {cause}", cure)
        self.notes.append(f"Cleaning skips {step}: {cause}.")

    def _decimated_rate_hz(self) -> float | None:
        factor = self._recipe.decimate
        if not (factor and self._recordings):
            return None
        rate_hz = min(recording.rate_hz for recording in self._recordings)
        most = max(1, int(rate_hz // _PRESET_LEAST_RATE_HZ))
        if factor > most and "decimate" not in self._recipe.insisted:
            self.notes.append(
                f"Cleaning decimates by {most}, not {factor}: the rate is {rate_hz:g} Hz."
            )
            factor = most
        return rate_hz / factor if factor > 1 else None

    def _ica_witnesses(self) -> list[str]:
        named = self._recipe.ica
        if named is None or not self._recordings:
            return []
        names = witnesses(self._recordings[0], named, EYES_AND_MOUTH)
        for recording in self._recordings:
            if not (names and witnesses(recording, names, EYES_AND_MOUTH)):
                cause = _lacks(recording, names or named, "eye or muscle")
                self._give_way("ica", cause, f"{_offers(recording)}, as in ica=Fp1+Fp2.")
                return []
        return names

    def _ica(self, channels: tuple[str, ...]) -> ArtefactIca | None:
        reference = reference_matrix(self._recipe, channels)
        if self._witnesses and channels not in self._ica_by_channels:
            kept = {i: trial for i, trial in enumerate(self._trials) if i not in self.dropped}
            self._ica_by_channels[channels] = ArtefactIca(
                kept, channels, self._witnesses, reference
            )
        return self._ica_by_channels.get(channels)

    def _mouth_checks(self) -> dict[Recording, MouthCheck]:
        named = self._recipe.mouth
        if named is None:
            return {}
        first_word_s: dict[Recording, float] = {}
        for trial in filter(is_silent_word, self._trials):
            first_word_s.setdefault(trial.recording, trial.onset_s)
        checks = {}
        for recording, onset_s in first_word_s.items():
            if not (names := witnesses(recording, named, MOUTH)):
                cause = _lacks(recording, named, "mouth")
                self._give_way("mouth", cause, f"{_offers(recording)}, as in mouth=EXG7+EXG8.")
                return {}
            checks[recording] = MouthCheck(recording, names, onset_s)
            if checks[recording].limits is None:
                cause = (
                    f"{recording.path.name} has no baseline, and under 2 s before its first word"
                )
                self._give_way("mouth", cause, "Mark a quiet stretch with an event named baseline.")
                return {}
        return checks

    def _reject(self) -> dict[int, str]:
        checks = self._mouth_checks()
        dropped = {}
        for index, trial in enumerate(self._trials):
            if reason := why_spoiled(self._recipe, trial):
                dropped[index] = reason
            elif checks and is_silent_word(trial) and checks[trial.recording].was_spoken(trial):
                dropped[index] = SPOKEN
        if dropped:
            counted = f"{len(dropped)} of {len(self._trials)}"
            summary = f"Cleaning drops {counted} trials: {commonest(dropped.values())}"
            if len(dropped) == len(self._trials):
                raise UserError(
                    summary, "Loosen the limit, or leave that channel out with --channels."
                )
            self.notes.append(f"{summary}.")
        return dropped


def _lacks(recording: Recording, names: Sequence[str], kind: str) -> str:
    return f"{recording.path.name} " + (
        f"lacks {' or '.join(names)}" if names else f"has no {kind} channels"
    )


def _offers(recording: Recording) -> str:
    return f"Name some of {', '.join([*recording.auxiliary_uv, *recording.channels][:24])}"
