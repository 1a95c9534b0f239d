"""The prior covariance of the process under one draw of the parameters, on the standard scale.

The jitter is part of the process: a minute white noise. So predictions pass through exact runs, and elsewhere
their variance includes what the jitter hides. The adaptive structure's nugget is more of the same.
"""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np
from scipy.sparse import csr_array

from bayesqq._model.components.component import Piece
from bayesqq._model.draws import Draws
from bayesqq._model.problem import Problem
from bayesqq._table import RESOLUTION, Points
from bayesqq._types import Floats, Ints

_STRIP_VALUES = 50_000  # a covariance is built in strips that stay in the processor's cache


@dataclass(frozen=True)
class Located:
    """Points, with everything about them that is the same for every draw."""

    x: Floats
    rows: tuple[Ints, ...]  # in each term's matrix
    cell: Ints  # the trend's cell, which is also an independent process's number
    regressors: Floats
    centre: Floats  # on the transform's scale, the response is centre + scale * the standard one
    scale: Floats
    design_point: Ints  # the one that each coincides with, or -1
    _distinct: dict[tuple[tuple[int, ...], ...], tuple[Ints, Ints]] = field(default_factory=dict)

    def __len__(self) -> int:
        return len(self.x)

    def __getitem__(self, some: Ints | slice) -> "Located":
        arrays = {
            name: getattr(self, name)[some] for name in ("x", "cell", "regressors", "centre", "scale", "design_point")
        }
        return Located(rows=tuple(rows[some] for rows in self.rows), **arrays)

    def at_rows(self, term: int, rows: Ints) -> "Located":
        """Each point at each of some rows of a term's matrix, point after point, with its trend as it is."""
        each = self[np.repeat(np.arange(len(self)), len(rows))]
        moved = (*each.rows[:term], np.tile(rows, len(self)), *each.rows[term + 1 :])
        return replace(each, rows=moved, design_point=np.full(len(each), -1), _distinct={})

    def distinct(self, piece: Piece) -> tuple[Ints | slice, Ints | slice]:
        """The points that a piece of few columns can tell apart, and each point's place among those."""
        key = piece.inputs, tuple(piece.matrices)
        if len(piece.inputs) > 1 or len(self) < 500:
            return slice(None), slice(None)
        if key not in self._distinct:
            columns = np.column_stack([self.cell, self.x[:, piece.inputs], *(self.rows[k] for k in piece.matrices)])
            self._distinct[key] = np.unique(columns, axis=0, return_index=True, return_inverse=True)[1:]
        return self._distinct[key]


def locate(problem: Problem, points: Points) -> Located:
    """Raises InputError for a level that the model does not define."""
    distance, nearest = problem.lookup.query(
        np.column_stack([points.x, points.z]), p=np.inf, distance_upper_bound=RESOLUTION
    )
    rows = tuple(term.rows(points) for term in problem.terms)
    regressors = problem.trend.matrix(points)
    centre, scale = problem.scaling.at(points)
    design_point = np.where(np.isfinite(distance), nearest, -1)
    return Located(points.x, rows, problem.trend.cells.find(points), regressors, centre, scale, design_point)


