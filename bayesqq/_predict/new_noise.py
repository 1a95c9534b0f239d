"""The noise variance of a new run, as a weighted mean of the design points' variances."""

from functools import cached_property

import numpy as np
from scipy.spatial.distance import cdist
from scipy.special import softmax

from bayesqq._design import Design
from bayesqq._encoding import Points
from bayesqq._types import Floats, Ints

_BANDWIDTHS = np.geomspace(0.02, 5, 12)
_LEVEL_GAPS = (0.0, 0.3, 100.0)  # how far apart different levels are, in ranges of an input
_TRIAL_POINTS = 500


class NewNoise:
    """An estimated variance is its group's. A variance that differs from point to point is smoothed between them,
    with the bandwidth that best predicts each design point's from the others'.
    """

    def __init__(self, design: Design, typical: Floats) -> None:
        self.design, self.typical = design, typical

    def weights(self, points: Points, design_point: Ints) -> Floats:
        """(point, design point). `design_point` is the one that each point coincides with, or -1."""
        noise = self.design.noise
        if noise.kind in ("none", "estimate"):
            why = "Its noise is unknown. Estimate one variance for all levels, or use noise=False."
            cell = noise.cells.require(points, why) if noise.kind == "estimate" else np.zeros(len(points), dtype=int)
            weights = (cell[:, None] == noise.group).astype(float)
            return weights / weights.sum(axis=1, keepdims=True)
        weights = softmax(-self._distance(points, *self._smoothing), axis=1)
        at_run = design_point >= 0
        weights[at_run] = design_point[at_run, None] == np.arange(len(self.typical))
        return weights

    @cached_property
    def _smoothing(self) -> tuple[float, float]:
        rows = np.arange(len(self.typical))[:: 1 + len(self.typical) // _TRIAL_POINTS]

        def loss(smoothing: tuple[float, float]) -> float:
            distance = self._distance(self.design.points[rows], *smoothing)
            distance[np.arange(len(rows)), rows] = np.inf
            predicted = softmax(-distance, axis=1) @ self.typical + 1e-300
            return float(np.sum(np.log(predicted) + self.typical[rows] / predicted))

        return min(((width, gap) for width in _BANDWIDTHS[::-1] for gap in _LEVEL_GAPS), key=loss)

    def _distance(self, points: Points, bandwidth: float, level_gap: float) -> Floats:
        known = self.design.points
        distance = cdist(points.x, known.x, "sqeuclidean") if known.x.size else np.zeros((len(points), len(known)))
        for j in range(known.z.shape[1]):
            gap = max(_LEVEL_GAPS) if j in self.design.noise.cells.columns else level_gap
            distance += gap**2 * (points.z[:, j, None] != known.z[:, j])
        return distance / bandwidth**2
