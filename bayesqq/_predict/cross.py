"""The prior covariances of any points with some fixed ones. Nearly all the time of a prediction is spent here."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from functools import reduce
from operator import iadd, imul
from typing import Any

import numpy as np

from bayesqq._model.components.component import Piece
from bayesqq._model.kernels import KERNELS, Kernel
from bayesqq._predict.distances import Distances
from bayesqq._predict.located import TILE, Located
from bayesqq._predict.series import Series
from bayesqq._types import Floats, Ints

_STRIP_VALUES = 20_000  # the work is done in strips that stay in the processor's cache
_ALL = slice(None)


class CrossCovariance:
    """Every point that it is given has warped inputs."""

    def __init__(self, kernel: Kernel, pieces: Sequence[Piece], fixed: Located) -> None:
        smooth = [piece for piece in pieces if kernel == KERNELS["gaussian"] and Series.suits(piece, fixed)]
        smooth, by_kernel = smooth * (len(smooth) > 1), defaultdict[object, list[Piece]](list)
        for piece in (piece for piece in pieces if not any(piece is each for each in smooth)):
            by_kernel[piece.inputs, piece.roughness.tobytes(), piece.power, piece.cell].append(piece)
        self._groups: list[_Group | Series] = [_Group(kernel, each, fixed) for each in by_kernel.values()]
        self._groups += [Series(smooth, fixed)] if smooth else []
        self._size = len(fixed)

    def matrix(self, points: Located, *, is_lower: bool = False) -> Floats:
        """As (point, fixed point). If they are the same points, `is_lower` spares the upper triangle."""
        total = np.zeros((len(points), self._size))
        for rows in self._strips(len(points)):
            columns = slice(rows.stop if is_lower else None)
            strip = total[rows, columns]
            for group in self._groups:
                strip += group.block(points, rows, columns)
        return total

    def times(self, points: Located, weights: Floats) -> Floats:
        """`matrix(points) @ weights`, which is much quicker for main effects on a grid."""
        total = np.zeros((len(points), *weights.shape[1:]))
        for group in self._groups:
            some, place = group.distinct(points)
            strips = [group.block(points, some[rows]) @ weights for rows in self._strips(len(some))]
            total += np.concatenate(strips)[place]
        return total

    def slopes(self, points: Located, weights: Floats) -> Floats:
        """Of each point's weighted sum of covariances, as (..., point, input). `weights` is (..., point, fixed)."""
        total = np.zeros((*weights.shape[:-1], points.x.shape[1]))
        for rows in self._strips(len(points)):
            for group in (group for group in self._groups if len(group.columns)):
                total[..., rows, group.columns] += group.slopes(points, rows, weights[..., rows, :])
        return total

    def _strips(self, count: int) -> Iterator[slice]:
        height = TILE * max(_STRIP_VALUES // (TILE * max(self._size, 1)), 4)
        return (slice(start, start + height) for start in range(0, count, height))


class _Group:
    """Pieces that have one kernel, which is computed once for them all."""

    def __init__(self, kernel: Kernel, pieces: Sequence[Piece], fixed: Located) -> None:
        first, self._kernel = pieces[0], kernel
        self._inputs, self.columns = first.inputs, np.array(first.inputs, dtype=int)
        self._terms = tuple(sorted({k for piece in pieces for k in piece.matrices}))
        self._distances = Distances.to(fixed.x[:, self.columns], first.roughness, first.power)
        self._cell, self._is_in_cell = first.cell, fixed.cell == first.cell
        self._constant = sum(piece.variance for piece in pieces if not piece.matrices)
        # By term, a table with a row for each level and a column for each fixed point. The first holds the variance.
        self._tables = [
            {k: piece.variance ** (not j) * matrix.take(fixed.rows[k], 1) for j, (k, matrix) in enumerate(items)}
            for piece in pieces
            if (items := piece.matrices.items())
        ]

    def block(self, points: Located, rows: slice | Ints, columns: slice = _ALL) -> Floats:
        levels = self._levels(points, rows, columns)
        if not self._inputs and self._tables:
            return levels
        block = self._kernel.formula(self._distances.of(points.x[rows].take(self.columns, 1), columns))
        block *= levels
        return block

    def distinct(self, points: Located) -> tuple[Ints, Ints]:
        return points.distinct(self._inputs, self._terms)

    def slopes(self, points: Located, rows: slice, weights: Floats) -> Floats:
        x = points.x[rows][:, self.columns]
        by_distance = self._kernel.slope(self._distances.of(x)) * self._levels(points, rows, _ALL)
        return self._distances.slopes(x, weights * by_distance)

    def _levels(self, points: Located, rows: slice | Ints, columns: slice) -> Floats:
        """The pieces' variances, times their level correlations."""
        total: Any = self._constant
        for tables in self._tables:
            product = reduce(imul, (table.take(points.rows[k][rows], 0)[:, columns] for k, table in tables.items()))
            total = iadd(product, total)
        if self._cell is None:
            return total
        return total * np.outer(points.cell[rows] == self._cell, self._is_in_cell[columns])
