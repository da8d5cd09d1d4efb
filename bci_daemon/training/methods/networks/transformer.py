"""The spectro-temporal transformer of Milyani and Attar, and its two ablations."""

from collections.abc import Sequence

import numpy as np
import torch
from torch import Tensor, nn

from bci_daemon.paradigms.base import Band
from bci_daemon.stream import Floats
from bci_daemon.training.methods.base import Task, rhythms
from bci_daemon.training.methods.graph import Graph
from bci_daemon.training.methods.networks.layers import add_affine, add_layer, array
from bci_daemon.training.methods.networks.network import Network

_BLOCKS, _HEADS, _WIDTH = 4, 8, 128
_DROPOUT = 0.1
# The study has 129 time steps. Cost grows with them, and faster than in proportion.
_STEPS = 4
_PATCHES = 5 * _STEPS  # without wavelets: as many tokens as five bands give
_MOST_CHANNELS = 37
_WAVELET_S = 1.0
_WAVELET_STRIDE = 4
_POWER_FLOOR_UV2 = 1e-2


class Encoder(nn.TransformerEncoderLayer):
    def __init__(self, width: int, heads: int) -> None:
        # Normalising first lets it train without a warm-up.
        super().__init__(width, heads, 2 * width, dropout=0.0, batch_first=True, norm_first=True)

    def to_graph(self, graph: Graph, tokens: str) -> str:
        attention = self.self_attn
        normed = add_layer(graph, self.norm1, tokens)
        joined = add_affine(graph, normed, attention.in_proj_weight, attention.in_proj_bias)
        heads = graph.reshape(joined, -1, 3, attention.num_heads, attention.head_dim)
        by_role = graph.op("Transpose", heads, perm=[1, 2, 0, 3])
        queries, keys, values = graph.op_with_outputs(3, "Split", by_role)
        scores = graph.op("MatMul", queries, graph.op("Transpose", keys, perm=[0, 1, 3, 2]))
        shares = graph.op("Softmax", graph.op("Mul", scores, np.float32(attention.head_dim**-0.5)))
        mixed = graph.op("Transpose", graph.op("MatMul", shares, values), perm=[0, 2, 1, 3])
        mixed = graph.reshape(mixed, 1, -1, attention.embed_dim)
        tokens = graph.op("Add", tokens, add_layer(graph, attention.out_proj, mixed))
        hidden = add_layer(graph, self.linear1, add_layer(graph, self.norm2, tokens))
        return graph.op("Add", tokens, add_layer(graph, self.linear2, graph.op("Relu", hidden)))


