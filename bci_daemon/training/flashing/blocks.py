"""The responses to a set of recordings' flashes, in cued blocks, and their held-out scores."""

from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from bci_daemon.config.schema import SignalSettings
from bci_daemon.errors import UserError
from bci_daemon.pipeline.decoding.decoders import Reading
from bci_daemon.pipeline.decoding.flashes import Responses, likelihoods
from bci_daemon.pipeline.signal.front_end import FrontEnd
from bci_daemon.pipeline.signal.quality import SETTLING
from bci_daemon.recordings.recording import Event, Recording
from bci_daemon.stream import Flash, Floats, Ints
from bci_daemon.training.flashing.method import FlashMethod, Mask
from bci_daemon.training.methods.base import Task, WindowPlan
from bci_daemon.training.options import Progress, silent
from bci_daemon.training.replaying import chunks
from bci_daemon.training.thresholds import DecodedRecording
from bci_daemon.training.validation.splits import Splitter
from bci_daemon.training.validation.statistics import PERMUTATIONS, against_luck
from bci_daemon.training.validation.trials import (
    Trial,
    copies_in_training,
    key_cues,
    warn_of_copies,
)
from bci_daemon.training.windows import design_signal
from bci_daemon.vocabulary import FLASH, KEYS, REST

CLASSES = (REST, *KEYS)
WINDOW_S = 0.65

_LEAST_BLOCKS = 3  # with a key to attend to
_LEAST_ATTENDED = 3  # clean flashes of that key, for a block to count
_MOST_FOLDS = 8
_MOST_LOG_ODDS = 6.0  # of one flash, however large its wave


@dataclass(frozen=True)
class Evidence:
    """From a method's score to the log-odds that the flash was attended to."""

    gain: float
    midpoint: float
    most: float = _MOST_LOG_ODDS

    def log_odds(self, scores: Floats) -> Floats:
        return (self.gain * (scores - self.midpoint)).clip(-self.most, self.most)


@dataclass(frozen=True)
class _Step:
    """One decision, but for its probabilities."""

    reading: Reading
    keys_on_screen: list[str] | None  # None when there is nothing to vote on
    rows: range  # of the responses that it completes


