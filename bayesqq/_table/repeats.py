"""Runs that share their inputs collapse to one point, so that cost follows the number of distinct points."""

from dataclasses import dataclass

import numpy as np

from bayesqq._table.schema import Points, Schema
from bayesqq._types import Floats, Ints

# Inputs closer than this share of their range are one value: no kernel can tell them apart in double precision.
RESOLUTION = 1e-8


@dataclass(frozen=True)
class Repeats:
    points: Points  # sorted by levels, then by inputs, so the order of the rows does not matter
    point_of_run: Ints
    first_run: Ints  # of each point

    def total(self, by_run: Floats) -> Floats:
        return np.bincount(self.point_of_run, weights=by_run, minlength=len(self.points)).astype(float)

    def mean(self, by_run: Floats, weights: Floats) -> Floats:
        origin = by_run[self.first_run]  # keeps the mean of equal values exact
        return origin + self.total(weights * (by_run - origin[self.point_of_run])) / self.total(weights)

    @property
    def sizes(self) -> Ints:
        return np.bincount(self.point_of_run)


def find_repeats(runs: Points) -> Repeats:
    x = np.empty_like(runs.x)
    for k, column in enumerate(runs.x.T):
        values, position = np.unique(column, return_inverse=True)
        is_new = np.diff(values, prepend=-np.inf) > RESOLUTION
        x[:, k] = values[is_new][np.cumsum(is_new) - 1][position]
    keys = np.column_stack([runs.z, x])
    order = np.lexsort(keys.T[::-1])
    starts = np.append(True, (np.diff(keys[order], axis=0) != 0).any(axis=1))
    point_of_run = np.empty(len(keys), dtype=int)
    point_of_run[order] = np.cumsum(starts) - 1
    first = order[starts]
    return Repeats(Points(x[first], runs.z[first]), point_of_run, first)


def find_settings(schema: Schema, points: Points) -> Ints:
    """A number for each point's setting, which the points of several responses share."""
    return find_repeats(Points(points.x, points.z[:, : len(schema.own_factors)])).point_of_run
