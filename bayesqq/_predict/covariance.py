"""The prior covariance of the process under one draw of the parameters, on the standard scale.

The jitter is part of the process: a minute white noise. So predictions pass through exact runs, and elsewhere
their variance includes what the jitter hides. The adaptive structure's nugget is more of the same.
"""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np
from scipy.sparse import csr_array

from bayesqq._model.components.component import Piece
from bayesqq._model.draws import Draws
from bayesqq._model.problem import Problem
from bayesqq._predict.cross import CrossCovariance
from bayesqq._predict.located import Located
from bayesqq._types import Floats


@dataclass(frozen=True)
class Covariance:
    problem: Problem
    draw: Draws  # one draw
    spreads: Mapping[int, float] = field(default_factory=dict)  # for `Term.extended`, by term, where they are not 1

    def variance(self, points: Located, component: int | None = None) -> Floats:
        """At each point, of the whole process or of one component, without the white noise."""
        constant, varying = self._diagonals if component is None else _diagonals(self.pieces_of(component))
        total = np.full(len(points), constant)
        for piece in varying:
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
        return self.with_points(b, self.pieces_of(component)).matrix(self.warped(a), is_lower=is_lower)

    def with_points(self, fixed: Located, pieces: Sequence[Piece]) -> CrossCovariance:
        return CrossCovariance(self.problem.specification.kernel, pieces, self.warped(fixed))

    def by_level(self, term: int, a: Located, b: Located, weights: Floats) -> Floats:
        """`between(a, b) @ weights`, with `a` moved to each row of a term's matrix: as (row, point).

        It leaves out the pieces that are the same at every level.
        """
        m = len(self.problem.terms[term].cells)
        by_row, total = csr_array((weights, (b.rows[term], np.arange(len(b)))), (m, len(b))), np.zeros((m, len(a)))
        for piece in (piece for piece in self.pieces if term in piece.matrices):
            others = replace(piece, matrices={k: matrix for k, matrix in piece.matrices.items() if k != term})
            total += piece.matrices[term][:m, :m] @ (by_row @ self.with_points(a, [others]).matrix(self.warped(b)))
        return total

    def places(self, points: Located) -> Floats:
        """Coordinates whose squared distance is, for near points, about the variance of the process's difference."""
        weights = np.zeros(points.x.shape[1])
        for piece in self.pieces:
            weights[list(piece.inputs)] += 2 * piece.variance * piece.roughness
        columns = [self.warped(points).x * np.sqrt(weights)]
        for k, rows in enumerate(points.rows):
            matrix = np.sum(
                [piece.variance * piece.matrices[k] for piece in self.pieces if k in piece.matrices], axis=0
            )
            columns.append(
                root(matrix - matrix.mean(axis=0) - matrix.mean(axis=1)[:, None] + matrix.mean())[rows, -48:]
            )
        return np.hstack(columns)

    def warped(self, points: Located) -> Located:
        return replace(points, x=self.problem.structure.warped(points.x, self.draw, self.problem.reach))

    @cached_property
    def pieces(self) -> list[Piece]:
        return [piece for k in range(len(self.problem.components)) for piece in self.pieces_of(k)]

    def pieces_of(self, component: int | None) -> list[Piece]:
        if component is None:
            return self.pieces
        pieces = self.problem.components[component].pieces(self.problem.domain, self.draw)
        for k, term in enumerate(self.problem.terms):
            for piece in (piece for piece in pieces if len(term.unrun) and k in piece.matrices):
                piece.matrices[k] = term.extended(piece.matrices[k], self.spreads.get(k, 1))
        return pieces

    def _jitter(self, points: Located) -> Floats:
        return self.problem.specification.jitter * self.variance(points)

    @cached_property
    def _diagonals(self) -> tuple[float, list[Piece]]:
        return _diagonals(self.pieces)


def _diagonals(pieces: Sequence[Piece]) -> tuple[float, list[Piece]]:
    """The variance of those that have one variance everywhere, and the others."""
    is_even = [each.cell is None and all((m.diagonal() == 1).all() for m in each.matrices.values()) for each in pieces]
    constant = sum(piece.variance for piece, flag in zip(pieces, is_even, strict=True) if flag)
    return float(constant), [piece for piece, flag in zip(pieces, is_even, strict=True) if not flag]


def root(matrix: Floats) -> Floats:
    """R with R R' = matrix, whose columns grow from first to last."""
    values, vectors = np.linalg.eigh(matrix)
    return vectors * np.sqrt(values.clip(0))
