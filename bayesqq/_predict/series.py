"""Gaussian kernels in one input each, added up by one matrix product in place of an exponential for every pair.

exp(-(u - v)^2) is the sum over j of f_j(u) f_j(v), where f_j(u) = exp(-u^2) (sqrt(2) u)^j / sqrt(j!).
"""

from collections.abc import Sequence

import numpy as np
from scipy.special import factorial

from bayesqq._model.components.component import Piece
from bayesqq._predict.located import Located
from bayesqq._types import Floats, Ints

_TERMS = 64
_NEGLIGIBLE = 1e-11  # of an f_j at all the fixed points; near them its term is the square of this
_REACH = 7.0  # the largest v^2 at which the last f_j is negligible
_FAR = 30.0  # a u at which they all are
_NORMS = np.sqrt(2.0 ** np.arange(_TERMS) / factorial(np.arange(_TERMS)))[:, None, None]


class Series:
    def __init__(self, pieces: Sequence[Piece], fixed: Located) -> None:
        self.columns, self._column = np.unique([piece.inputs[0] for piece in pieces], return_inverse=True)
        self._scales = np.sqrt([piece.roughness for piece in pieces])
        features = _NORMS * _powers(self._scaled(fixed.x), _TERMS)
        is_large = np.abs(features).max(axis=2, initial=0) > _NEGLIGIBLE
        self._term, self._piece = np.nonzero(np.logical_or.accumulate(is_large[::-1])[::-1])
        variances = np.array([piece.variance for piece in pieces])[:, None]
        self._right = (variances * _NORMS * features)[self._term, self._piece]

    @staticmethod
    def suits(piece: Piece, fixed: Located) -> bool:
        """Whether a piece of the Gaussian kernel is of one input alone, and smooth enough for so few terms."""
        if len(piece.inputs) != 1 or piece.matrices or piece.cell is not None or not len(fixed):
            return False
        return bool(piece.roughness[0] * np.abs(fixed.x[:, piece.inputs[0]] - 0.5).max() ** 2 <= _REACH)

    def block(self, points: Located, rows: slice | Ints, columns: slice = slice(None)) -> Floats:
        left = _powers(self._scaled(points.x[rows]), self._term[-1] + 1)[self._term, self._piece]
        return np.ascontiguousarray(left.T) @ self._right[:, columns]

    def distinct(self, points: Located) -> tuple[Ints, Ints]:
        return np.arange(len(points)), np.arange(len(points))

    def slopes(self, points: Located, rows: slice, weights: Floats) -> Floats:
        u, term, piece = self._scaled(points.x[rows]), self._term, self._piece
        powers = _powers(u, term[-1] + 1)
        steepness = self._scales[piece] * (term[:, None] * powers[term - 1, piece] - 2 * u[piece] * powers[term, piece])
        return (weights @ self._right.T * steepness.T) @ np.eye(len(self.columns))[self._column[piece]]

    def _scaled(self, x: Floats) -> Floats:
        """As (piece, point), about the middle of each range."""
        return np.minimum(np.maximum(self._scales * (x.T[self.columns[self._column]] - 0.5), -_FAR), _FAR)


def _powers(u: Floats, count: int) -> Floats:
    """exp(-u^2) u^j, with j on a new first axis. Each step doubles their number."""
    powers, done = np.empty((count, *u.shape)), 1
    powers[0] = np.exp(-u * u)
    while done < count:
        np.multiply(powers[: min(done, count - done)], u, out=powers[done : 2 * done])
        u, done = u * u, 2 * done
    return powers
