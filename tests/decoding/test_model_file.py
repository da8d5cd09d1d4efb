"""Model files: the graph, the card, and the promise that old ones keep opening."""

import json
from pathlib import Path

import numpy as np
import onnx
import pytest

from bci_daemon.config.schema import Settings
from bci_daemon.errors import ConfigError
from bci_daemon.model_file import load_model
from bci_daemon.pipeline.decoding.model import Model, open_graph, run_graph
from bci_daemon.training.methods.base import Task
from bci_daemon.training.methods.graph import Graph
from bci_daemon.training.methods.registry import make_method
from bci_daemon.training.replaying import changes, replay_recording
from bci_daemon.training.validation.held_out import Examples
from bci_daemon.training.validation.trials import find_trials
from bci_daemon.training.windows import Windows, design_signal
from tests.support.models import calibration, simulated_model

# Trained on the simulated person by the first release. Never rebuild it.
GOLDEN = Path(__file__).with_name("version-1.onnx")


@pytest.mark.parametrize("kind", ["evidence", "majority"])
def test_a_model_of_version_1_still_drives(kind):
    model, recording = load_model(GOLDEN), calibration("motor-imagery", seed=1, trials=2)
    assert (model.card.version, model.card.fit, model.card.simulated) == (1, True, True)
    lines = changes(replay_recording(recording, model, Settings(vote={"kind": kind})))
    intents = [line["intent"] for line in lines if "intent" in line]
    assert intents == [event.label for event in recording.events]


@pytest.mark.parametrize(("paradigm", "n_classes"), [("eyes-closed", 2), ("inner-speech", 5)])
def test_the_graph_gives_the_trained_probabilities_in_the_cards_order(paradigm, n_classes):
    path, recording = simulated_model(paradigm), calibration(paradigm)
    card, trials = load_model(path).card, find_trials([recording])
    method = make_method("riemann", Task(card.paradigm, recording.rate_hz, recording.channels))
    assert design_signal(method.task, method.plan()) == card.signal
    examples = Examples("", method, Windows([recording], card.signal), trials.items)
    fitted = examples.fit(np.array(trials.labels)).method
    windows = examples.windows.take(np.array([rows[-1] for rows in examples.rows]))
    session = open_graph(path.read_bytes())
    probabilities = np.array([run_graph(session, window) for window in windows])
    assert probabilities.shape[1] == n_classes
    decoded = [card.classes[k] for k in probabilities.argmax(axis=1)]
    assert decoded == [event.label for event in recording.events]
    assert (fitted.predict(windows) == probabilities.argmax(axis=1)).all()

    own = Graph()
    shape = {"window": (1, *windows.shape[1:])}
    proto = own.finish(shape, {"probabilities": fitted.to_graph(own, "window")})
    session = open_graph(proto.SerializeToString())
    alone = [run_graph(session, window) for window in windows]
    assert np.allclose(alone, fitted.predict_proba(windows), atol=1e-3)


def with_card(**changed):
    proto = onnx.load(GOLDEN)
    proto.metadata_props[0].value = json.dumps(json.loads(proto.metadata_props[0].value) | changed)
    return proto.SerializeToString()


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (lambda: b"", "damaged"),
        (lambda: GOLDEN.read_bytes()[:5000], "damaged"),
        (lambda: with_card(commands=["left", "left", "right"]), "damaged"),
        (
            lambda: with_card(classes=["rest", "left"], commands=["rest", "left"], drift=None),
            "damaged",
        ),
        (lambda: with_card(version=2), "version 2.*Upgrade"),
    ],
)
def test_a_file_that_cannot_drive_is_refused(content, message):
    with pytest.raises(ConfigError, match=message):
        Model(content(), "m.onnx")
