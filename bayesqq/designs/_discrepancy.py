"""The squared centred L2 discrepancy of a design, kept up to date as entries of one column change.

It is a constant, less a sum over points, plus a sum over pairs of points. Each term is a product over the
inputs, so changing m entries of a column rescales m rows of terms, and costs m N rather than N^2 an input.
"""

import numpy as np

from bayesqq._types import Floats, Ints


def _point_factor(x: Floats) -> Floats:
    offset = np.abs(x - 0.5)
    return 1 + offset * (1 - offset) / 2


def _pair_factor(x: Floats, y: Floats) -> Floats:
    return 1 + (np.abs(x - 0.5) + np.abs(y - 0.5) - np.abs(x - y)) / 2


class Discrepancy:
    """The discrepancy of the whole design, plus `slice_weight` times the mean of its slices'."""

    def __init__(self, points: Floats, slices: int, slice_weight: float) -> None:
        size, inputs = points.shape
        same_slice = np.kron(np.eye(slices), np.ones((size // slices, size // slices)))
        self.columns = points.T.copy()
        self._points = 2 * (1 + slice_weight) / size * _point_factor(points).prod(axis=1)
        self._pairs = (1 + slice_weight * slices * same_slice) / size**2
        for x in self.columns:
            self._pairs *= _pair_factor(x[:, None], x)
        self.value = (1 + slice_weight) * (13 / 12) ** inputs - self._points.sum() + self._pairs.sum()

    def changes(self, column: int, rows: Ints, values: Floats) -> Floats:
        """How the value would change under each trial, a trial being one row of `rows` and of `values`."""
        points, pairs = self._new_terms(column, rows, values)
        pairs -= self._pairs[rows]
        # The rows stand for their mirror images too, except where both points moved.
        both_moved = np.take_along_axis(pairs, rows[:, None, :], axis=2)
        pair_change = 2 * pairs.sum(axis=(1, 2)) - both_moved.sum(axis=(1, 2))
        return pair_change - (points - self._points[rows]).sum(axis=1)

    def accept(self, column: int, rows: Ints, values: Floats, change: float) -> None:
        """Carry out one trial."""
        (points,), (pairs,) = self._new_terms(column, rows[None], values[None])
        self._points[rows] = points
        self._pairs[rows] = pairs
        self._pairs[:, rows] = pairs.T
        self.columns[column, rows] = values
        self.value += change

    def _new_terms(self, column: int, rows: Ints, values: Floats) -> tuple[Floats, Floats]:
        old = self.columns[column]
        new = np.tile(old, (len(rows), 1))
        new[np.arange(len(rows))[:, None], rows] = values
        point_ratios = _point_factor(values) / _point_factor(old[rows])
        pair_ratios = _pair_factor(values[..., None], new[:, None]) / _pair_factor(old[rows][..., None], old)
        return self._points[rows] * point_ratios, self._pairs[rows] * pair_ratios
