import numpy as np
import pytest
import torch
from rich.console import Console
from torch import nn

from bci_daemon.training.methods.networks import network
from bci_daemon.training.methods.networks.layers import count_products
from bci_daemon.training.methods.networks.network import PATIENCE, hold_out
from bci_daemon.training.methods.networks.transformer import BiGru, Encoder
from bci_daemon.training.methods.registry import make_method
from tests.support.planted import make_task, planted_windows


def test_a_tenth_of_each_class_is_held_out_as_whole_trials():
    trial_labels = np.repeat([0, 1, 2, 3], [40, 10, 2, 1])
    trials = np.repeat(np.arange(len(trial_labels)), 5)
    held = hold_out(trial_labels[trials], trials, np.random.default_rng(0))
    assert not set(trials[held]) & set(trials[~held])
    assert np.bincount(trial_labels[np.unique(trials[held])], minlength=4).tolist() == [4, 1, 1, 0]


def test_learning_trials_by_heart_stops_training_and_is_undone():
    method = make_method("transformer-bigru", make_task()).set_params(learning_rate=5e-3)
    trials = np.repeat(np.arange(40), 4)
    windows, labels = planted_windows(method, range(40), "nothing")[trials], trials % 2
    method.fit(windows, labels, trials)
    best = int(np.argmin(method.losses_))
    assert len(method.losses_) == best + 1 + PATIENCE < method.epochs
    held = hold_out(labels, trials, np.random.default_rng(method.seed))
    kept = method.predict_proba(windows)[held, labels[held]]
    assert -np.log(kept).mean() == pytest.approx(method.losses_[best], abs=1e-4)


@pytest.mark.parametrize("terminal", [True, False])
def test_a_bar_is_drawn_on_a_terminal_only(terminal, monkeypatch, capsys):
    monkeypatch.setenv("TTY_COMPATIBLE", str(int(terminal)))
    monkeypatch.setenv("TERM", "xterm")
    monkeypatch.setattr(network, "STDERR", Console(stderr=True))
    method = make_method("eegnet", make_task()).set_params(epochs=1, batches=1)
    method.fit(planted_windows(method, [0, 1]), [0, 1])
    printed = capsys.readouterr()
    assert printed.out == ""
    assert "epochs" in printed.err if terminal else printed.err == ""


@pytest.mark.parametrize(
    ("layer", "shape", "products"),
    [
        (nn.Conv2d(4, 4, (1, 3), groups=4), (4, 2, 10), 4 * 2 * 8 * 3),
        (Encoder(16, 2), (5, 16), 5 * (4 * 16 * 16 + 2 * 16 * 32) + 2 * 5 * 5 * 16),
        (BiGru(16), (5, 16), 5 * 2 * 3 * 8 * (16 + 8)),
    ],
)
def test_products_match_a_count_by_formula(layer, shape, products):
    assert count_products(layer.eval(), torch.zeros(1, *shape)) == products
