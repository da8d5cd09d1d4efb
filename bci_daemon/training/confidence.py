"""Makes a method's scores into probabilities that mean what they say."""

from dataclasses import dataclass

import numpy as np
from scipy.optimize import minimize
from scipy.special import log_softmax, softmax

from bci_daemon.stream import Floats, Ints

_GAINS = (0.02, 20.0)  # never negative: a method that is wrong is not turned round
_DOUBT = 0.01  # keeps the gains finite when no held-out window is wrong
_BIAS_WITHOUT_REST = -2.0


@dataclass(frozen=True)
class Confidence:
    """Class 0 is rest. Telling a command from rest is often far surer than telling which."""

    rest_gain: float
    word_gain: float
    bias: float

    def linear_map(self, n_classes: int) -> tuple[Floats, Floats]:
        """Weights and offsets from scores to log-odds against rest."""
        is_word = (np.arange(n_classes) > 0).astype(float)
        mean_word = np.outer(is_word, is_word) / is_word.sum()
        against_rest = mean_word - np.outer(1 - is_word, is_word)
        among_words = np.diag(is_word) - mean_word
        return self.rest_gain * against_rest + self.word_gain * among_words, self.bias * is_word

    def log_odds(self, scores: Floats) -> Floats:
        weights, offsets = self.linear_map(scores.shape[1])
        return scores @ weights + offsets

    def probabilities(self, scores: Floats) -> Floats:
        return softmax(self.log_odds(scores), axis=1)


def fit_confidence(scores: Floats, labels: Ints) -> Confidence:
    """From held-out windows. Three numbers are too few to learn those windows by heart.

    Without examples of rest, rest is what no word stands out from.
    """
    counts = np.bincount(labels, minlength=scores.shape[1])
    known = counts > 0
    targets = (1 - _DOUBT) * np.eye(len(counts))[labels][:, known] + _DOUBT / known.sum()
    targets /= counts[labels, None] * known.sum()

    def loss(numbers: Floats) -> float:
        log_odds = Confidence(*numbers).log_odds(scores)[:, known]
        return -np.sum(targets * log_softmax(log_odds, axis=1))

    best = minimize(loss, [0.5, 0.5, 0.0], bounds=[_GAINS, _GAINS, (-5, 5)]).x
    rest_gain, word_gain, bias = best
    if not known[0]:
        return Confidence(0.0, word_gain, _BIAS_WITHOUT_REST)
    # Each word has few trials, so what they say of their gain is drawn towards rest's.
    return Confidence(rest_gain, (word_gain + rest_gain) / 2, bias)
