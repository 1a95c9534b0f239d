"""The prior covariance of the process under one draw of the parameters, on the standard scale.

The jitter is part of the process: a minute white noise. So predictions pass through exact runs, and elsewhere
their variance includes what the jitter hides.
"""

from dataclasses import dataclass

import numpy as np
from scipy.spatial import KDTree

from bayesqq._design import Design
from bayesqq._design.repeats import RESOLUTION
from bayesqq._encoding import Points
from bayesqq._program import Draws
from bayesqq._types import Floats, Ints


@dataclass(frozen=True)
class Located:
    """Points, with everything about them that is the same for every draw."""

    x: Floats
    rows: tuple[Ints, ...]  # in each term's matrix
    cell: Ints  # the trend's cell, which is also an independent process's number
    regressors: Floats
    centre: Floats  # the response is centre + scale * the standard one
    scale: Floats
    design_point: Ints  # the one that each coincides with, or -1

    def __len__(self) -> int:
        return len(self.x)


def locate(design: Design, points: Points) -> Located:
    """Raises InputError for a level that the model does not define."""
    tree = KDTree(np.column_stack([design.points.x, design.points.z]))
    distance, nearest = tree.query(np.column_stack([points.x, points.z]), p=np.inf, distance_upper_bound=RESOLUTION)
    rows = tuple(term.rows(points) for term in design.terms)
    regressors = design.trend.matrix(points)
    centre, scale = design.scaling.at(points)
    design_point = np.where(np.isfinite(distance), nearest, -1)
    return Located(points.x, rows, design.trend.cells.find(points), regressors, centre, scale, design_point)


@dataclass(frozen=True)
class Covariance:
    design: Design
    draw: Draws  # one draw

    def variance(self, points: Located) -> Floats:
        """At each point, without the jitter."""
        if self.design.structure == "independent":
            return self.draw.variance[points.cell]
        return np.full(len(points), self.draw.variance.sum())

    def jitter(self, points: Located) -> Floats:
        return self.design.jitter * self.variance(points)

    def between(self, a: Located, b: Located) -> Floats:
        """Without the jitter."""
        total = self.of_component(0, a, b)
        for c in range(1, len(self.design.components)):
            total += self.of_component(c, a, b)
        return total

    def of_component(self, c: int, a: Located, b: Located) -> Floats:
        if self.design.structure == "independent":
            block, in_a, in_b = np.zeros((len(a), len(b))), a.cell == c, b.cell == c
            block[np.ix_(in_a, in_b)] = self.draw.variance[c] * self.kernel(c, a.x[in_a], b.x[in_b])
            return block
        covariance = self.kernel(c, a.x, b.x)
        covariance *= self.of_levels(c, a.rows, b.rows)
        return covariance

    def kernel(self, c: int, a: Floats, b: Floats) -> Floats:
        return self.design.kernel.correlation(a, b, self.draw.roughness[c], float(self.draw.power[c]))

    def of_levels(self, c: int, a: tuple[Ints, ...], b: tuple[Ints, ...]) -> Floats:
        """A component's variance, times its terms' correlations between the rows `a` and the rows `b`."""
        product = self.draw.variance[c]
        for k in self.design.components[c].terms:
            product = product * self.draw.correlations[k][:, b[k]][a[k]]
        return product
