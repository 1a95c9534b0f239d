"""The prior covariance of the process under one draw of the parameters, on the standard scale.

The jitter is part of the process: a minute white noise. So predictions pass through exact runs, and elsewhere
their variance includes what the jitter hides. The adaptive structure's nugget is more of the same.
"""

from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from bayesqq._encoding import Points
from bayesqq._problem import Problem
from bayesqq._problem.repeats import RESOLUTION
from bayesqq._program import Draws
from bayesqq._types import Floats, Ints

_STRIP_VALUES = 50_000  # a covariance is built in strips that stay in the processor's cache


@dataclass(frozen=True)
class Piece:
    """One product of a variance, a kernel in some of the inputs, and level correlations. A covariance is a sum."""

    component: int
    variance: float
    inputs: tuple[int, ...]
    roughness: Floats  # of those inputs
    matrices: dict[int, Floats]  # by term


@dataclass(frozen=True)
class Located:
    """Points, with everything about them that is the same for every draw."""

    x: Floats
    rows: tuple[Ints, ...]  # in each term's matrix
    cell: Ints  # the trend's cell, which is also an independent process's number
    regressors: Floats
    centre: Floats  # on the link's scale, the response is centre + scale * the standard one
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

    def variance(self, points: Located) -> Floats:
        """At each point, without the white noise."""
        if self.problem.structure == "independent":
            return self.draw.variance[points.cell]
        return sum((self.own_variance(points, c) for c in range(len(self.draw.variance))), np.zeros(len(points)))

    def own_variance(self, points: Located, component: int) -> Floats:
        variance = np.full(len(points), self.draw.variance[component])
        if (response := self.problem.components[component].response) is not None:
            variance *= points.rows[-1] == response
        for k, scale in self._level_scales.items() if self.problem.components[component].kind == "fine" else ():
            variance *= scale[points.rows[k]] ** 2
        return variance

    def white(self, points: Located) -> Floats:
        """The variance of the jitter and the nugget."""
        return self.problem.jitter * self.variance(points) + (
            self.draw.detail[points.cell] if self.draw.detail.size else 0
        )

    def revealed(self, points: Located) -> Floats:
        """As much of that as a run at the very point shows. A nugget may be noise unless the user said otherwise."""
        white = self.white(points) if self.problem.interpolates else self.problem.jitter * self.variance(points)
        return white * (points.design_point >= 0)

    def between(self, a: Located, b: Located, component: int | None = None, *, is_lower: bool = False) -> Floats:
        """Of the whole process or of one component, without the white noise. `is_lower` spares the upper triangle."""
        a, b, total = self._warped(a), self._warped(b), np.zeros((len(a), len(b)))
        height = max(_STRIP_VALUES // max(len(b), 1), 16)
        for start in range(0, len(a), height):
            rows, columns = slice(start, start + height), slice(start + height if is_lower else None)
            some, others = a[rows], b[columns]
            for piece in self.pieces:
                if component in (None, piece.component):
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
        power = float(self.draw.power[piece.component])
        return self.problem.kernel.correlation(a[:, piece.inputs], b[:, piece.inputs], piece.roughness, power)

    def warped(self, x: Floats) -> Floats:
        """Past the bounds and the runs, a warp goes on straight."""
        warp, runs = self.draw.warp, self.problem.points.x
        if not warp.size:
            return x
        near = x.clip(runs.min(axis=0, initial=0), runs.max(axis=0, initial=1))
        return (np.expm1(warp * near) + warp * np.exp(warp * near) * (x - near)) / np.expm1(warp)

    @cached_property
    def pieces(self) -> list[Piece]:
        draw, pieces = self.draw, []
        inputs, factors = tuple(range(draw.roughness.shape[1])), range(len(draw.fine_correlation))
        for c, component in enumerate(self.problem.components):
            matrices, roughness = {k: draw.correlations[k] for k in component.terms}, draw.roughness[c]
            if component.kind == "main":
                variances = draw.variance[c] * draw.main_share
                pieces += [Piece(c, variances[k], (k,), roughness[[k]], matrices) for k in inputs]
                pieces += [
                    Piece(c, variances[len(inputs) + j], (), roughness[:0], matrices | {j: self._exchangeable(j, 0)})
                    for j in factors
                ]
                continue
            if component.response is not None:
                matrices[len(factors)] = np.diag(np.arange(len(draw.correlations[-1])) == component.response) * 1.0
            if component.kind == "fine":
                matrices |= {j: self._exchangeable(j, draw.fine_correlation[j]) for j in factors}
                matrices |= {j: matrices[j] * np.outer(scale, scale) for j, scale in self._level_scales.items()}
            pieces.append(Piece(c, draw.variance[c], inputs, roughness, matrices))
        return pieces

    @cached_property
    def _level_scales(self) -> dict[int, Floats]:
        return self.problem.by_alike_term(self.draw.level_scale)

    def _exchangeable(self, term: int, correlation: float) -> Floats:
        return correlation + (1 - correlation) * np.eye(len(self.draw.correlations[term]))

    def _warped(self, points: Located) -> Located:
        return replace(points, x=self.warped(points.x))

    def _block(self, piece: Piece, a: Located, b: Located) -> Floats:
        block = self.kernel(piece, a.x, b.x) if piece.inputs else np.ones((len(a), len(b)))
        block *= of_levels(piece, list(a.rows), list(b.rows))
        if self.problem.structure == "independent":
            block *= np.outer(a.cell == piece.component, b.cell == piece.component)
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