class Blocks:
    """Each array has a row for each flash whose response the pipeline would have read."""

    def __init__(
        self,
        recordings: Sequence[Recording],
        task: Task,
        words: Mapping[str, str],
        limits: SignalSettings,
    ) -> None:
        self.task, self.limits = task, limits
        plan = WindowPlan(task.definition.bands_hz, WINDOW_S, order=2)
        self.spec = design_signal(task, plan)
        self.trials, self.warnings = _find_blocks(recordings, task, words)
        self.flashes: list[tuple[Recording, Flash]] = []
        self._windows: list[Floats] = []
        cued = dict.fromkeys(trial.recording for trial in self.trials)
        self._steps = {recording: list(self._read(recording)) for recording in cued}
        self.windows = np.array(self._windows)
        self.key = np.array([CLASSES.index(flash.key) for _, flash in self.flashes], int)
        self.labels = np.array([CLASSES.index(trial.word) for trial in self.trials])  # by block
        self.block, self.in_block = self._places()
        self.attended = self.in_block & (self.key == self.labels[self.block])
        counts = np.bincount(self.block[self.attended], minlength=len(self.trials))
        self.key_blocks = np.flatnonzero(counts >= _LEAST_ATTENDED)
        self._check_enough()

    @property
    def readings(self) -> list[Reading]:
        return [step.reading for steps in self._steps.values() for step in steps]

    @property
    def interval_s(self) -> float:
        """From one flash to the next."""
        gaps_s = [np.diff(np.unique([flash.t_s for flash in one.flashes])) for one in self._steps]
        return round(float(np.median(np.concatenate(gaps_s))), 3)

    def interleaved_folds(self) -> Ints:
        """By block. Each fold has its share of the blocks with a key, and of the others."""
        is_other = ~np.isin(np.arange(len(self.trials)), self.key_blocks)
        place = np.argsort(np.argsort(is_other, kind="stable"))
        return place % min(_MOST_FOLDS, len(self.key_blocks))

    def fit(self, name: str, among: Ints | slice = slice(None)) -> FlashMethod:
        """On the flashes of these blocks."""
        rows = self.in_block & np.isin(self.block, np.arange(len(self.trials))[among])
        return FlashMethod(name, self.spec.rate_hz).fit(self.windows[rows], self.attended[rows])

    def held_out(self, name: str, splitter: Splitter, progress: Progress = silent) -> Floats:
        """Each flash's score from a method that has seen nothing of its block."""
        scores, folds = np.zeros(len(self.key)), list(splitter.split())
        for done, (train, test) in enumerate(folds):
            progress(f"validating {name}", done / len(folds))
            if (rows := np.isin(self.block, test)).any():
                scores[rows] = self.fit(name, train).scores(self.windows[rows])
        return scores

    def evidence(self, scores: Floats) -> Evidence:
        """From held-out scores, as two bell curves of one width. It never turns a method round."""
        attended, others = scores[self.attended], scores[self.in_block & ~self.attended]
        variance = (attended.var() + others.var()) / 2 + 1e-12
        gain = max(0.0, attended.mean() - others.mean()) / variance
        return Evidence(float(gain), float(attended.mean() + others.mean()) / 2)

    def totals(self, values: Floats) -> Floats:
        """(blocks, classes): the sum over each key's flashes, and 0 for rest."""
        totals, rows = np.zeros((len(self.trials), len(CLASSES))), self.in_block
        np.add.at(totals, (self.block[rows], self.key[rows]), values[rows])
        return totals

    def p_value(self, scores: Floats) -> float:
        """How often keys drawn by lot, one for each block, score as high as the cued ones.

        All keys flash throughout a block, so drift cannot favour one of them.
        """
        counts = self.totals(np.ones(len(scores)))
        means = self.totals(scores) / np.maximum(counts, 1)
        rng, blocks = np.random.default_rng(0), self.key_blocks
        luck = np.sum([rng.choice(means[b, counts[b] > 0], PERMUTATIONS) for b in blocks], axis=0)
        return against_luck(means[blocks, self.labels[blocks]].sum(), luck)[0]

    def decoded(self, log_odds: Floats) -> list[DecodedRecording]:
        """The recordings as the pipeline would have read them with these log-odds."""
        odds = list(zip((flash.key for _, flash in self.flashes), np.exp(log_odds), strict=True))

        def reading(step: _Step) -> Reading:
            if step.keys_on_screen is None:
                return step.reading
            given = likelihoods(CLASSES, step.keys_on_screen, (odds[row] for row in step.rows))
            return replace(step.reading, probabilities=given)

        return [
            DecodedRecording(
                [reading(step) for step in steps],
                [(t.onset_s, t.end_s, t.word) for t in self.trials if t.recording is recording],
                self.limits,
            )
            for recording, steps in self._steps.items()
        ]

    def _read(self, recording: Recording) -> Iterator[_Step]:
        front_end = FrontEnd(recording.info, self.spec, self.limits)
        responses = Responses(self.spec, KEYS, front_end.lag_s)
        responses.tell(recording.flashes)
        trouble = None
        for chunk in chunks(recording):
            gap = "a gap in the samples" if chunk.after_gap else None
            for judged in front_end.push(chunk.samples_uv, gap):
                first = len(self.flashes)
                for flash, window in responses.step(judged):
                    self.flashes.append((recording, flash))
                    self._windows.append(window.copy())
                trouble = (judged.quality.trouble or trouble) if judged.window is None else None
                reading = Reading(judged.t_s, None, judged.quality, trouble or responses.trouble)
                votes = judged.window is not None and not reading.trouble
                keys = responses.keys_on_screen if votes else None
                yield _Step(reading, keys, range(first, len(self.flashes)))

    def _places(self) -> tuple[Ints, Mask]:
        """Each flash's block, and whether it lies inside. Between blocks it goes with the last."""
        own: dict[Recording, list[int]] = {}
        for block, trial in enumerate(self.trials):
            own.setdefault(trial.recording, []).append(block)
        blocks, inside = [], []
        for recording, flash in self.flashes:
            begun = [b for b in own[recording] if self.trials[b].onset_s <= flash.t_s + 1e-3]
            blocks.append(begun[-1] if begun else own[recording][0])
            inside.append(bool(begun) and flash.t_s < self.trials[blocks[-1]].end_s)
        return np.array(blocks, int), np.array(inside, bool)

    def _check_enough(self) -> None:
        if len(self.key_blocks) >= _LEAST_BLOCKS:
            return
        cause = (
            f"Only {len(self.key_blocks)} of the {np.sum(self.labels > 0)} blocks with a cued key "
            f"have clean responses to its flashes, and {_LEAST_BLOCKS} are needed"
        )
        troubles = Counter(reading.quality.trouble for reading in self.readings)
        del troubles[None], troubles[SETTLING]
        if troubles.total() < len(self.readings) / 2:
            raise UserError(cause, "Record a whole sitting with `bci calibrate`.")
        raise UserError(
            f"{cause}; the commonest trouble is: {troubles.most_common(1)[0][0]}",
            "Record again with better contact, or name the sound electrodes with --channels.",
        )


def _find_blocks(
    recordings: Sequence[Recording], task: Task, words: Mapping[str, str]
) -> tuple[list[Trial], list[str]]:
    """The cued blocks of every recording that has flashes and is no copy, and warnings."""
    trials, warnings = [], []
    for recording in dict.fromkeys(recordings):
        keys = {flash.key for flash in recording.flashes}
        if unknown := sorted(keys - set(KEYS)):
            raise UserError(
                f"{recording.path} has flashes of {unknown[0][:40]!r}, which is no key",
                f"Rename them, as in --map '{FLASH}{unknown[0][:40]}={FLASH}left', and their cues "
                f"too. The keys are {', '.join(KEYS)}.",
            )
        cues = key_cues(recording, words) if keys else []
        trials += [_trial(recording, cue) for cue in cues]
        if not cues:
            warnings.append(f"{recording.path} lacks flashes or cues, and was left out.")
    if not any(trial.word != REST for trial in trials):
        raise UserError(
            "No recording has both flashes and cues for keys",
            f"Flashes are events such as {FLASH}left, and a cue such as left lasts while that key "
            "is attended to. `bci inspect` lists a file's events, and --map renames them.",
        )
    copies = copies_in_training(trials, task.channels)
    warnings += warn_of_copies(trials, copies)
    return [trial for at, trial in enumerate(trials) if at not in copies], warnings


def _trial(recording: Recording, cue: Event) -> Trial:
    return Trial(recording, cue.onset_s, cue.onset_s + cue.duration_s, cue.label)
