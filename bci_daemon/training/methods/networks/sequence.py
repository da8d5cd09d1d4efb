"""Layers over a sequence of tokens, (windows, tokens, width)."""

import numpy as np
from torch import Tensor, nn

from bci_daemon.stream import Floats
from bci_daemon.training.graph import Graph
from bci_daemon.training.methods.networks.layers import add_affine, add_layer, array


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
