"""A user's own model as a method: a scikit-learn estimator, or a graph trained elsewhere."""

import io
import warnings
from collections.abc import Iterator
from contextlib import contextmanager, redirect_stdout
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, Self

import numpy as np
import onnx
from pydantic import BaseModel, ValidationError
from sklearn.base import clone
from sklearn.calibration import CalibratedClassifierCV
from sklearn.utils.class_weight import compute_sample_weight
from sklearn.utils.validation import has_fit_parameter

from bci_daemon.errors import UserError
from bci_daemon.model_file import read_model_file
from bci_daemon.paradigms.base import Band
from bci_daemon.pipeline.decoding.card import METADATA_KEY, SignalSpec
from bci_daemon.pipeline.decoding.model import open_graph, run_graph
from bci_daemon.stream import Floats, Ints
from bci_daemon.training.methods import measures
from bci_daemon.training.methods.base import WINDOW_S, Method, NoGraph, Task, WindowPlan, band
from bci_daemon.training.methods.classifiers import Converted
from bci_daemon.training.methods.graph import Graph, real_inputs
from bci_daemon.training.methods.published import Branch, FeatureMethod
from bci_daemon.training.methods.stages import Stage, learn_scale
from bci_daemon.training.options import OnnxGraph
from bci_daemon.vocabulary import word_for

_WAVEFORM_HZ = (0.5, 40.0)
_PROBE_WINDOWS = 40
_LONGEST_WINDOW_S = 10.0
_RATES_HZ = (64.0, 2048.0)
_FLOATS = (onnx.TensorProto.FLOAT, onnx.TensorProto.DOUBLE)
_LEAST_SHARE = np.float32(1e-9)  # for a window that the graph gives to none of the words in use


class OwnEstimator(FeatureMethod):
    """An estimator is given the waveform if it takes one, and otherwise a table of features."""

    def __init__(self, task: Task, estimator: Any, takes_waveform: bool) -> None:
        self.task = task
        self.estimator = estimator
        self.takes_waveform = takes_waveform

    def plan(self) -> WindowPlan:
        whole = (band(self.task, *_WAVEFORM_HZ),)
        return WindowPlan(whole if self.takes_waveform else self.task.definition.bands_hz, WINDOW_S)

    def branches(self) -> list[Branch]:
        if self.takes_waveform:
            return [(measures.MovingAverage(*self._shape, weights=(1.0,), step=1), [])]
        return [(measures.PowerAndLikeness(*self._shape), [learn_scale])]

    def learn_head(self, features: Floats, labels: Ints) -> list[Stage]:
        shape = self._shape[1:] if self.takes_waveform else features.shape[1:]
        with _running(self.estimator, "learn"):
            fitted = _fitted(self.estimator, features.reshape(-1, *shape), labels)
        return [_Fitted(fitted, np.float64, shape)]

    def cost(self) -> None:
        return None


@dataclass(frozen=True)
class _Fitted(Converted):
    shape: tuple[int, ...]  # of one window, as the estimator takes it

    def __call__(self, features: Floats) -> Floats:
        with _running(self.estimator, "classify"):
            return super().__call__(features.reshape(-1, *self.shape))

    def to_graph(self, graph: Graph, features: str) -> str:
        try:
            single = Converted(self.estimator, np.float32)  # what skl2onnx converts most fully
            with warnings.catch_warnings(action="ignore"):  # about skl2onnx's code, not the user's
                return single.add_nodes(graph, graph.reshape(features, 1, *self.shape), self.shape)
        except Exception as error:  # skl2onnx's errors share no narrower base
            raise NoGraph(_first_line(error)) from error


def _fitted(estimator: Any, inputs: Floats, labels: Ints) -> Any:
    """The classes weigh the same, as in every method, where the estimator lets us see to that."""
    settings = estimator.get_params()
    seeds = {
        key: 0 for key, value in settings.items() if key.endswith("random_state") and not value
    }
    estimator = clone(estimator).set_params(**seeds)
    weighs = has_fit_parameter(estimator, "sample_weight") and not settings.get("class_weight")
    weights = {"sample_weight": compute_sample_weight("balanced", labels)} if weighs else {}
    if not hasattr(estimator, "predict_proba"):
        estimator = CalibratedClassifierCV(estimator, cv=2, ensemble=False)
    return estimator.fit(inputs, labels, **weights)


@contextmanager
def _running(estimator: Any, verb: str) -> Iterator[None]:
    """What it prints or warns of would come back with every shuffle, and would spoil --json."""
    try:
        with warnings.catch_warnings(action="ignore"), redirect_stdout(io.StringIO()):
            yield
    except Exception as error:  # the user's own code may raise anything
        raise UserError(
            f"{type(estimator).__name__} cannot {verb} these windows: {_first_line(error)}",
            "Mend its settings, or record more trials.",
        ) from error


