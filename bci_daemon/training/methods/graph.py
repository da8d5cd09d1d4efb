"""Builds an ONNX graph one operator at a time."""

from collections.abc import Mapping, Sequence
from itertools import count
from typing import Any

import numpy as np
import onnx
from numpy.typing import ArrayLike
from onnx import TensorProto, compose, helper, numpy_helper

# Pinned, because onnx defaults to versions that ONNX Runtime does not load yet.
OPSET = 17
ML_OPSET = 3
IR_VERSION = 10


class Graph:
    """Values are referred to by name; anything else given to `op` becomes a constant."""

    def __init__(self) -> None:
        self.nodes: list[onnx.NodeProto] = []
        self.constants: list[TensorProto] = []
        self._serial = count()
        self._host = helper.make_model(
            onnx.GraphProto(),
            opset_imports=[
                helper.make_opsetid("", OPSET),
                helper.make_opsetid("ai.onnx.ml", ML_OPSET),
            ],
            ir_version=IR_VERSION,
        )

    def fresh_name(self, stem: str) -> str:
        return f"{stem}_{next(self._serial)}"

    def constant(self, value: ArrayLike) -> str:
        name = self.fresh_name("constant")
        self.constants.append(numpy_helper.from_array(np.asarray(value), name))
        return name

    def op(self, kind: str, *inputs: str | ArrayLike, **attributes: Any) -> str:
        return self.op_with_outputs(1, kind, *inputs, **attributes)[0]

    def op_with_outputs(
        self, outputs: int, kind: str, *inputs: str | ArrayLike, **attributes: Any
    ) -> list[str]:
        names = [value if isinstance(value, str) else self.constant(value) for value in inputs]
        results = [self.fresh_name(kind.lower()) for _ in range(outputs)]
        self.nodes.append(helper.make_node(kind, names, results, **attributes))
        return results

    def double(self, value: str) -> str:
        return self.op("Cast", value, to=TensorProto.DOUBLE)

    def single(self, value: str) -> str:
        return self.op("Cast", value, to=TensorProto.FLOAT)

    def reshape(self, value: str, *shape: int) -> str:
        return self.op("Reshape", value, np.array(shape, np.int64))

    def include(self, model: onnx.ModelProto, value: str, output: str) -> str:
        """Feed `value` to a model that has one input, and take its `output`."""
        prefix = self.fresh_name("part") + "_"
        part = compose.add_prefix_graph(model.graph, prefix)
        self.nodes += [
            helper.make_node("Identity", [value], [real_inputs(part)[0].name]),
            *part.node,
        ]
        self.constants += part.initializer
        return prefix + output

    def adopt(self, model: onnx.ModelProto, value: str, output: str) -> str:
        """Like `include` for a model of any opset, which the whole graph then keeps to."""
        self._host = model
        return self.include(model, value, output)

    def finish(
        self, inputs: Mapping[str, Sequence[int]], outputs: Mapping[str, str]
    ) -> onnx.ModelProto:
        """Close the graph: float32 `inputs` by name and shape, `outputs` by name and value."""
        renames = [helper.make_node("Identity", [value], [name]) for name, value in outputs.items()]
        graph = helper.make_graph(
            [*self.nodes, *renames],
            "bci",
            [helper.make_tensor_value_info(n, TensorProto.FLOAT, s) for n, s in inputs.items()],
            [helper.make_tensor_value_info(name, TensorProto.FLOAT, None) for name in outputs],
            self.constants,
        )
        host = self._host
        return helper.make_model(
            graph,
            opset_imports=host.opset_import,
            functions=host.functions,
            ir_version=max(IR_VERSION, host.ir_version),
        )


def real_inputs(graph: onnx.GraphProto) -> list[onnx.ValueInfoProto]:
    """Older exporters list a graph's constants among its inputs."""
    constants = {constant.name for constant in graph.initializer}
    return [value for value in graph.input if value.name not in constants]
