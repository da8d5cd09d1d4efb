"""EEGNet, with the settings of Milyani and Attar."""

import torch
from scipy.fft import next_fast_len
from torch import Tensor, nn

from bci_daemon.training.methods.base import Task
from bci_daemon.training.methods.graph import Graph
from bci_daemon.training.methods.networks.layers import add_layer, array
from bci_daemon.training.methods.networks.network import Network

_DEPTH = 2  # spatial filters for each temporal one
_TEMPORAL_SAMPLES, _SEPARABLE_SAMPLES = 64, 16
_POOLS = 4, 8
_DROPOUT = 0.5
_MOST_SPATIAL_NORM = 1.0


class _AlongTime(nn.Conv2d):
    """One kernel for each map. It trains by FFT: PyTorch is slow at long kernels on a CPU."""

    def __init__(self, maps: int, samples: int) -> None:
        super().__init__(
            maps, maps, (1, samples), padding=(0, samples // 2), groups=maps, bias=False
        )

    def forward(self, maps: Tensor) -> Tensor:
        samples, taps = maps.shape[-1], self.kernel_size[1]
        size = next_fast_len(samples + taps, real=True)
        spectra = torch.fft.rfft(maps, size) * torch.fft.rfft(self.weight[:, 0].flip(-1), size)
        return torch.fft.irfft(spectra, size)[..., taps - 1 - taps // 2 : samples + taps // 2]


class _SpaceThenTime(nn.Module):
    """EEGNet's first two convolutions, in the other order.

    Both are linear, so the result is the same, and the long kernels run on a few sources rather
    than on every channel.
    """

    def __init__(self, channels: int, filters: int) -> None:
        super().__init__()
        self.space = nn.Conv2d(1, _DEPTH * filters, (channels, 1), bias=False)
        self.time = _AlongTime(filters, _TEMPORAL_SAMPLES)

    def forward(self, windows: Tensor) -> Tensor:
        sources = self.space(windows).reshape(len(windows), self.time.groups, _DEPTH, -1)
        return self.time(sources).reshape(len(windows), self.space.out_channels, 1, -1)

    def to_graph(self, graph: Graph, window: str) -> str:
        filters = array(self.space.weight).reshape(self.time.groups, _DEPTH, -1)
        filtered = add_layer(graph, self.time, graph.op("MatMul", filters, window))
        return graph.reshape(filtered, 1, self.space.out_channels, 1, -1)


class EegNet(Network):
    def __init__(
        self,
        task: Task,
        filters: int = 8,
        learning_rate: float = 1e-3,
        epochs: int = 50,
        batches: int = 32,
        seed: int = 0,
    ) -> None:
        self.task = task
        self.filters = filters
        self.learning_rate = learning_rate
        self.epochs = epochs
        self.batches = batches
        self.seed = seed

    def body(self, shape: torch.Size, classes: int) -> nn.Sequential:
        _, channels, samples = shape
        maps = _DEPTH * self.filters
        for pool in _POOLS:
            samples = (samples + 1) // pool  # an even kernel adds a sample

        def condense(pool: int) -> list[nn.Module]:
            return [nn.BatchNorm2d(maps), nn.ELU(), nn.AvgPool2d((1, pool)), nn.Dropout(_DROPOUT)]

        return nn.Sequential(
            _SpaceThenTime(channels, self.filters),
            *condense(_POOLS[0]),
            _AlongTime(maps, _SEPARABLE_SAMPLES),
            nn.Conv2d(maps, maps, 1, bias=False),
            *condense(_POOLS[1]),
            nn.Flatten(),
            nn.Linear(maps * samples, classes),
        )

    def constrain(self, body: nn.Sequential) -> None:
        body[0].space.weight.data.renorm_(2, 0, _MOST_SPATIAL_NORM)