def estimator_method(estimator: Any, task: Task) -> Method:
    """Finds out on noise whether the estimator takes (windows, channels, samples)."""
    method = OwnEstimator(task, estimator, takes_waveform=True)
    noise_uv = _noise_uv(_PROBE_WINDOWS, 1, len(task.channels), method.window_samples)
    try:
        method.fit(noise_uv, np.arange(_PROBE_WINDOWS) % 2)
    except UserError:
        method.takes_waveform = False
    return clone(method)


def _noise_uv(*shape: int) -> Floats:
    return np.random.default_rng(0).normal(0, 10, shape).astype(np.float32)


def _first_line(error: Exception) -> str:
    return str(error).strip().partition("\n")[0][:300] or type(error).__name__


class ReadyGraph(Method):
    """Learns nothing. `content` is a graph from our window to a probability for each of `words`."""

    def __init__(
        self, task: Task, content: bytes, words: tuple[str, ...], window_plan: WindowPlan
    ) -> None:
        self.task = task
        self.content = content
        self.words = words
        self.window_plan = window_plan

    def plan(self) -> WindowPlan:
        return self.window_plan

    def prepare(self, windows: Floats) -> Floats:
        session = open_graph(self.content)
        return np.nan_to_num([run_graph(session, window) for window in windows.astype(np.float32)])

    def fit_prepared(self, prepared: Floats, labels: Ints, trials: Ints | None = None) -> Self:
        self.classes_ = np.unique(labels)
        wanted = [self.task.names[label] for label in self.classes_]
        self.sums_ = np.array([[w in names for names in wanted] for w in self.words], np.float32)
        return self

    def proba_prepared(self, prepared: Floats) -> Floats:
        shares = prepared @ self.sums_ + _LEAST_SHARE
        return shares / shares.sum(axis=1, keepdims=True)

    def to_graph(self, graph: Graph, window: str) -> str:
        given = graph.adopt(onnx.load_from_string(self.content), window, "probabilities")
        shares = graph.op("Add", graph.op("MatMul", given, self.sums_), _LEAST_SHARE)
        return graph.op("Softmax", graph.op("Log", shares), axis=1)

    def cost(self) -> None:
        return None


class _Described(BaseModel):
    """The part of a card that says how to use its graph."""

    signal: SignalSpec
    classes: tuple[str, ...]


def graph_method(given: OnnxGraph, task: Task) -> Method:
    """What `given` leaves unsaid is taken from the graph's card, if it has one."""
    path = Path(given.path)
    model = _parsed(path)
    card = _card(model, given)
    words = tuple(map(word_for, given.classes or (card.classes if card else ())))
    if lacking := [names[0] for names in task.names if not set(names) & set(words)]:
        raise UserError(
            f"{path} has no output for {', '.join(lacking)}; it has {', '.join(words)}",
            "Rename the cues with --map, or keep fewer with --only. Driving needs rest.",
        )
    sizes = _input_sizes(model, path)
    if card:
        task = replace(task, channels=card.signal.channels, rate_hz=card.signal.rate_hz)
        plan = WindowPlan(card.signal.bands_hz, card.signal.window_s, filters=card.signal.filters)
    else:
        task = replace(task, rate_hz=given.rate_hz or task.rate_hz)
        plan = WindowPlan(_checked(given.bands_hz, task), (sizes[-1] or 0) / task.rate_hz)
    shape = (len(plan.bands_hz), len(task.channels), round(plan.window_s * task.rate_hz))
    _check_sizes(path, sizes, shape, task)
    return ReadyGraph(task, _adapted(model, path, shape, len(words)), words, plan)


def _parsed(path: Path) -> onnx.ModelProto:
    content = read_model_file(path)
    try:
        model = onnx.load_from_string(content)
        onnx.load_external_data_for_model(model, str(path.parent))
        open_graph(model.SerializeToString())
    except Exception as error:  # neither library's errors share a narrower base
        raise UserError(
            f"ONNX Runtime cannot open {path}: {_first_line(error)}",
            "Export it again, with opset 17 if you can choose.",
        ) from error
    return model


