"""Whole functions drawn from the posterior, for questions that need them at very many points.

Each is a path from the prior, built of random waves, and corrected to agree with the runs. Its cost is linear in
the number of points, where an exact joint draw's is cubic.
"""

import numpy as np

from bayesqq._design import Design
from bayesqq._encoding import Points
from bayesqq._predict.covariance import Covariance, Located, locate
from bayesqq._predict.process import Process
from bayesqq._types import Floats

_WAVES = 192  # in each component
_BLOCK = 4096  # points


class PriorPath:
    """A random function whose covariance is the prior's."""

    def __init__(self, covariance: Covariance, rng: np.random.Generator) -> None:
        self.design, draw = covariance.design, covariance.draw
        roots = [vectors * np.sqrt(values.clip(0)) for values, vectors in map(np.linalg.eigh, draw.correlations)]
        self.waves = []
        for c, component in enumerate(self.design.components):
            frequencies, weights = self.design.kernel.frequencies(_WAVES, draw.roughness[c], float(draw.power[c]), rng)
            by_level = {k: roots[k] @ rng.standard_normal((len(roots[k]), _WAVES)) for k in component.terms}
            heights = np.sqrt(2 * draw.variance[c] * weights / _WAVES)
            self.waves.append((frequencies.T, rng.uniform(0, 2 * np.pi, _WAVES), heights, by_level))

    def at(self, points: Located, precision: type[np.floating]) -> Floats:
        total = np.zeros(len(points))
        for c, (frequencies, phases, heights, by_level) in enumerate(self.waves):
            values = np.cos(points.x @ frequencies + phases, dtype=precision)
            for k, amplitudes in by_level.items():
                values *= amplitudes.astype(precision)[points.rows[k]]
            applies = points.cell == c if self.design.structure == "independent" else 1
            total += applies * (values @ heights.astype(precision))
        return total


def locate_blocks(design: Design, points: Points) -> list[Located]:
    return [locate(design, points[start : start + _BLOCK]) for start in range(0, len(points), _BLOCK)]


def mean_surface(process: Process, blocks: list[Located]) -> Floats:
    weights = process.weights()
    means = [block.regressors @ process.beta + process.cross(block) @ weights for block in blocks]
    return np.concatenate([block.centre + block.scale * mean for block, mean in zip(blocks, means, strict=True)])


def mirrored_surfaces(process: Process, blocks: list[Located], rng: np.random.Generator) -> Floats:
    """Two draws of the response, on opposite sides of its mean, as (2, point)."""
    prior = PriorPath(process.covariance, rng)
    # The correction magnifies rounding at the runs. Elsewhere single precision is enough, and much faster.
    beta, weights = process.correction(prior.at(process.data, np.float64), rng)
    beta, weights = np.column_stack([process.beta, beta]), np.column_stack([process.weights(), weights])
    values = []
    for block in blocks:
        mean, departure = (block.regressors @ beta + process.cross(block) @ weights).T
        departure += prior.at(block, np.float32)
        values.append(block.centre + block.scale * (mean + np.outer([1, -1], departure)))
    return np.hstack(values)
