"""The quick version of benchmarks/false_discoveries.py."""

import numpy as np
import pytest

from bci_daemon.errors import UserError
from bci_daemon.training.compare import compare_methods
from bci_daemon.training.options import CompareOptions, TrainOptions
from bci_daemon.training.train import train_model
from tests.support.drift import LAYOUTS, WORDS, takes, with_rhythms

QUICK = CompareOptions(("rhythm-similarity",), jobs=1)


def noise(layout):
    return LAYOUTS[layout](np.random.default_rng(len(layout)))


def test_drift_makes_no_method_significant():
    claimed = []
    for layout in LAYOUTS:
        try:
            claimed.append(compare_methods(noise(layout), QUICK).best.significant)
        except UserError as refusal:
            assert "separate word from drift" in refusal.cause
    assert len(claimed) == 8
    assert sum(claimed) <= 1  # what luck allows at 5 %


@pytest.mark.parametrize("layout", ["one block a word", "four runs, blocks in one order"])
def test_drift_makes_no_model_fit(tmp_path, layout):
    assert not train_model(noise(layout), tmp_path / "model.onnx", TrainOptions()).fit


def test_drift_that_does_fool_a_method_is_not_believed_when_takes_have_no_clock():
    unordered = takes(np.random.default_rng(0), np.repeat(WORDS, 10), take_s=3, started_s=None)
    comparison = compare_methods(unordered, QUICK)
    assert comparison.best.p_value < 0.05
    assert not comparison.best.significant
    assert "their order is unknown" in comparison.warnings[-1]


@pytest.mark.parametrize(
    ("layout", "method"),
    [
        ("five runs, each in blocks", "rhythm-similarity"),
        ("six people, one take a word", "csp-lda"),
    ],
)
def test_a_real_signal_is_still_found_under_the_same_drift(layout, method):
    recordings = map(with_rhythms, LAYOUTS[layout](np.random.default_rng(0)))
    assert compare_methods(list(recordings), CompareOptions((method,), jobs=1)).best.significant
