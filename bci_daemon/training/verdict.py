"""How one method does with one scheme, on calibration that it was not fitted to."""

from dataclasses import dataclass

import numpy as np
from scipy.special import softmax

from bci_daemon.pipeline.decoding.card import Card, DriftSpec, Figures, HeldOut
from bci_daemon.pipeline.decoding.drift import IdleWindows
from bci_daemon.stream import Floats, Ints
from bci_daemon.training.options import Progress
from bci_daemon.training.schemes import Scheme
from bci_daemon.training.thresholds import DecodedRecording, decoded_recordings, fit_confidence
from bci_daemon.training.validation.held_out import Examples, Mask
from bci_daemon.training.validation.splits import BlockSplitter
from bci_daemon.training.validation.statistics import (
    SIGNIFICANCE,
    balanced_accuracy,
    best_class,
    confusion,
    quick_p_values,
)

_FAR_BELOW_P = 0.02
_FAR_BELOW_SHARE = 0.7  # of chance


class Validation:
    """Held-out scores, and what is set from them. `blank` is the card without results."""

    def __init__(
        self,
        blank: Card,
        examples: Examples,
        scheme: Scheme,
        splitter: BlockSplitter,
        progress: Progress,
    ) -> None:
        self.examples, self.scheme, self.splitter = examples, scheme, splitter
        scores = examples.held_out(scheme.learned, splitter, len(scheme.classes), progress)
        self.trial_scores = examples.by_trial(scores)
        rows = np.concatenate([examples.rows[i] for i in np.flatnonzero(scheme.labels >= 0)])
        labels = scheme.labels[examples.owner[rows]]
        self.confidence = fit_confidence(scores[rows], labels)
        self._probabilities = self.confidence.probabilities(scores)
        log_odds = self.confidence.log_odds(scores)
        drift = _drift(log_odds[examples.rows_in(scheme.labels >= 0)], log_odds[rows[labels == 0]])
        self.card = blank.model_copy(
            update={
                "method": examples.name,
                "switch_words": scheme.words if scheme.as_switch else (),
                "drift": None if examples.method.ignores_drift else drift,
            }
        )

    def decoded(self, among: Mask | None = None) -> list[DecodedRecording]:
        """The recordings with held-out probabilities; `among` masks the trials to keep."""
        labels = self.scheme.labels if among is None else np.where(among, self.scheme.labels, -1)
        return decoded_recordings(self.card, self.examples, labels, self._probabilities)


def _drift(log_odds: Floats, resting: Floats) -> DriftSpec | None:
    idle = IdleWindows(log_odds.shape[1], 0)
    passed = map(idle.update, softmax(log_odds, axis=1).tolist(), log_odds.tolist())
    usual = np.array([window for window in passed if window])
    if not (len(resting) and len(usual)):
        return None
    return DriftSpec(usual_log_odds=usual.mean(axis=0).tolist(), rest_level=resting[:, 1:].mean())


@dataclass(frozen=True)
class Verdict:
    held_out: HeldOut
    flaw: str | None
    far_below_chance: bool


def judge(validation: Validation, trial_scores: Floats, figures: Figures) -> Verdict:
    """Test one prediction for each trial that had clean signal."""
    scheme, splitter, examples = validation.scheme, validation.splitter, validation.examples
    seen = (scheme.labels >= 0) & np.array([len(rows) > 0 for rows in examples.rows])
    labels, predicted = scheme.labels[seen], best_class(trial_scores[seen], scheme.labels[seen])
    words = seen & (scheme.labels > 0)
    # Drift alone tells a block of rest from what follows, so then only the words are tested.
    tested = words if 0 in splitter.in_blocks else seen
    p_value, is_far_below = _test(trial_scores, scheme.labels, tested, splitter)
    p_value = 1.0 if splitter.in_blocks - {0} else min(1.0, p_value * scheme.rivals)
    counts = confusion(labels, predicted, len(scheme.classes))
    held_out = held_out_of(splitter.in_words, counts, len(set(labels)), p_value, figures)
    is_far_below |= _test(trial_scores, scheme.labels, words, splitter)[1]
    flaw = _design_flaw(validation, labels) or chance_flaw(held_out)
    return Verdict(held_out, flaw, is_far_below)


def held_out_of(
    split: str, counts: Ints, choices: int, p_value: float, figures: Figures
) -> HeldOut:
    """From a confusion matrix. Guessing picks one of `choices`."""
    cued = counts.sum(axis=1)
    return HeldOut(
        split=split,
        balanced_accuracy=round(float(np.mean(counts.diagonal()[cued > 0] / cued[cued > 0])), 4),
        chance=round(1 / choices, 4),
        p_value=round(p_value, 4),
        confusion=counts.tolist(),
        figures=figures,
    )


def chance_flaw(held_out: HeldOut) -> str | None:
    is_luck = held_out.p_value >= SIGNIFICANCE
    return f"it did not beat chance (p = {held_out.p_value:.2f})" if is_luck else None


def _test(
    scores: Floats, labels: Ints, chosen: Mask, splitter: BlockSplitter
) -> tuple[float, bool]:
    """The p-value, and whether the score lies far below chance."""
    labels = labels[chosen]
    if len(set(labels)) < 2:
        return 1.0, False
    predicted = best_class(scores[chosen], labels)
    above, below = quick_p_values(
        labels, predicted, splitter.block[chosen], splitter.person[chosen]
    )
    share = balanced_accuracy(labels, predicted) * len(set(labels))
    return above, below < _FAR_BELOW_P and share < _FAR_BELOW_SHARE


def _design_flaw(validation: Validation, labels: Ints) -> str | None:
    """What the way of recording leaves unproven, however high the score."""
    classes, in_blocks = validation.scheme.classes, validation.splitter.in_blocks
    if 0 not in labels:
        return "no rest was recorded, so it cannot know when to stand still"
    if validation.examples.method.ignores_drift and len(classes) > 2:
        in_blocks -= {0}
    if in_blocks:
        names = ", ".join(classes[label] for label in sorted(in_blocks))
        return (
            f"in the order given, the trials of {names} came in blocks, "
            "so drift could pass for a command"
        )
    return None
