"""Every method by name. A method's module is imported only when it is asked for."""

import re
import sys
from collections.abc import Collection, Iterable, Iterator, Mapping
from contextlib import redirect_stdout
from dataclasses import dataclass, field
from difflib import get_close_matches
from importlib import import_module
from importlib.util import find_spec
from pkgutil import resolve_name
from typing import TYPE_CHECKING, Any

from bci_daemon.errors import UserError
from bci_daemon.paradigms import Stimulus, definition_of, definitions
from bci_daemon.training.options import Estimator, MethodChoice, OnnxGraph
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
# These read the response to one flash, so they are made in `training.flashing`.
FLASH_NAMES = tuple(
    name for each in definitions() if each.stimulus is Stimulus.FLASHES for name in each.methods
)


def default_names(paradigm: Paradigm, flicker_known: bool = True) -> tuple[str, ...]:
    """The methods that are tried when none is named: the quick ones that suit the paradigm."""
    names = definition_of(paradigm).methods
    return tuple(name for name in names if flicker_known or name != "flicker")


def flicker_flag() -> str:
    """The flag that selects the paradigm with flickering lights, for messages."""
    return next(f"--paradigm {d.name}" for d in definitions() if d.stimulus is Stimulus.FLICKER)


def is_own(choice: MethodChoice) -> bool:
    """Whether it is a user's own model, and none of those named here."""
    if not isinstance(choice, str) or choice.casefold().endswith(".onnx"):
        return True
    is_ours = choice.partition(":")[0].strip().casefold() in _METHODS
    return not is_ours and bool(re.fullmatch(r"\w+([.:]\w+)+", choice.strip()))


def name_of(choice: MethodChoice) -> str:
    if not is_own(choice):
        return str(choice).strip().casefold()
    if isinstance(choice, str):
        return choice.strip()
    if isinstance(choice, OnnxGraph):
        return str(choice.path)
    return "+".join(type(step).__name__ for _, step in getattr(choice, "steps", [("", choice)]))


def is_network(choice: MethodChoice) -> bool:
    is_listed = not is_own(choice) and name_of(choice) not in FLASH_NAMES
    return is_listed and _parse(str(choice))[0].module.startswith("networks.")


def cautions_on(choices: Iterable[MethodChoice]) -> Iterator[str]:
    for name in map(name_of, choices):
        if name.casefold().endswith(".onnx"):
            yield f"The figures for {name} hold only if it was not trained on these recordings."


def check_name(name: str) -> None:
    """Refuse a method that cannot be made, without the cost of making it."""
    if is_own(name) and not name.casefold().endswith(".onnx"):
        _imported(name)
    if is_network(name) and find_spec("torch") is None:
        raise UserError(
            f"The method {name} is a neural network and needs PyTorch, which is not installed",
            "Install the deep extra: pip install 'bci-daemon[deep]', or pip install '.[deep]' "
            "in a checkout. Only training needs it; the model drives without.",
        )


def make_method(choice: MethodChoice, task: "Task", seed: int = 0) -> "Method":
    """An unfitted method. Options follow the name after colons: features:csp+wavelets:forest."""
    if is_own(choice):
        from bci_daemon.training.methods.own import estimator_method, graph_method

        if isinstance(choice, str):
            choice = OnnxGraph(choice) if choice.casefold().endswith(".onnx") else _imported(choice)
        if isinstance(choice, OnnxGraph):
            return graph_method(choice, task)
        return estimator_method(_checked(choice, name_of(choice)), task)
    check_name(str(choice))
    entry, options = _parse(str(choice))
    estimator = getattr(import_module(f"{__package__}.{entry.module}"), entry.estimator)
    method = estimator(task=task, **entry.settings, **options)
    return method.set_params(seed=seed) if "seed" in method.get_params() else method


def _imported(path: str) -> Estimator:
    """The path names an estimator, its class, or a function that makes it."""
    if "" not in sys.path:  # the `bci` command, unlike `python`, does not look in this folder
        sys.path.append("")
    try:
        with redirect_stdout(sys.stderr):  # the output may be JSON
            found = resolve_name(path.strip())
            if isinstance(found, type) or (callable(found) and not hasattr(found, "fit")):
                found = found()
    except Exception as error:  # the user's own code may raise anything
        raise UserError(
            f"Cannot make the estimator {path}: {type(error).__name__}: {error}",
            "Write it as sklearn.svm.SVC, or as mine:model for `model` in mine.py in this folder.",
        ) from error
    return _checked(found, path)


def _checked(found: Any, name: str) -> Estimator:
    lacking = [need for need in ("get_params", "fit", "predict") if not hasattr(found, need)]
    if not any(hasattr(found, scores) for scores in ("predict_proba", "decision_function")):
        lacking = lacking or ["predict_proba", "decision_function"]
    if lacking:
        raise UserError(
            f"{name} is no scikit-learn classifier: it lacks {' and '.join(lacking)}",
            "Give a classifier, or a pipeline that ends in one.",
        )
    return found


def _parse(name: str) -> tuple[_Entry, dict[str, object]]:
    family, *words = (word.strip() for word in name.casefold().split(":"))
    if family in FLASH_NAMES:
        raise UserError(
            f"The method {name} is only for flashing keys, and takes no options",
            "Give recordings with flashes, or choose another method.",
        )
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
