"""PyTorch layers as ONNX nodes, and what they cost.

PyTorch's own exporter needs further packages and a newer operator set than our graphs use.
"""

from functools import reduce

import numpy as np
import torch
from torch import Tensor, nn

from bci_daemon.stream import Floats
from bci_daemon.training.methods.graph import Graph


def array(tensor: Tensor) -> Floats:
    return tensor.detach().numpy()


def add_layer(graph: Graph, layer: nn.Module, value: str) -> str:
    """The layer as it behaves once trained. Our own layers bring a `to_graph`."""
    match layer:
        case nn.Sequential():
            return reduce(lambda result, part: add_layer(graph, part, result), layer, value)
        case nn.Dropout():
            return value
        case nn.Flatten() | nn.ELU():
            return graph.op(type(layer).__name__.capitalize(), value)
        case nn.AvgPool2d():
            return graph.op(
                "AveragePool", value, kernel_shape=layer.kernel_size, strides=layer.stride
            )
        case nn.Conv2d():
            settings = {"group": layer.groups, "pads": 2 * layer.padding, "strides": layer.stride}
            return graph.op("Conv", value, *map(array, layer.parameters()), **settings)
        case nn.BatchNorm2d():
            learned = layer.weight, layer.bias, layer.running_mean, layer.running_var
            return graph.op("BatchNormalization", value, *map(array, learned), epsilon=layer.eps)
        case nn.LayerNorm():
            affine = map(array, layer.parameters())
            return graph.op("LayerNormalization", value, *affine, epsilon=layer.eps)
        case nn.Linear():
            return add_affine(graph, value, layer.weight, layer.bias)
    return layer.to_graph(graph, value)


def add_affine(graph: Graph, value: str, weight: Tensor, bias: Tensor) -> str:
    return graph.op("Add", graph.op("MatMul", value, array(weight).T), array(bias))


def count_products(network: nn.Module, example: Tensor) -> int:
    """The multiply-accumulates of convolutions and matrix products, for one example."""
    total = 0

    def count(layer: nn.Module, inputs: tuple[Tensor, ...], output: Tensor) -> None:
        nonlocal total
        if isinstance(layer, nn.Conv2d | nn.Linear):
            total += output.numel() * layer.weight[0].numel()
        elif isinstance(layer, nn.MultiheadAttention | nn.GRU):
            _, tokens, width = inputs[0].shape
            total += tokens * sum(part.numel() for part in layer.parameters() if part.ndim == 2)
            total += 2 * tokens**2 * width * isinstance(layer, nn.MultiheadAttention)

    hooks = [layer.register_forward_hook(count) for layer in network.modules()]
    with torch.no_grad():
        network(example)
    for hook in hooks:
        hook.remove()
    return total


class Standardise(nn.Module):
    """Robust scaling of (windows, maps, channels, time), by each map and channel."""

    _MOST_SPREADS = 10.0

    def __init__(self, examples: Tensor) -> None:
        super().__init__()
        low, centre, high = np.percentile(array(examples), (25, 50, 75), (0, 3), keepdims=True)
        # A flat channel must not have its rounding errors blown up.
        spread = np.maximum(high - low, 0.05 * np.median(high - low) + 1e-3)
        self.register_buffer("centre", torch.tensor(centre, dtype=torch.float32))
        self.register_buffer("gain", torch.tensor(1 / spread, dtype=torch.float32))

    def forward(self, maps: Tensor) -> Tensor:
        return ((maps - self.centre) * self.gain).clamp(-self._MOST_SPREADS, self._MOST_SPREADS)

    def to_graph(self, graph: Graph, maps: str) -> str:
        scaled = graph.op("Mul", graph.op("Sub", maps, array(self.centre)), array(self.gain))
        limit = np.float32(self._MOST_SPREADS)
        return graph.op("Clip", scaled, -limit, limit)
