"""Every method by name. A method's module is imported only when it is asked for."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass, field
from difflib import get_close_matches
from importlib import import_module
from importlib.util import find_spec
from typing import TYPE_CHECKING

from bci_daemon.errors import UserError
from bci_daemon.paradigms import Stimulus, definition_of, definitions
from bci_daemon.vocabulary import Paradigm

if TYPE_CHECKING:
    from bci_daemon.training.methods.base import Method, Task

FEATURES = (
    "statistics",
    "wavelets",
    "pca",
    "pca95",
    "pca98",
    "ica",
    "csp",
    "average",
    "weighted-average",
)
CLASSIFIERS = (
    "passive-aggressive",
    "linear-svm",
    "rbf-svm",
    "sigmoid-svm",
    "lda",
    "logistic",
    "neighbours",
    "naive-bayes",
    "tree",
    "forest",
    "boosting",
    "adaboost",
    "perceptron",
    "mlp",
)


@dataclass(frozen=True)
class _Entry:
    module: str
    estimator: str
    settings: Mapping[str, object] = field(default_factory=dict)


_METHODS = {
    "riemann": _Entry("riemann", "Riemann"),
    "flicker": _Entry("flicker", "Flicker"),
    "rhythm-similarity": _Entry("published", "RhythmSimilarity"),
    "features": _Entry("published", "Features"),
    "csp-lda": _Entry("published", "Csp", {"classifier": "lda"}),
    "csp-svm": _Entry("published", "Csp", {"classifier": "sigmoid-svm"}),
    "eegnet": _Entry("networks.eegnet", "EegNet"),
    "eegnet-wide": _Entry("networks.eegnet", "EegNet", {"filters": 16, "learning_rate": 5e-4}),
    "transformer": _Entry("networks.transformer", "Transformer"),
    "transformer-no-wavelets": _Entry("networks.transformer", "Transformer", {"wavelets": False}),
    "transformer-bigru": _Entry("networks.transformer", "Transformer", {"attention": False}),
}
NAMES = tuple(_METHODS)


def default_names(paradigm: Paradigm, flicker_known: bool = True) -> tuple[str, ...]:
    """The methods that are tried when none is named: the quick ones that suit the paradigm."""
    names = definition_of(paradigm).methods
    return tuple(name for name in names if flicker_known or name != "flicker")


def flicker_flag() -> str:
    """The flag that selects the paradigm with flickering lights, for messages."""
    return next(f"--paradigm {d.name}" for d in definitions() if d.stimulus is Stimulus.FLICKER)


def is_network(name: str) -> bool:
    return _parse(name)[0].module.startswith("networks.")


def check_name(name: str) -> None:
    """Refuse a method that cannot be made, without the cost of making it."""
    if is_network(name) and find_spec("torch") is None:
        raise UserError(
            f"The method {name} is a neural network and needs PyTorch, which is not installed",
            "Install the deep extra: pip install 'bci-daemon[deep]', or pip install '.[deep]' "
            "in a checkout. Only training needs it; the model drives without.",
        )


def make_method(name: str, task: "Task", seed: int = 0) -> "Method":
    """An unfitted method. Options follow the name after colons: features:csp+wavelets:forest."""
    check_name(name)
    entry, options = _parse(name)
    estimator = getattr(import_module(f"{__package__}.{entry.module}"), entry.estimator)
    method = estimator(task=task, **entry.settings, **options)
    return method.set_params(seed=seed) if "seed" in method.get_params() else method


def _parse(name: str) -> tuple[_Entry, dict[str, object]]:
    family, *words = (word.strip() for word in name.casefold().split(":"))
    entry = _METHODS[one_of(family, NAMES, "method")]
    if not words:
        return entry, {}
    if entry.estimator == "Features":
        return entry, _feature_options(words)
    if entry.estimator == "Csp":
        one_of(":".join(words), ("envelope",), f"{family} option")
        return entry, {"envelope": True}
    raise UserError(f"The method {family} takes no options, but got {name!r}", f"Write {family}.")


def _feature_options(words: list[str]) -> dict[str, object]:
    match words:
        case [word] if "+" not in word:
            one_of(word, (*FEATURES, *CLASSIFIERS), "feature or classifier")
            return {"classifier": word} if word in CLASSIFIERS else {"kinds": (word,)}
        case [joined]:
            kinds = (one_of(kind.strip(), FEATURES, "feature") for kind in joined.split("+"))
            return {"kinds": tuple(dict.fromkeys(kinds))}
        case [joined, classifier] if joined not in CLASSIFIERS:
            one_of(classifier, CLASSIFIERS, "classifier")
            return _feature_options([joined]) | {"classifier": classifier}
    raise UserError(
        f"Cannot read the options {':'.join(words)!r} of the method features",
        "Write the features, then one classifier: features:statistics+wavelets:forest.",
    )


def one_of(word: str, known: Collection[str], what: str) -> str:
    """`word` if it is known, and otherwise an error that offers the nearest."""
    if word in known:
        return word
    nearest = get_close_matches(word[:100], list(known), n=1)
    guess = f"Did you mean {nearest[0]}? " if nearest else ""
    raise UserError(f"There is no {what} {word[:100]!r}", f"{guess}Choose from {', '.join(known)}.")
