"""NumPy's formulas write themselves into an ONNX graph, when they are given a `Tensor` in place of an array.

So a kernel, a warp or a transform has one formula for both. Every tensor is of doubles, with 1 and 0 for true and
false, and the graph keeps to operators that runtimes have long had for doubles.
"""

from collections.abc import Callable, Mapping, Sequence
from hashlib import sha256
from itertools import count
from typing import Any

import numpy as np
from numpy.lib.mixins import NDArrayOperatorsMixin
from onnx import ModelProto, TensorProto, helper, numpy_helper
from scipy.special import ndtr

_OPSETS, _IR_VERSION = {"": 15, "ai.onnx.ml": 2}, 8
_SMALL = 1e-4  # below which three terms of a series are more exact than its formula

Each = Callable[[Any], Any]  # from a value for each turn of a loop, to this turn's


class Tensor(NDArrayOperatorsMixin):
    def __init__(self, graph: "Graph", name: str) -> None:
        self.graph, self.name = graph, name

    def __array_ufunc__(self, ufunc: np.ufunc, method: str, *operands: Any, **options: Any) -> Any:
        if method != "__call__" or options:
            return NotImplemented
        if ufunc in _COMPARISONS:
            return self.graph.apply(_COMPARISONS[ufunc], *operands).cast(TensorProto.DOUBLE)
        return self.graph.apply(_OPERATORS[ufunc], *operands) if ufunc in _OPERATORS else _FORMULAS[ufunc](*operands)

    def __array_function__(self, function: Callable[..., Any], _: Any, operands: Any, options: Any) -> Any:
        return _FUNCTIONS[function](self.graph, *operands, **options)

    def __bool__(self) -> bool:
        raise TypeError("A formula that is exported cannot branch on its values. Use np.where.")

    def cast(self, kind: int) -> "Tensor":
        return self.graph.apply("Cast", self, to=kind)


class Graph:
    def __init__(self, reserved: Sequence[str]) -> None:
        """No name of its own is among the `reserved`."""
        self._names = (name for k in count() if (name := f"t{k}") not in reserved)
        self._nodes, self._inputs, self._constants = list[Any](), list[Any](), dict[object, Any]()

    def column(self, name: str, codes: Mapping[str, int] | None = None) -> Tensor:
        """An input of doubles, as (row, 1). With `codes` it is of strings, and gives each one's code, or else -1."""
        kind, given = TensorProto.DOUBLE if codes is None else TensorProto.STRING, Tensor(self, name)
        self._inputs.append(helper.make_tensor_value_info(name, kind, ["rows"]))
        if codes is not None:
            table = {"keys_strings": list(codes), "values_int64s": list(codes.values()), "default_int64": -1}
            given = self.apply("LabelEncoder", given, domain="ai.onnx.ml", **table).cast(TensorProto.DOUBLE)
        return self.apply("Unsqueeze", given, self.constant([1], np.int64))

    def constant(self, value: Any, kind: type = np.float64) -> Any:
        array: np.ndarray = np.asarray(value, dtype=kind)
        key = kind, array.shape, sha256(array.tobytes()).digest()
        if key not in self._constants:
            self._constants[key] = numpy_helper.from_array(array, next(self._names))
        return Tensor(self, self._constants[key].name)

    def apply(self, operator: str, *operands: Any, **attributes: Any) -> Tensor:
        names = [(each if isinstance(each, Tensor) else self.constant(each)).name for each in operands]
        self._nodes.append(helper.make_node(operator, names, [name := next(self._names)], **attributes))
        return Tensor(self, name)

    def loop(self, body: Callable[[Each], Sequence[Tensor]]) -> list[Any]:
        """The body's vectors, with a column from each turn. It is written once, and needs one turn's memory."""
        outer, self._nodes, by_turn = self._nodes, [], dict[str, str]()

        def each(values: Sequence[Any]) -> Tensor:
            return Tensor(self, by_turn.setdefault(self.constant(values).name, next(self._names)))

        results = [tensor.name for tensor in body(each)]
        inputs = [_doubles(name, None) for name in by_turn.values()]
        outputs = [_doubles(name, ["rows"]) for name in results]
        inner, self._nodes = helper.make_graph(self._nodes, "draw", inputs, outputs), outer
        names = [next(self._names) for _ in results]
        outer.append(helper.make_node("Scan", [*by_turn], names, body=inner, num_scan_inputs=len(inputs)))
        # Scan could turn them itself, but onnxruntime then crashes on a table of no rows.
        return [self.apply("Transpose", Tensor(self, name)) for name in names]

    def model(self, outputs: Mapping[str, Any], shape: Sequence[int | str], **about: Any) -> ModelProto:
        nodes = self._nodes + [helper.make_node("Identity", [each.name], [name]) for name, each in outputs.items()]
        declared = [_doubles(name, shape) for name in outputs]
        graph = helper.make_graph(nodes, "emulator", self._inputs, declared, list(self._constants.values()))
        opsets = [helper.make_opsetid(*item) for item in _OPSETS.items()]
        return helper.make_model(graph, opset_imports=opsets, ir_version=_IR_VERSION, **about)