@dataclass(frozen=True)
class Covariance:
    problem: Problem
    draw: Draws  # one draw
    spreads: Mapping[int, float] = field(default_factory=dict)  # for `Term.extended`, by term, where they are not 1

    def variance(self, points: Located, component: int | None = None) -> Floats:
        """At each point, of the whole process or of one component, without the white noise."""
        total = np.zeros(len(points))
        for piece in self._pieces_of(component):
            diagonals = math.prod(matrix.diagonal()[points.rows[k]] for k, matrix in piece.matrices.items())
            total += piece.variance * diagonals * (piece.cell is None or points.cell == piece.cell)
        return total

    def white(self, points: Located) -> Floats:
        """The variance of the jitter and the nugget."""
        nugget = self.draw["nugget_variance"][points.cell] if self.problem.specification.nugget else 0
        return self._jitter(points) + nugget

    def revealed(self, points: Located) -> Floats:
        """As much of that as a run at the very point shows."""
        nugget = self.problem.specification.nugget
        shown = self._jitter(points) if nugget and nugget.may_be_noise else self.white(points)
        return shown * (points.design_point >= 0)

    def between(self, a: Located, b: Located, component: int | None = None, *, is_lower: bool = False) -> Floats:
        """Of the whole process or of one component, without the white noise. `is_lower` spares the upper triangle."""
        a, b, total = self._warped(a), self._warped(b), np.zeros((len(a), len(b)))
        height, pieces = max(_STRIP_VALUES // max(len(b), 1), 16), self._pieces_of(component)
        for start in range(0, len(a), height):
            rows, columns = slice(start, start + height), slice(start + height if is_lower else None)
            some, others = a[rows], b[columns]
            for piece in pieces:
                total[rows, columns] += self._block(piece, some, others)
        return total

    def times(self, a: Located, b: Located, weights: Floats) -> Floats:
        """`between(a, b) @ weights`, which is much quicker for main effects on a grid."""
        warped, b, total = self._warped(a), self._warped(b), np.zeros((len(a), *weights.shape[1:]))
        for piece in self.pieces:
            some, place = a.distinct(piece)
            points, height = warped[some], max(_STRIP_VALUES // len(b), 16)
            strips = [self._block(piece, points[k : k + height], b) @ weights for k in range(0, len(points), height)]
            total += np.concatenate(strips)[place]
        return total

    def by_level(self, term: int, a: Located, b: Located, weights: Floats) -> Floats:
        """`between(a, b) @ weights`, with `a` moved to each row of a term's matrix: as (row, point).

        It leaves out the pieces that are the same at every level.
        """
        a, b, m = self._warped(a), self._warped(b), len(self.problem.terms[term].cells)
        by_row, total = csr_array((weights, (b.rows[term], np.arange(len(b)))), (m, len(b))), np.zeros((m, len(a)))
        for piece in (piece for piece in self.pieces if term in piece.matrices):
            others = replace(piece, matrices={k: matrix for k, matrix in piece.matrices.items() if k != term})
            total += piece.matrices[term][:m, :m] @ (by_row @ self._block(others, b, a))
        return total

    def places(self, points: Located) -> Floats:
        """Coordinates whose squared distance is, for near points, about the variance of the process's difference."""
        weights = np.zeros(points.x.shape[1])
        for piece in self.pieces:
            weights[list(piece.inputs)] += 2 * piece.variance * piece.roughness
        columns = [self.warped(points.x) * np.sqrt(weights)]
        for k, rows in enumerate(points.rows):
            matrix = np.sum(
                [piece.variance * piece.matrices[k] for piece in self.pieces if k in piece.matrices], axis=0
            )
            columns.append(
                root(matrix - matrix.mean(axis=0) - matrix.mean(axis=1)[:, None] + matrix.mean())[rows, -48:]
            )
        return np.hstack(columns)

    def kernel(self, piece: Piece, a: Floats, b: Floats) -> Floats:
        kernel = self.problem.specification.kernel
        return kernel.correlation(a[:, piece.inputs], b[:, piece.inputs], piece.roughness, piece.power)

    def warped(self, x: Floats) -> Floats:
        return self.problem.structure.warped(x, self.draw, self.problem.points.x)

    @cached_property
    def pieces(self) -> list[Piece]:
        return [piece for k in range(len(self.problem.components)) for piece in self._pieces_of(k)]

    def _pieces_of(self, component: int | None) -> list[Piece]:
        if component is None:
            return self.pieces
        pieces = self.problem.components[component].pieces(self.problem.domain, self.draw)
        for k, term in enumerate(self.problem.terms):
            for piece in (piece for piece in pieces if len(term.unrun) and k in piece.matrices):
                piece.matrices[k] = term.extended(piece.matrices[k], self.spreads.get(k, 1))
        return pieces

    def _jitter(self, points: Located) -> Floats:
        return self.problem.specification.jitter * self.variance(points)

    def _warped(self, points: Located) -> Located:
        return replace(points, x=self.warped(points.x))

    def _block(self, piece: Piece, a: Located, b: Located) -> Floats:
        block = self.kernel(piece, a.x, b.x) if piece.inputs else np.ones((len(a), len(b)))
        block *= of_levels(piece, list(a.rows), list(b.rows))
        if piece.cell is not None:
            block *= np.outer(a.cell == piece.cell, b.cell == piece.cell)
        return block


def of_levels(piece: Piece, a: list[Ints], b: list[Ints]) -> Floats:
    """A piece's variance, times its level correlations between the rows `a` and the rows `b`."""
    product = np.array(piece.variance)
    for k, matrix in piece.matrices.items():
        product = product * matrix[:, b[k]][a[k]]
    return product


def root(matrix: Floats) -> Floats:
    """R with R R' = matrix, whose columns grow from first to last."""
    values, vectors = np.linalg.eigh(matrix)
    return vectors * np.sqrt(values.clip(0))
