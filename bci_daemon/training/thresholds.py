"""Sets what lies between a method's scores and a move: the probabilities, and the thresholds.

Each threshold is tried by running the real pipeline on held-out probabilities.
"""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field, replace

import numpy as np
from scipy.optimize import isotonic_regression, minimize
from scipy.special import expit, log_softmax, softmax

from bci_daemon.config.schema import MOST_UNWANTED_PER_MIN, Settings, SignalSettings, VoteKind
from bci_daemon.pipeline.decoding.card import Card, Figures, OperatingPoint, VoteSpec
from bci_daemon.pipeline.decoding.decoders import Reading
from bci_daemon.pipeline.decoding.drift import Recentring
from bci_daemon.pipeline.decoding.model import Model
from bci_daemon.pipeline.decoding.scoring import Cue, Score
from bci_daemon.pipeline.pipeline import Pipeline
from bci_daemon.pipeline.signal.blocks import DECISIONS_PER_S
from bci_daemon.recordings.recording import Recording
from bci_daemon.stream import Floats, Ints, StreamInfo
from bci_daemon.training.validation.held_out import Examples
from bci_daemon.vocabulary import REST, SELECT

_GAINS = (0.02, 20.0)  # never negative: a method that is wrong is not turned round
_LABEL_DOUBT = 0.01  # keeps the gains finite when no held-out window is wrong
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
    targets = (1 - _LABEL_DOUBT) * np.eye(len(counts))[labels][
        :, known
    ] + _LABEL_DOUBT / known.sum()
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


# From strict to loose, in log-odds: of the belief in a command, or of one window's probability.
_THRESHOLDS: dict[VoteKind, list[float]] = {
    "evidence": np.linspace(5.4, -0.4, 30).tolist(),
    "majority": [9, 7, 5.5, 4.5, 3.7, 3, 2.5, 2, 1.6, 1.3, 1, 0.75, 0.5, 0.25, 0, -0.3, -0.6],
}
# A majority is six windows above the floor, and so surer than any one of them.
_ERROR_SHARE: dict[VoteKind, float] = {"evidence": 1.0, "majority": 0.4}
# A block gives one choice however long it is, so for keys the risk is taken from real recordings:
# their unwanted choices a minute are about this many times the doubt that the threshold leaves.
_KEY_RISK_PER_MIN = 1.1


def untried_vote(kind: VoteKind = "evidence", threshold: float = 1.0) -> VoteSpec:
    """One threshold, for a card that has no results yet."""
    point = OperatingPoint(threshold=threshold, expected_per_min=0, figures=Score().figures())
    return VoteSpec(kind=kind, unwanted_per_min=1, points=dict.fromkeys(_THRESHOLDS, (point,)))


@dataclass(frozen=True)
class DecodedRecording:
    """One recording, as the pipeline would have read it."""

    readings: list[Reading]
    cues: list[Cue]
    limits: SignalSettings = field(default_factory=SignalSettings)


class _CardOnly(Model):
    """Has a card but no graph: the probabilities are known already."""

    def __init__(self, card: Card) -> None:
        self.card, self.name = card, "the model in training"

    def start(self) -> Callable[[Floats], Floats]:
        return np.asarray


def decoded_recordings(
    card: Card, examples: Examples, labels: Ints, probabilities: Floats
) -> list[DecodedRecording]:
    """Trials with a negative label, and the time that goes with them, are cut out."""
    windows = examples.windows
    cues: dict[Recording, list[Cue]] = {}
    for trial, label in zip(examples.trials, labels, strict=True):
        if label > 0:
            cues.setdefault(trial.recording, []).append(
                (trial.onset_s, trial.end_s, card.commands[label])
            )
    decoded = []
    kept = labels[examples.owner] >= 0
    for recording, rows in windows.rows.items():
        adjust = Recentring(card.drift, 0).apply if card.drift else np.asarray
        readings = []
        for row in rows[kept[rows]].tolist():
            reading = windows.readings[row]
            if reading.t_s <= 0:  # a take's lead-in stands for the rest before it
                reading = Reading(reading.t_s, None, probabilities=np.eye(len(card.classes))[0])
            elif windows.usable[row]:
                reading = replace(reading, probabilities=adjust(probabilities[row]))
            readings.append(reading)
        if readings:
            decoded.append(DecodedRecording(readings, cues.get(recording, []), windows.limits))
    return decoded


def score_threshold(
    card: Card, decoded: Sequence[DecodedRecording], kind: VoteKind, threshold: float
) -> Score:
    model = _CardOnly(card.model_copy(update={"vote": untried_vote(kind, threshold)}))
    info = StreamInfo("calibration", card.signal.rate_hz, card.signal.channels)
    score = Score()
    for one in decoded:
        pipeline = Pipeline.for_replay(model, Settings(signal=one.limits), info)
        changes = [*_changes(pipeline, one.readings, card), (one.readings[-1].t_s, REST)]
        seconds = sum(reading.t_s > 0 for reading in one.readings) / DECISIONS_PER_S
        score.add(changes, one.cues, seconds, keys=card.flashes is not None)
    return score


def _changes(
    pipeline: Pipeline, readings: Sequence[Reading], card: Card
) -> Iterator[tuple[float, str]]:
    """What the car was told. `select` and keys are no orders: for them it is what the vote said."""
    last, by_vote = REST, card.is_switch or card.flashes
    for reading in readings:
        decision = pipeline.decide(reading)
        now = decision.intent if decision.intent == SELECT or by_vote else decision.command
        if now != last:
            yield reading.t_s, now
        last = now


def operating_points(
    card: Card,
    decoded: Sequence[DecodedRecording],
    kind: VoteKind,
    most_per_min: float = MOST_UNWANTED_PER_MIN,
) -> tuple[OperatingPoint, ...]:
    """Every threshold that might suit a budget of up to `most_per_min`.

    More hits never make a threshold look better, so those reported are not the best of many tries.
    """
    tried: list[tuple[float, float, Figures]] = []
    moves_per_min = 0.0
    for log_odds in _THRESHOLDS[kind]:
        threshold = round(log_odds if kind == "evidence" else expit(log_odds), 5)
        score = score_threshold(card, decoded, kind, threshold)
        # A few minutes cannot show that mistakes are rare. However few they hold, moves made at
        # some odds are expected to be wrong at those odds.
        moves = len(score.latencies_s) + score.unwanted
        moves_per_min = max(moves_per_min, 60 * moves / score.seconds)
        risk_per_min = _KEY_RISK_PER_MIN if card.flashes else moves_per_min
        least_per_min = _ERROR_SHARE[kind] * risk_per_min * expit(-log_odds)
        if tried and least_per_min > most_per_min:
            break
        tried.append((threshold, least_per_min, score.figures()))
    seen_per_min = [figures.unwanted_per_min for *_, figures in tried]
    # A looser threshold that made fewer unwanted moves was lucky.
    trend_per_min = isotonic_regression(seen_per_min).x
    return tuple(
        OperatingPoint(
            threshold=threshold,
            expected_per_min=round(max(least, trend, figures.unwanted_per_min), 3),
            figures=figures,
        )
        for (threshold, least, figures), trend in zip(tried, trend_per_min, strict=True)
    )