def _doubles(name: str, shape: Sequence[int | str] | None) -> Any:
    return helper.make_tensor_value_info(name, TensorProto.DOUBLE, shape)


def _take(graph: Graph, values: Any, places: Any, axis: int) -> Tensor:
    places = places.cast(TensorProto.INT64) if isinstance(places, Tensor) else graph.constant(places, np.int64)
    return graph.apply("Gather", values, places, axis=axis)


def _sum(graph: Graph, values: Tensor, axis: int, keepdims: bool = False) -> Tensor:
    return graph.apply("ReduceSum", values, graph.constant([axis], np.int64), keepdims=int(keepdims))


def _ndtr(z: Tensor) -> Any:
    """In single precision, for want of another. It only weighs the parts of a quadrature."""
    return (1 + z.graph.apply("Erf", (z / np.sqrt(2)).cast(TensorProto.FLOAT)).cast(TensorProto.DOUBLE)) / 2


_COMPARISONS: dict[Any, str] = {np.equal: "Equal", np.less: "Less", np.less_equal: "LessOrEqual", np.greater: "Greater"}
_OPERATORS: dict[Any, str] = {
    **{np.add: "Add", np.subtract: "Sub", np.multiply: "Mul", np.divide: "Div", np.power: "Pow", np.matmul: "MatMul"},
    **{np.negative: "Neg", np.positive: "Identity", np.absolute: "Abs", np.maximum: "Max", np.minimum: "Min"},
    **{np.exp: "Exp", np.log: "Log", np.sqrt: "Sqrt", np.sin: "Sin", np.tanh: "Tanh"},
}
_FORMULAS: dict[Any, Callable[[Any], Any]] = {
    np.expm1: lambda x: np.where(abs(x) < _SMALL, x * (1 + x * (1 / 2 + x / 6)), np.exp(x) - 1),
    np.log1p: lambda x: np.where(abs(x) < _SMALL, x * (1 - x * (1 / 2 - x / 3)), np.log(1 + x)),
    np.log2: lambda x: np.log(x) / np.log(2),
    np.log10: lambda x: np.log(x) / np.log(10),
    np.cos: lambda x: np.sin(np.pi / 2 - x),
    np.tan: lambda x: np.sin(x) / np.cos(x),
    np.sinh: lambda x: (np.exp(x) - np.exp(-x)) / 2,
    np.arcsinh: lambda x: (1 - 2 * (x < 0)) * np.log(abs(x) + np.sqrt(x * x + 1)),
    ndtr: _ndtr,
}
_FUNCTIONS: dict[Any, Callable[..., Tensor]] = {
    np.clip: lambda graph, x, lower, upper: graph.apply("Min", graph.apply("Max", x, lower), upper),
    np.where: lambda graph, flags, first, second: graph.apply("Where", flags.cast(TensorProto.BOOL), first, second),
    np.concatenate: lambda graph, parts, axis: graph.apply("Concat", *parts, axis=axis),
    np.take: _take,
    np.sum: _sum,
}