def _card(model: onnx.ModelProto, given: OnnxGraph) -> _Described | None:
    if given.classes and given.bands_hz:
        return None
    texts = [entry.value for entry in model.metadata_props if entry.key == METADATA_KEY]
    try:
        if texts and not (given.bands_hz or given.rate_hz):
            return _Described.model_validate_json(texts[0])
        cause = "has no card that applies"
    except ValidationError as error:
        keys = dict.fromkeys(".".join(map(str, e["loc"][:2])) or "JSON" for e in error.errors())
        cause = f"has a card without a valid {', '.join(keys)}"
    lacking = {
        "what its outputs mean": "" if given.classes else "--graph-classes rest,left,right",
        "how its input is filtered": "" if given.bands_hz else "--graph-bands 8-30",
    }
    raise UserError(
        f"{given.path} {cause}, so nothing says {' or '.join(k for k in lacking if lacking[k])}",
        f"Say so, as in {' '.join(filter(None, lacking.values()))}.",
    )


def _checked(bands_hz: tuple[Band, ...], task: Task) -> tuple[Band, ...]:
    if not _RATES_HZ[0] <= task.rate_hz <= _RATES_HZ[1]:
        raise UserError(
            f"A graph's rate cannot be {task.rate_hz:g} Hz",
            "Give --graph-rate from {:g} to {:g}.".format(*_RATES_HZ),
        )
    for low_hz, high_hz in bands_hz:
        if not 0 <= low_hz < min(high_hz, 0.45 * task.rate_hz):
            raise UserError(
                f"A band of {low_hz:g}–{high_hz:g} Hz is impossible at {task.rate_hz:g} Hz",
                "Give each band from low to high, below half the rate.",
            )
    return tuple(bands_hz)


def _input_sizes(model: onnx.ModelProto, path: Path) -> list[int | None]:
    """None stands for a size that the graph leaves open."""
    inputs = [value.type.tensor_type for value in real_inputs(model.graph)]
    sizes = [size.dim_value or None for tensor in inputs for size in tensor.shape.dim]
    if len(inputs) != 1 or inputs[0].elem_type not in _FLOATS or len(sizes) not in (3, 4):
        raise UserError(
            f"{path} lacks a single input of floats for a window of EEG",
            "It must take (1, channels, samples) or (1, bands, channels, samples), in µV.",
        )
    return sizes


def _check_sizes(path: Path, sizes: list[int | None], shape: tuple[int, ...], task: Task) -> None:
    taken = (sizes[0], *([1] if len(sizes) == 3 else []), *sizes[1:])
    cures = {
        "windows at once": "Export it for one window.",
        "bands": "Name as many with --graph-bands.",
        "channels": f"Pick them in its order with --channels, from {', '.join(task.channels)}.",
        "samples": "Describe it with --graph-classes and --graph-bands, in place of its card.",
    }
    for (what, cure), wanted, offered in zip(cures.items(), taken, (1, *shape), strict=True):
        if wanted not in (None, offered):
            raise UserError(f"{path} takes {wanted} {what}, and would be given {offered}", cure)
    if not 0 < shape[-1] <= _LONGEST_WINDOW_S * task.rate_hz:
        raise UserError(
            f"{path} must say how many samples it takes, and they may last {_LONGEST_WINDOW_S:g} s",
            "Export it with a fixed length.",
        )


def _adapted(model: onnx.ModelProto, path: Path, shape: tuple[int, ...], count: int) -> bytes:
    """The graph with our input, and with probabilities even if it gave logits."""
    outputs = [out.name for out in model.graph.output if out.type.tensor_type.elem_type in _FLOATS]
    if not outputs:
        raise UserError(
            f"{path} lacks an output of floats with a score for each class",
            "Export its probabilities or logits; with skl2onnx, turn zipmap off.",
        )
    taken = real_inputs(model.graph)[0].type.tensor_type
    graph = Graph()
    window = graph.reshape("window", 1, *shape[1 - len(taken.shape.dim) :])
    scores = graph.adopt(model, graph.op("Cast", window, to=taken.elem_type), outputs[-1])
    scores = graph.reshape(graph.single(scores), 1, -1)

    def ending_in(value: str) -> bytes:
        return graph.finish({"window": (1, *shape)}, {"probabilities": value}).SerializeToString()

    try:
        session = open_graph(ending_in(scores))
        seen = np.array([run_graph(session, window) for window in _noise_uv(8, *shape)])
    except Exception as error:  # ONNX Runtime's errors share no narrower base
        raise UserError(
            f"{path} fails on a window of {shape}: {_first_line(error)}", "Check its input's shape."
        ) from error
    if seen.shape[1] != count or not np.isfinite(seen).all():
        raise UserError(
            f"{path} does not give {count} finite scores, one for each class, but {seen[0][:8]}",
            "Name every output, in order, with --graph-classes.",
        )
    are_probabilities = seen.min() >= 0 and np.allclose(seen.sum(axis=1), 1, atol=1e-3)
    return ending_in(scores if are_probabilities else graph.op("Softmax", scores, axis=1))
