"""Writes a trained method and its card as one ONNX file."""

import numpy as np
from onnx import ModelProto, helper

from bci_daemon.errors import UserError
from bci_daemon.pipeline.decoding.card import METADATA_KEY, Card
from bci_daemon.pipeline.decoding.model import graph_digest, open_graph, run_graph
from bci_daemon.stream import Floats
from bci_daemon.training.methods.graph import Graph
from bci_daemon.training.thresholds import Confidence
from bci_daemon.training.validation.held_out import LEAST_PROBABILITY, Fitted

_PARITY_WINDOWS = 100
_TOLERANCE = 2e-3
# A tree or a nearest neighbour may flip on the last digit of a float.
_MOST_FLIPPED_SHARE = 0.02


def export(
    fitted: Fitted, confidence: Confidence, card: Card, windows: Floats
) -> tuple[Card, bytes]:
    """The file's card and content, once its graph has reproduced the method on these windows."""
    shape = {"window": (1, *windows.shape[1:])}
    graph = Graph()
    own = fitted.method.to_graph(graph, "window")
    alone = graph.finish(shape, {"probabilities": own}).SerializeToString()
    expected = fitted.method.predict_proba(windows)
    check_parity(alone, windows, expected, card)

    weights, offsets = confidence.linear_map(len(card.classes))
    weights = fitted.scatter(len(card.classes)) @ weights
    logs = graph.op("Log", graph.op("Max", own, np.float32(LEAST_PROBABILITY)))
    log_odds = graph.op("Gemm", logs, weights.astype(np.float32), offsets.astype(np.float32))
    whole = graph.finish(shape, {"probabilities": graph.op("Softmax", log_odds, axis=1)})
    card, content = with_card(whole, card)
    scores = fitted.scores(_run(alone, windows), len(card.classes))
    check_parity(content, windows, confidence.probabilities(scores), card)
    return card, content


def with_card(graph: ModelProto, card: Card) -> tuple[Card, bytes]:
    """The card, bound to this graph, and the file that holds both."""
    card = card.model_copy(update={"graph_sha256": graph_digest(graph.SerializeToString())})
    helper.set_model_props(graph, {METADATA_KEY: card.model_dump_json()})
    return card, graph.SerializeToString()


def _run(content: bytes, windows: Floats) -> Floats:
    session = open_graph(content)
    return np.array([run_graph(session, window) for window in windows])


def for_parity(count: int) -> slice:
    """Enough of so many windows to check a graph on, from all over."""
    return slice(None, None, max(1, count // _PARITY_WINDOWS))


def check_parity(content: bytes, windows: Floats, expected: Floats, card: Card) -> None:
    errors = np.abs(_run(content, windows) - expected).max(axis=1)
    if np.mean(~(errors <= _TOLERANCE)) > _MOST_FLIPPED_SHARE:
        raise UserError(
            f"The ONNX graph of {card.method} does not reproduce the trained probabilities "
            f"(they differ by up to {errors.max():.2g}), so no model was written",
            "Choose another --method, and please report this.",
        )
