"""What the networks share: their window, their training and their export."""

from abc import abstractmethod
from collections.abc import Iterator
from contextlib import contextmanager
from copy import deepcopy
from math import ceil, inf
from multiprocessing import parent_process
from typing import Self

import numpy as np
import torch
from numpy.typing import NDArray
from rich.progress import track
from torch import Tensor, nn

from bci_daemon.stream import Floats, Ints
from bci_daemon.training.methods.base import WINDOW_S, Method, WindowPlan, band
from bci_daemon.training.methods.graph import Graph
from bci_daemon.training.methods.networks.layers import (
    Standardise,
    add_layer,
    array,
    count_products,
)
from bci_daemon.training.output import STDERR

PATIENCE = 5

_BATCH_WINDOWS = 32
_HELD_OUT_SHARE = 0.1
_MOST_HELD_OUT_WINDOWS = 256
_LEAST_GAIN = 0.005  # in loss; a problem that is solved still gains a little for ever
_LEAST_RATE_HZ = 120


class Network(Method):
    """A front that learns nothing, then a body that is trained on the front's output."""

    learning_rate: float
    epochs: int
    # Of an epoch, drawn at random. A pass over a small set would use up the patience in a few
    # steps, and one over a large set would mostly see windows that overlap.
    batches: int
    seed: int

    @abstractmethod
    def body(self, shape: torch.Size, classes: int) -> nn.Sequential:
        """From (windows, *shape) to (windows, classes) of scores."""

    def constrain(self, body: nn.Sequential) -> None:
        """Called after each step, to keep weights within their bounds."""

    def front(self) -> nn.Sequential:
        """Averages samples down to about 128 Hz, the rate that the networks were made for."""
        return nn.Sequential(nn.AvgPool2d((1, self.step)))

    @property
    def step(self) -> int:
        return max(1, int(self.task.rate_hz // _LEAST_RATE_HZ))

    def plan(self) -> WindowPlan:
        return WindowPlan((band(self.task, 0.5, 45.0),), WINDOW_S)

    def prepare(self, windows: Floats) -> Floats:
        with _repeatable(self.seed):
            return array(_run(self.front(), _tensor(windows)))

    def fit_prepared(self, prepared: Floats, labels: Ints, trials: Ints | None = None) -> Self:
        self.classes_, labels = np.unique(labels, return_inverse=True)
        rng = np.random.default_rng(self.seed)
        held_out = hold_out(labels, np.arange(len(labels)) if trials is None else trials, rng)
        training = np.flatnonzero(~held_out)
        # With one trial of each class nothing can be spared, and the training loss has to do.
        checking = rng.permutation(np.flatnonzero(held_out) if held_out.any() else training)
        inputs = _tensor(prepared)
        with _repeatable(self.seed):
            scale = Standardise(inputs[training[:: 1 + len(training) // 512]])
            body = self.body(inputs.shape[1:], len(self.classes_))
            self.network_ = nn.Sequential(scale, body)
            self._train(inputs, labels, training, checking[:_MOST_HELD_OUT_WINDOWS], rng)
        return self

    def _train(
        self, inputs: Tensor, labels: Ints, training: Ints, checking: Ints, rng: np.random.Generator
    ) -> None:
        """Adam, until the held-out loss stops falling; the best epoch's weights are kept."""
        network, targets = self.network_, torch.tensor(labels, dtype=torch.long)
        optimiser = torch.optim.Adam(network.parameters(), self.learning_rate, fused=True)
        shares = _shares(labels[training])
        best_loss, best_epoch, best_weights = inf, 0, network.state_dict()
        self.losses_: list[float] = []
        for epoch in _with_progress(self.epochs, type(self).__name__):
            network.train()
            for rows in rng.choice(training, (self.batches, _BATCH_WINDOWS), p=shares):
                optimiser.zero_grad()
                nn.functional.cross_entropy(network(inputs[rows]), targets[rows]).backward()
                optimiser.step()
                self.constrain(network[-1])
            scores = _run(network.eval(), inputs[checking])
            losses = nn.functional.cross_entropy(scores, targets[checking], reduction="none")
            self.losses_.append(float(array(losses) @ _shares(labels[checking])))
            if self.losses_[-1] < best_loss - _LEAST_GAIN:
                best_loss, best_epoch = self.losses_[-1], epoch
                best_weights = deepcopy(network.state_dict())
            elif epoch - best_epoch >= PATIENCE:
                break
        network.load_state_dict(best_weights)

    def proba_prepared(self, prepared: Floats) -> Floats:
        with _repeatable(self.seed):
            return array(_run(self.network_, _tensor(prepared)).double().softmax(dim=1))

    def _whole(self) -> nn.Sequential:
        return nn.Sequential(self.front(), self.network_)

    def to_graph(self, graph: Graph, window: str) -> str:
        return graph.op("Softmax", add_layer(graph, self._whole(), window), axis=1)

    def cost(self) -> tuple[int, int]:
        window = torch.zeros(1, 1, len(self.task.channels), self.window_samples)
        parameters = sum(part.numel() for part in self.network_.parameters())
        return parameters, count_products(self._whole(), window)


def hold_out(labels: Ints, trials: Ints, rng: np.random.Generator) -> NDArray[np.bool_]:
    """Marks the windows of a tenth of each class's trials, and never a class's last trial."""
    chosen = []
    for label in np.unique(labels):
        own = rng.permutation(np.unique(trials[labels == label]))
        chosen += [*own[: min(ceil(_HELD_OUT_SHARE * len(own)), len(own) - 1)]]
    return np.isin(trials, chosen)


def _shares(labels: Ints) -> Floats:
    """A weight for each window, such that all classes weigh the same and the sum is one."""
    weights = 1 / np.bincount(labels)[labels]
    return weights / weights.sum()


def _tensor(values: Floats) -> Tensor:
    return torch.from_numpy(np.require(values, np.float32, ["C", "W"]))


def _run(network: nn.Module, inputs: Tensor) -> Tensor:
    with torch.no_grad():
        return torch.cat([network(batch) for batch in inputs.split(4 * _BATCH_WINDOWS)])


@contextmanager
def _repeatable(seed: int) -> Iterator[None]:
    """One thread, because the order of sums, and so the model, would depend on their number."""
    threads = torch.get_num_threads()
    torch.set_num_threads(1)
    try:
        with torch.random.fork_rng(devices=[]):
            torch.manual_seed(seed)
            yield
    finally:
        torch.set_num_threads(threads)


def _with_progress(epochs: int, name: str) -> Iterator[int]:
    # Workers share a terminal, where their bars would overwrite each other.
    shown = STDERR.is_terminal and parent_process() is None
    yield from track(
        range(epochs), f"{name} epochs", console=STDERR, transient=True, disable=not shown
    )