class BiGru(nn.Module):
    def __init__(self, width: int) -> None:
        super().__init__()
        self.gru = nn.GRU(width, width // 2, batch_first=True, bidirectional=True)

    def forward(self, tokens: Tensor) -> Tensor:
        return self.gru(tokens)[0]

    def to_graph(self, graph: Graph, tokens: str) -> str:
        def both_ways(name: str) -> Floats:
            ways = [array(getattr(self.gru, f"{name}_l0{way}")) for way in ("", "_reverse")]
            reset, update, new = np.split(np.stack(ways), 3, axis=1)
            return np.concatenate([update, reset, new], axis=1)  # ONNX's order of gates

        states = graph.op(
            "GRU",
            graph.reshape(tokens, -1, 1, self.gru.input_size),
            both_ways("weight_ih"),
            both_ways("weight_hh"),
            np.hstack([both_ways("bias_ih"), both_ways("bias_hh")]),
            hidden_size=self.gru.hidden_size,
            direction="bidirectional",
            linear_before_reset=1,
        )
        return graph.reshape(states, 1, -1, self.gru.input_size)


class MeanToken(nn.Module):
    def forward(self, tokens: Tensor) -> Tensor:
        return tokens.mean(dim=1)

    def to_graph(self, graph: Graph, tokens: str) -> str:
        return graph.op("ReduceMean", tokens, axes=[1], keepdims=0)


class _MorletPower(nn.Module):
    """From (windows, 1, channels, samples) to log power, (windows, bands, channels, steps)."""

    def __init__(
        self, bands_hz: Sequence[Band], rate_hz: float, samples: int, pool: nn.Module
    ) -> None:
        super().__init__()
        half = round(_WAVELET_S * rate_hz / 2)
        time_s = np.arange(-half, half + 1) / rate_hz
        low_hz, high_hz = np.array(bands_hz).T[..., None]
        # Each wavelet's spectrum is a Gaussian with the band's edges one deviation from its middle.
        envelopes = np.exp(-((np.pi * (high_hz - low_hz) * time_s) ** 2) / 2)
        wavelets = envelopes * np.exp(1j * np.pi * (low_hz + high_hz) * time_s)
        wavelets /= envelopes.sum(axis=1, keepdims=True)
        kernels = np.concatenate([wavelets.real, wavelets.imag])[:, None, None]
        self.transform = nn.Conv2d(
            1, len(kernels), (1, len(time_s)), (1, _WAVELET_STRIDE), (0, half), bias=False
        )
        self.transform.weight.data = torch.tensor(kernels, dtype=torch.float32)
        positions = (samples - 1) // _WAVELET_STRIDE + 1
        self.pool = nn.Sequential(nn.AvgPool2d((1, positions // _STEPS)), pool)

    def forward(self, windows: Tensor) -> Tensor:
        real, imaginary = self.transform(windows).square().chunk(2, dim=1)
        return (self.pool(real + imaginary) + _POWER_FLOOR_UV2).log()

    def to_graph(self, graph: Graph, window: str) -> str:
        parts = add_layer(graph, self.transform, window)
        squares = graph.op_with_outputs(2, "Split", graph.op("Mul", parts, parts), axis=1)
        power = add_layer(graph, self.pool, graph.op("Add", *squares))
        return graph.op("Log", graph.op("Add", power, np.float32(_POWER_FLOOR_UV2)))


class _PoolChannels(nn.Module):
    """Averages neighbours in the list of channels, if there are more than the study kept."""

    def __init__(self, channels: int) -> None:
        super().__init__()
        groups = np.arange(channels) // -(-channels // _MOST_CHANNELS)
        members = groups == np.unique(groups)[:, None]
        self.weights = torch.tensor(members / members.sum(1, keepdims=True), dtype=torch.float32)

    def forward(self, maps: Tensor) -> Tensor:
        return self.weights @ maps

    def to_graph(self, graph: Graph, maps: str) -> str:
        return graph.op("MatMul", array(self.weights), maps)


class _Tokens(nn.Module):
    """A token for each map and stretch of time, holding every channel and its own position."""

    def __init__(self, shape: torch.Size, stretches: int) -> None:
        super().__init__()
        maps, channels, samples = shape
        length = samples // stretches
        self.embed = nn.Conv2d(1, _WIDTH, (channels, length), (1, length))
        self.positions = nn.Parameter(0.2 * torch.randn(maps * (samples // length), _WIDTH))

    def forward(self, maps: Tensor) -> Tensor:
        embedded = self.embed(maps.flatten(0, 1)[:, None]).permute(0, 2, 3, 1)
        return embedded.reshape(len(maps), -1, _WIDTH) + self.positions

    def to_graph(self, graph: Graph, maps: str) -> str:
        embedded = add_layer(graph, self.embed, graph.op("Transpose", maps, perm=[1, 0, 2, 3]))
        tokens = graph.reshape(graph.op("Transpose", embedded, perm=[0, 2, 3, 1]), 1, -1, _WIDTH)
        return graph.op("Add", tokens, array(self.positions))


class Transformer(Network):
    def __init__(
        self,
        task: Task,
        wavelets: bool = True,
        attention: bool = True,
        learning_rate: float = 5e-4,
        epochs: int = 50,
        batches: int = 10,
        seed: int = 0,
    ) -> None:
        self.task = task
        self.wavelets = wavelets
        self.attention = attention
        self.learning_rate = learning_rate
        self.epochs = epochs
        self.batches = batches
        self.seed = seed

    def front(self) -> nn.Sequential:
        pool = _PoolChannels(len(self.task.channels))
        if not self.wavelets:
            return super().front().append(pool)
        rate_hz, samples = self.task.rate_hz / self.step, self.window_samples // self.step
        return super().front().append(_MorletPower(rhythms(self.task), rate_hz, samples, pool))

    def body(self, shape: torch.Size, classes: int) -> nn.Sequential:
        return nn.Sequential(
            _Tokens(shape, _STEPS if self.wavelets else _PATCHES),
            *(
                [Encoder(_WIDTH, _HEADS) for _ in range(_BLOCKS)]
                if self.attention
                else [BiGru(_WIDTH)]
            ),
            nn.LayerNorm(_WIDTH),
            MeanToken(),
            nn.Dropout(_DROPOUT),
            nn.Linear(_WIDTH, classes),
        )
