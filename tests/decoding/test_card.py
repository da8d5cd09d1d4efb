"""A model may come from anywhere, so its card and its path are checked like a config."""

import json
import os
from functools import reduce
from operator import getitem
from pathlib import Path

import onnx
import pytest

from bci_daemon.errors import ConfigError, UserError
from bci_daemon.model_file import check_writable, load_model
from bci_daemon.pipeline.decoding.model import Model
from bci_daemon.training.options import TrainOptions

GOLDEN = Path(__file__).with_name("version-1.onnx")
SECTION = [1, 0, 0, 1, 0, 0]


def with_field(path, value):
    proto = onnx.load(GOLDEN)
    card = json.loads(proto.metadata_props[0].value)
    *parents, last = (int(key) if key.isdigit() else key for key in path.split("."))
    reduce(getitem, parents, card)[last] = value
    proto.metadata_props[0].value = json.dumps(card)
    return proto.SerializeToString()


@pytest.mark.parametrize(
    ("path", "value", "named"),
    [
        ("signal.rate_hz", 1e9, "signal.rate_hz"),
        ("signal.rate_hz", 0.001, "signal.rate_hz"),
        ("signal.rate_hz", float("nan"), "signal.rate_hz"),
        ("signal.window_samples", 1_000_000, "window is too large"),
        ("signal.channels.1", "FZ", "two channels"),
        ("signal.bands_hz.0", [10, 1e6], "half the rate"),
        ("signal.bands_hz", [[7, 10]], "one filter"),
        ("signal.filters.0", 300 * [SECTION], "signal.filters"),
        ("signal.filters.0.0", [1, 0, 0, 1, -2.1, 0.99], "unstable"),
        ("signal.filters.0.0", [1, 0, 0, 1, 0, 1], "unstable"),
        ("signal.filters.0.0", [1, 0, 0, 0, 0, 0], "unstable"),
        ("signal.filters.0.0.0", 1e300, "signal.filters"),
        ("classes.2", "left", "two classes"),
        ("commands", ["rest"], "a known command each"),
        ("drift.rest_level", 1e300, "drift.rest_level"),
        ("vote.unwanted_per_min", -1, "vote.unwanted_per_min"),
        ("vote.points.evidence.0.threshold", -1000, "threshold"),
        ("vote.points.majority.0.threshold", 2, "from 0 to 1"),
        ("vote.points.majority", [], "needs a threshold"),
        ("vote.points.evidence.0.figures.latency_s", 1e12, "latency_s"),
        ("flicker_hz", {"left": 0}, "flicker_hz"),
        ("levels", {"low_uv": [5], "beta_uv": [5], "most_beta_uv": [5]}, "each channel"),
        ("levels", dict.fromkeys(["low_uv", "beta_uv", "most_beta_uv"], 8 * [0]), "levels.low_uv"),
    ],
)
def test_a_card_out_of_bounds_is_refused_by_name(path, value, named):
    with pytest.raises(ConfigError, match=f"(?s)m.onnx is damaged.*{named}"):
        Model(with_field(path, value), "m.onnx")


@pytest.mark.parametrize("budget", [0, 20])
def test_a_budget_that_only_python_could_ask_for_is_no_damage(budget):
    model = Model(with_field("vote.unwanted_per_min", budget), "m.onnx")
    assert model.card.vote.unwanted_per_min == TrainOptions(unwanted_per_min=budget).budget_per_min


def test_a_device_or_a_pipe_is_refused_without_being_read(tmp_path):
    os.mkfifo(pipe := tmp_path / "model.onnx")
    for path in (pipe, Path("/dev/zero")):
        with pytest.raises(ConfigError, match="a device or a pipe"):
            load_model(path)
    with pytest.raises(UserError, match=r"no \.onnx file"):
        check_writable(pipe)


def test_a_folder_and_a_huge_file_are_refused(tmp_path):
    with pytest.raises(ConfigError, match="Is a directory"):
        load_model(tmp_path)
    with (path := tmp_path / "model.onnx").open("wb") as file:
        file.truncate(2**30)
    with pytest.raises(ConfigError, match="larger than a model can be"):
        load_model(path)
