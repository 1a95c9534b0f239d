"""The squared centred L2 discrepancy of a design, kept up to date as entries of one column change.

It is a constant, less a sum over points, plus a sum over pairs of points. Each term is a product over the
inputs, so changing m entries of a column rescales m rows of terms, and costs m N rather than N^2 an input.
"""

import numpy as np

from bayesqq._types import Floats, Ints
from bayesqq.designs._criterion import symmetric_change, trial_columns
from bayesqq.designs._slices import Slices


def _point_factor(x: Floats) -> Floats:
    offset = np.abs(x - 0.5)
    return 1 + offset * (1 - offset) / 2


def _pair_factor(x: Floats, y: Floats) -> Floats:
    return 1 + (np.abs(x - 0.5) + np.abs(y - 0.5) - np.abs(x - y)) / 2


class Discrepancy:
    """The discrepancy of the whole design, plus `slice_weight` times the mean over the rows of their slices'."""

    def __init__(self, points: Floats, slices: Slices, slice_weight: float) -> None:
        size, inputs = points.shape
        sparseness = sum(slices.sparseness()) / slices.labels.shape[1]
        self.columns = points.T.copy()
        self._points = 2 * (1 + slice_weight) / size * _point_factor(points).prod(axis=1)
        self._pairs: Floats = (1 + slice_weight * sparseness) / size**2
        for x in self.columns:
            self._pairs *= _pair_factor(x[:, None], x)
        self.value = (1 + slice_weight) * (13 / 12) ** inputs - self._points.sum() + self._pairs.sum()

    def changes(self, column: int, rows: Ints, values: Floats) -> Floats:
        points, pairs = self._new_terms(column, rows, values)
        pairs -= self._pairs[rows]
        return symmetric_change(pairs, rows) - (points - self._points[rows]).sum(axis=1)

    def accept(self, column: int, rows: Ints, values: Floats, change: float) -> None:
        (points,), (pairs,) = self._new_terms(column, rows[None], values[None])
        self._points[rows] = points
        self._pairs[rows] = pairs
        self._pairs[:, rows] = pairs.T
        self.columns[column, rows] = values
        self.value += change

    def _new_terms(self, column: int, rows: Ints, values: Floats) -> tuple[Floats, Floats]:
        old = self.columns[column]
        new = trial_columns(old, rows, values)
        point_ratios = _point_factor(values) / _point_factor(old[rows])
        pair_ratios = _pair_factor(values[..., None], new[:, None]) / _pair_factor(old[rows][..., None], old)
        return self._points[rows] * point_ratios, self._pairs[rows] * pair_ratios
