"""What a comparison found, as figures and in plain words."""

from dataclasses import asdict, dataclass
from typing import Any

from bci_daemon.stream import Floats
from bci_daemon.training.comparison.preparation import Material
from bci_daemon.training.comparison.splits import Folding


@dataclass(frozen=True)
class Score:
    """One method's figures. Shares run from 0 to 1, and count trials."""

    method: str
    balanced_accuracy: float
    confidence_interval: tuple[float, float]
    chance: float
    p_value: float
    p_corrected: float
    significant: bool
    permutations: int
    precision: float
    recall: float
    f1: float
    confusion: list[list[int]]  # rows cued, columns guessed
    parameters: int
    multiply_accumulates: int
    ms_per_decision: float


@dataclass(frozen=True, eq=False)
class Comparison:
    material: Material
    folding: Folding
    scores: list[Score]
    probabilities: dict[str, Floats]  # by method, for each trial while it was held out
    warnings: list[str]

    @property
    def best(self) -> Score:
        return max(self.scores, key=lambda score: (score.significant, score.balanced_accuracy))

    @property
    def setting(self) -> str:
        design = self.folding.design
        people = f" from {len(design.names)} people" if len(design.names) > 1 else ""
        simulated = any(trial.recording.simulated for trial in self.material.found)
        return (
            f"{len(design.labels)} of {len(self.material.found)} trials{people}, "
            f"split {self.folding.in_words} ({len(self.folding.folds())} folds). "
            f"Guessing among {len(design.words)} classes gives {percent(self.best.chance)}."
            + " The EEG is simulated."
            * simulated
        )

    @property
    def verdict(self) -> str:
        best, count = self.best, len(self.scores)
        if not best.significant:
            return (
                "No method is shown to beat chance on these recordings. The highest score, "
                f"{percent(best.balanced_accuracy)} by {best.method}, could be luck or drift."
            )
        winners = sum(score.significant for score in self.scores)
        if count == 1:
            return f"{best.method} beats chance, with {percent(best.balanced_accuracy)}."
        return (
            f"{winners} of {count} methods {'beats' if winners == 1 else 'beat'} chance. "
            f"The best is {best.method} with {percent(best.balanced_accuracy)}; being the best "
            f"of {count} tries flatters it a little."
        )

    @property
    def advice(self) -> str:
        if self.best.significant:
            return (
                "Beating chance is not yet driving, which also needs rest told from the words: "
                f"`bci train --method {self.best.method}` measures that."
            )
        return (
            "More trials or fewer words may help. Flicker (ssvep) and closing the eyes work for "
            "far more people than inner speech or imagined movement do."
        )

    def tables(self) -> tuple[list[dict[str, str]], list[dict[str, str]]]:
        """The evidence and the details, as text by heading, with a row for each method."""
        evidence = [
            {
                "method": score.method,
                "accuracy": percent(score.balanced_accuracy),
                "95 % interval": "{:.0f}–{:.0f} %".format(
                    *(100 * edge for edge in score.confidence_interval)
                ),
                "p": f"{max(score.p_value, 0.001):.3f}",
                "corrected p": f"{max(score.p_corrected, 0.001):.3f}",
                "significant": "yes" if score.significant else "no",
            }
            for score in self.scores
        ]
        details = [
            {
                "method": score.method,
                "precision": f"{score.precision:.2f}",
                "recall": f"{score.recall:.2f}",
                "F1": f"{score.f1:.2f}",
                "parameters": f"{score.parameters:,}",
                "MACs": f"{score.multiply_accumulates:,}",
                "ms": f"{score.ms_per_decision:.2f}",
            }
            for score in self.scores
        ]
        return evidence, details

    def as_json(self) -> list[dict[str, Any]]:
        shared = {
            "classes": self.folding.design.words,
            "split": self.folding.split,
            "folds": len(self.folding.folds()),
            "trials_kept": len(self.material.kept),
            "trials_found": len(self.material.found),
            "warnings": self.warnings,
        }
        return [asdict(score) | shared for score in self.scores]


def percent(share: float) -> str:
    return f"{100 * share:.1f} %"
