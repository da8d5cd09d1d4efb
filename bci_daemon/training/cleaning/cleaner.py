"""Applies `--clean` to a set of trials: which to drop, and methods that clean what they see."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import replace

from bci_daemon.errors import UserError
from bci_daemon.recordings.recording import Recording
from bci_daemon.training.cleaning import excerpts
from bci_daemon.training.cleaning.cleaned import Cleaned
from bci_daemon.training.cleaning.ica import ArtefactIca
from bci_daemon.training.cleaning.linear import reference_matrix
from bci_daemon.training.cleaning.recipe import Recipe, parse_recipe
from bci_daemon.training.cleaning.rejection import SPOKEN, MouthCheck, is_silent_word, why_spoiled
from bci_daemon.training.methods.base import Method, Task
from bci_daemon.training.methods.registry import make_method

_PRESET_LEAST_RATE_HZ = 128.0


class Cleaner:
    """A trial is known by its index in `trials`: in `dropped`, and to the methods it makes."""

    def __init__(self, text: str, trials: Sequence[excerpts.Trial]) -> None:
        self._recipe = parse_recipe(text)
        self._trials = trials
        self._recordings = list(dict.fromkeys(recording for recording, _ in trials))
        self._ica_by_channels: dict[tuple[str, ...], ArtefactIca] = {}
        self.notes: list[str] = []
        self._rate_hz = self._decimated_rate_hz()
        self._witnesses = self._ica_witnesses()
        self.dropped = self._reject()

    def method(self, name: str, task: Task, seed: int = 0) -> Method:
        if self._recipe == Recipe():
            return make_method(name, task, seed)
        if self._rate_hz and self._rate_hz < task.rate_hz:
            task = replace(task, rate_hz=self._rate_hz)
        method = make_method(name, task, seed)
        self._check_bands(name, method)
        return Cleaned(method, self._recipe, self._ica(task.channels))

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
        names = excerpts.witnesses(self._recordings[0], named, excerpts.EYES_AND_MOUTH)
        for recording in self._recordings:
            if not (names and excerpts.witnesses(recording, names, excerpts.EYES_AND_MOUTH)):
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
        for recording, event in sorted(self._trials, key=lambda trial: trial[1].onset_s):
            if is_silent_word(recording, event):
                first_word_s.setdefault(recording, event.onset_s)
        checks = {}
        for recording, onset_s in first_word_s.items():
            if not (names := excerpts.witnesses(recording, named, excerpts.MOUTH)):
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
        for index, (recording, event) in enumerate(self._trials):
            if reason := why_spoiled(self._recipe, recording, event):
                dropped[index] = reason
            elif (
                checks and is_silent_word(recording, event) and checks[recording].was_spoken(event)
            ):
                dropped[index] = SPOKEN
        if dropped:
            counts = Counter(dropped.values()).most_common()
            summary = f"Cleaning drops {len(dropped)} of {len(self._trials)} trials: " + "; ".join(
                f"{reason} ({count})" for reason, count in counts
            )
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
