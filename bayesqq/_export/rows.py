"""The rows of a user's table, inside a graph."""

import math
from collections import Counter
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from bayesqq._export.graph import Graph
from bayesqq._table import RESOLUTION, Cells, Points, Schema
from bayesqq._table.factors import Factor
from bayesqq._types import Floats, Ints

_EXACT = 2**53  # the whole numbers that a double holds


@dataclass(frozen=True)
class Rows:
    """Each field holds tensors, as (row, 1)."""

    values: dict[str, Any]  # of the inputs, in the user's units
    x: list[Any]  # the same, from 0 to 1
    z: list[Any]  # the levels' codes
    is_valid: Any

    @classmethod
    def read(cls, graph: Graph, schema: Schema) -> "Rows":
        values: dict[str, Any] = {column.name: graph.column(column.name) for column in schema.inputs}
        codes, idle = {factor.name: _codes(graph, factor) for factor in schema.own_factors}, dict[str, Any]()
        inputs = {column.name: column for column in schema.inputs}
        for each in schema.conditions:
            applies: Any = 1.0
            for name, some in ((schema.factors[j].name, some) for j, some in each.codes.items()):
                applies = applies * np.sum(codes[name] == some, 1, keepdims=True) * (1 - idle.get(name, 0))
            idle[each.column] = 1 - applies
            if each.column in inputs:
                values[each.column] = np.where(
                    applies, values[each.column], inputs[each.column].from_unit(each.stand_in)
                )
            else:
                codes[each.column] = np.where(applies, codes[each.column], each.stand_in)
        x, z = [column.to_unit(values[column.name]) for column in schema.inputs], list(codes.values())
        flags = [abs(each) < np.inf for each in (*values.values(), *x)] + [code > -1 for code in z]
        values = {x.name: _floored(values[x.name], x.floor) if x.log else values[x.name] for x in schema.inputs}
        return cls(values, x, z, math.prod(flags))

    @property
    def ones(self) -> Any:
        return self.is_valid > -1

    def of_response(self, response: int) -> "Rows":
        return replace(self, z=[*self.z, response * self.ones])

    def among(self, cells: Cells) -> Any:
        """As (row, cell), 1 where the row is in that cell."""
        flags = (self.z[j] == codes for j, codes in zip(cells.columns, cells.codes.T, strict=True))
        return math.prod(flags, start=self.ones)

    def at(self, points: Points) -> Any:
        """As (row, point), 1 where the row is that point."""
        flags = [abs(x - values) <= RESOLUTION for x, values in zip(self.x, points.x.T, strict=True)]
        same = math.prod(flags + [z == codes for z, codes in zip(self.z, points.z.T, strict=False)])
        return same / np.maximum(np.sum(same, axis=1, keepdims=True), 1)


def picked(among: Any, values: Floats | Ints) -> Any:
    """From `Rows.among` and a value for each cell, each row's value. It is 0 for a row in no cell."""
    return np.sum(among * values, axis=1)


def spellings(factor: Factor) -> list[str] | list[float]:
    """Its levels as the file takes them: numbers if they all are, and otherwise text."""
    if all(type(level) is float or (type(level) is int and abs(level) <= _EXACT) for level in factor.levels):
        return list(map(float, factor.levels))
    return list(map(str, factor.levels))


def _codes(graph: Graph, factor: Factor) -> Any:
    """-1 for what is no level, or could be either of two."""
    levels = spellings(factor)
    if not isinstance(levels[0], str):
        return np.sum((graph.column(factor.name) == levels) * np.arange(1, len(levels) + 1), 1, keepdims=True) - 1
    pairs = [(str(level), k) for k, level in enumerate(levels)]
    pairs += [(str(level).lower(), k) for k, level in enumerate(factor.levels) if type(level) is bool]
    times = Counter(text for text, _ in pairs)
    return graph.column(factor.name, {text: k for text, k in pairs if times[text] == 1})


def _floored(values: Any, floor: float) -> Any:
    return np.where(values > 0, values, floor)
