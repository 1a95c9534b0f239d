"""The columns of a model, and the points that they describe."""

from collections import Counter
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from bayesqq._encoding.columns import find_column, matching_columns, numeric_column
from bayesqq._encoding.levels import Factor
from bayesqq._errors import InputError, warn
from bayesqq._table import as_table, row_name
from bayesqq._table.spelling import folded
from bayesqq._types import Floats, Ints

_FAR = 0.5  # of the runs' range, beyond its ends


@dataclass(frozen=True)
class Input:
    """A quantitative input. `lower` and `upper` are its bounds, and `seen` is the range of the runs."""

    name: str
    lower: float
    upper: float
    seen: tuple[float, float]
    integer: bool = False  # whether its column had an integer type

    def to_unit(self, values: Any) -> Any:
        return (values - self.lower) / (self.upper - self.lower)

    def from_unit(self, x: Any) -> Any:
        return self.lower + x * (self.upper - self.lower)


@dataclass(frozen=True)
class Points:
    x: Floats  # (point, input), from 0 to 1 within the bounds
    z: Ints  # (point, factor), the levels' codes

    def __len__(self) -> int:
        return len(self.x)

    def __getitem__(self, rows: Any) -> "Points":
        return Points(self.x[rows], self.z[rows])

    @staticmethod
    def join(*sets: "Points") -> "Points":
        return Points(np.vstack([points.x for points in sets]), np.vstack([points.z for points in sets]))


@dataclass(frozen=True)
class Schema:
    """With several responses, the last factor is "response"."""

    inputs: tuple[Input, ...]
    factors: tuple[Factor, ...]
    responses: tuple[str, ...]

    @property
    def own_factors(self) -> tuple[Factor, ...]:
        """Those that are columns of the user's table."""
        return self.factors[:-1] if len(self.responses) > 1 else self.factors

    @property
    def names(self) -> list[str]:
        """Of the inputs, then of the table's factors."""
        return [column.name for column in self.inputs] + [factor.name for factor in self.own_factors]

    def read(self, data: Any) -> pd.DataFrame:
        levels = [
            level
            for factor in self.factors
            for level in factor.levels
            if isinstance(level, str) and not level.isascii()
        ]
        factors = [factor.name for factor in self.factors]
        return as_table(data, [*self.names, *self.responses, *levels], factors, keep_others=True)

    def require_spelling(self, table: pd.DataFrame, names: list[str]) -> None:
        """Where two of the model's columns differ only in letter case, neither may stand in for the other."""
        spellings = Counter(map(folded, [*self.names, *self.responses]))
        for name in names:
            if spellings[folded(name)] > 1 and name not in map(str, table.columns):
                raise InputError(f"The table has no column {name!r}. Add it, with exactly that letter case.")

    def stack(self, table: pd.DataFrame) -> pd.DataFrame:
        """With several responses, a table that names none is repeated for each."""
        if len(self.responses) == 1 or matching_columns(table, "response"):
            return table
        return table.iloc[np.tile(np.arange(len(table)), len(self.responses))].assign(
            response=np.repeat(self.responses, len(table))
        )

    def encode(self, table: pd.DataFrame) -> Points:
        self.require_spelling(table, self.names)
        x, z = np.empty((len(table), len(self.inputs))), np.empty((len(table), len(self.factors)), dtype=int)
        for k, column in enumerate(self.inputs):
            values = numeric_column(table, column.name, "input")
            _warn_if_far(table, column, values)
            x[:, k] = column.to_unit(values)
        for j, factor in enumerate(self.factors):
            z[:, j] = factor.encode(table, find_column(table, factor.name, "factor"))
        return Points(x, z)

    def decode(self, points: Points) -> pd.DataFrame:
        inputs = {column.name: column.from_unit(x) for column, x in zip(self.inputs, points.x.T, strict=True)}
        factors = {factor.name: factor.decode(z) for factor, z in zip(self.factors, points.z.T, strict=True)}
        return pd.DataFrame(inputs | factors)

    def response_of(self, points: Points) -> Ints:
        return points.z[:, -1] if len(self.responses) > 1 else np.zeros(len(points), dtype=int)


def _warn_if_far(table: pd.DataFrame, column: Input, values: Floats) -> None:
    low, high = column.seen
    margin = _FAR * (high - low or column.upper - column.lower)
    far = np.flatnonzero((values < low - margin) | (values > high + margin))
    if len(far):
        others = f", as are {len(far) - 1:,} more" if len(far) > 1 else ""
        warn(
            f"Column {column.name!r}, {row_name(table, far[0])}: {values[far[0]]:g} is far outside the data's range, "
            f"{low:g} to {high:g}{others}. That is extrapolation, which falls back on the trend. Check the units."
        )
