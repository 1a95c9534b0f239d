"""Groupings of points by the levels of some factors."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from bayesqq._errors import InputError
from bayesqq._plain import Plain
from bayesqq._table.factors import Factor, Level
from bayesqq._table.schema import Points, Schema
from bayesqq._types import Ints


@dataclass(frozen=True)
class Cells(Plain):
    """Level combinations of some factors. With no factors there is one cell, which holds every point."""

    factors: tuple[Factor, ...]
    columns: tuple[int, ...]  # the factors' places in the schema
    codes: Ints  # one row for each cell

    @classmethod
    def of(cls, schema: Schema, columns: Sequence[int], codes: Ints) -> "Cells":
        return cls(tuple(schema.factors[j] for j in columns), tuple(columns), codes)

    @classmethod
    def observed(cls, schema: Schema, columns: Sequence[int], points: Points) -> "Cells":
        """The combinations that occur among `points`."""
        codes = np.unique(points.z[:, list(columns)], axis=0) if len(columns) else np.zeros((1, 0), dtype=int)
        return cls.of(schema, columns, codes)

    def __len__(self) -> int:
        return len(self.codes)

    @property
    def name(self) -> str:
        return ":".join(factor.name for factor in self.factors)

    @property
    def labels(self) -> list[Level]:
        return [self._label(codes) for codes in self.codes]

    def find(self, points: Points) -> Ints:
        """Each point's cell, or -1."""
        z = points.z[:, list(self.columns)]
        if len(self.columns) == 0:
            return np.zeros(len(z), dtype=int)
        if len(self.columns) == 1:
            lookup = np.full(len(self.factors[0].levels), -1)
            lookup[self.codes[:, 0]] = np.arange(len(self))
            return lookup[z[:, 0]]
        _, kind = np.unique(np.vstack([self.codes, z]), axis=0, return_inverse=True)
        lookup = np.full(kind.max() + 1, -1)
        lookup[kind[: len(self)]] = np.arange(len(self))
        return lookup[kind[len(self) :]]

    def require(self, points: Points, why: str) -> Ints:
        """Each point's cell. `why` finishes the error for a point that has none."""
        cell = self.find(points)
        if (cell < 0).any():
            raise InputError(f"{self.describe(points.z[cell.argmin(), list(self.columns)])} was never run. {why}")
        return cell

    def describe(self, codes: Ints) -> str:
        noun = "Level" if len(self.factors) == 1 else "Level combination"
        return f"{noun} {self._label(codes)!r} of {self.name!r}"

    def _label(self, codes: Ints) -> Level:
        levels = [factor.levels[code] for factor, code in zip(self.factors, codes, strict=True)]
        return levels[0] if len(levels) == 1 else ":".join(map(str, levels))


def response_columns(schema: Schema) -> list[int]:
    """The place of the factor "response", when there are several responses."""
    return [len(schema.factors) - 1] if len(schema.responses) > 1 else []
