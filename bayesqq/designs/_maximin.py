"""A smooth measure of a design's least distance, kept up to date as entries of one column change.

It is the logarithm of Morris and Mitchell's criterion, (sum over pairs of distance^-p)^(1/p). The closest pairs
rule the sum, so lowering it pushes them apart.
"""

from functools import reduce

import numpy as np
from scipy.spatial.distance import cdist

from bayesqq._types import Floats, Ints
from bayesqq.designs._criterion import symmetric_change, trial_columns
from bayesqq.designs._slices import Slices

_POWER = 16
_TRUSTED_FALL = 1e-6  # a running sum that falls further below its peak has lost too many digits


class Maximin:
    """The criterion over the pairs within a slice and, if `across_slices`, over the others too."""

    value: float
    _peak: float  # of the running sum, since it was last added up afresh

    def __init__(self, points: Floats, slices: Slices, across_slices: bool) -> None:
        self.columns = points.T.copy()
        # A slice with 1/s of the rows has room for distances s^(1/inputs) times as long.
        sparseness = reduce(np.maximum, slices.sparseness())
        self._weights = np.maximum(sparseness, across_slices) ** (_POWER / points.shape[1])
        self._squares = cdist(points, points, "sqeuclidean")
        np.fill_diagonal(self._squares, np.inf)
        self._add_up()

    def changes(self, column: int, rows: Ints, values: Floats) -> Floats:
        growth = self._sum_changes(rows, self._new_squares(column, rows, values)) / self._sum
        return np.log(np.maximum(1 + growth, np.finfo(float).eps)) / _POWER

    def accept(self, column: int, rows: Ints, values: Floats, change: float) -> None:
        (squares,) = self._new_squares(column, rows[None], values[None])
        self._squares[rows] = squares
        self._squares[:, rows] = squares.T
        self.columns[column, rows] = values
        self.value += change
        self._sum = np.exp(_POWER * self.value)
        self._peak = max(self._peak, self._sum)
        if self._sum < _TRUSTED_FALL * self._peak:
            self._add_up()

    def _add_up(self) -> None:
        self._sum = self._peak = float(np.sum(self._weights * _closeness(self._squares)))
        self.value = float(np.log(self._sum)) / _POWER

    def _new_squares(self, column: int, rows: Ints, values: Floats) -> Floats:
        old = self.columns[column]
        new = trial_columns(old, rows, values)
        return self._squares[rows] + ((values[..., None] - new[:, None]) ** 2 - (old[rows][..., None] - old) ** 2)

    def _sum_changes(self, rows: Ints, squares: Floats) -> Floats:
        return symmetric_change(self._weights[rows] * (_closeness(squares) - _closeness(self._squares[rows])), rows)


def _closeness(squared_distances: Floats) -> Floats:
    return squared_distances ** (-_POWER / 2)
