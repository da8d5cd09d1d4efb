"""What training found, in figures and in plain words."""

from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Any

from bci_daemon.config.schema import VoteSettings
from bci_daemon.pipeline.decoding.card import LEAST_HIT_PERCENT, Card, Figures, HeldOut
from bci_daemon.text import percent


@dataclass(frozen=True)
class Advice:
    text: str
    command: str | None = None
    # The same step as data, for a button: a paradigm to sit, or options to train again with.
    calibrate: str | None = None
    retrain: dict[str, list[str]] | None = None


@dataclass(frozen=True)
class TrainingResult:
    path: Path
    card: Card
    held_out: HeldOut
    warnings: tuple[str, ...]
    advice: tuple[Advice, ...]
    tried: tuple[Card, ...] = ()  # if the scheme was chosen, the verdict on each; the best first
    why_not_written: str | None = None  # for a user's own estimator that has no ONNX form

    @property
    def fit(self) -> bool:
        return self.card.fit

    @property
    def explanation(self) -> tuple[str, ...]:
        held_out, card = self.held_out, self.card
        why_unfit = card.why_unfit(VoteSettings())
        sentences = [
            f"The model is not fit to drive: {why_unfit}."
            if why_unfit
            else f"The model is fit to drive: it beat chance, and hit at least "
            f"{LEAST_HIT_PERCENT:g} % of cues within the budget of unwanted moves.",
            f"On {sum(map(sum, held_out.confusion))} trials that it had not learned from "
            f"({held_out.split}), it was right {percent(held_out.balanced_accuracy)} of the time, "
            f"where guessing gives {percent(held_out.chance)} (p = {held_out.p_value:.2g}).",
            f"Driving on those recordings with the {card.vote.kind} vote and a budget of "
            f"{card.vote.unwanted_per_min:g} a minute, it {describe(held_out.figures)}.",
        ]
        if len(self.tried) > 1:
            seconds = card.seconds_per_choice()
            merit = (
                f"the quickest, at about {seconds:.0f} s a choice" if self.fit else "nearest to fit"
            )
            sentences.append(
                f"Of {len(self.tried)} schemes tried, {scheme_in_words(card)} was {merit}. "
                "The p-value allows for that choice."
            )
        if card.simulated:
            sentences.append("The EEG was simulated, so none of this holds for a real person.")
        return tuple(sentences)

    def as_json(self) -> dict[str, Any]:
        return {
            "fit": self.fit,
            **self.held_out.model_dump(mode="json", exclude={"figures"}),
            **self.held_out.figures.model_dump(),
            "classes": list(self.card.classes),
            "commands": list(self.card.commands),
            "paradigm": str(self.card.paradigm),
            "method": self.card.method,
            "simulated": self.card.simulated,
            "explanation": list(self.explanation),
            "warnings": list(self.warnings),
            "advice": [asdict(advice) for advice in self.advice],
            "model": None if self.why_not_written else str(self.path),
            "manner": self.card.manner,
            "seconds_per_choice": self.card.seconds_per_choice(),
            "scheme": _scheme(self.card) | {"tried": list(map(_scheme_and_figures, self.tried))},
        }


def _scheme(card: Card) -> dict[str, Any]:
    return {"words": list(card.switch_words or card.classes[1:]), "switch": card.is_switch}


def _scheme_and_figures(card: Card) -> dict[str, Any]:
    assert card.held_out
    return _scheme(card) | {
        "fit": card.fit,
        "p_value": card.held_out.p_value,
        "hit_percent": card.held_out.figures.hit_percent,
        "seconds_per_choice": card.seconds_per_choice(),
    }


def manner_in_words(manner: str) -> str:
    """A card joins several manners by +."""
    return " and ".join(manner.rsplit("+", 1)).replace("+", ", ")


def scheme_in_words(card: Card) -> str:
    if card.switch_words:
        return f"a switch worked by {' or '.join(card.switch_words)}"
    return f"a model of {', '.join(card.classes[1:])}"


def describe(figures: Figures) -> str:
    """The four figures of control, which are only ever given together."""
    delay = "" if figures.latency_s is None else f" after a median of {figures.latency_s:.1f} s"
    return (
        f"hit {figures.hit_percent or 0:g} % of cues{delay}, "
        f"made {figures.unwanted_per_min:g} unwanted moves a minute, "
        f"and was astray {figures.astray_percent:g} % of the time"
    )
