"""Whole functions drawn from the posterior, for questions that need them at very many points.

Each is a path from the prior, built of random waves, and corrected to agree with the runs. Its cost is linear in
the number of points, where an exact joint draw's is cubic.
"""

from collections.abc import Iterator

import numpy as np

from bayesqq._model.problem import Problem
from bayesqq._predict.covariance import Covariance, Located, locate, root
from bayesqq._predict.process import Process
from bayesqq._table import Points
from bayesqq._types import Floats

_WAVES = 192  # in each piece
_BLOCK_VALUES = 4_000_000  # points, times waves or surfaces


class PriorPath:
    """A random function whose covariance is the prior's."""

    def __init__(self, covariance: Covariance, rng: np.random.Generator) -> None:
        self.covariance, self.waves = covariance, []
        for piece in covariance.pieces:
            frequencies, weights = covariance.problem.specification.kernel.frequencies(
                _WAVES, piece.roughness, piece.power, rng
            )
            by_level = {
                k: root(matrix) @ rng.standard_normal((len(matrix), _WAVES)) for k, matrix in piece.matrices.items()
            }
            heights = np.sqrt(2 * piece.variance * weights / _WAVES)
            self.waves.append((piece, frequencies.T, rng.uniform(0, 2 * np.pi, _WAVES), heights, by_level))

    def at(self, points: Located, precision: type[np.floating]) -> Floats:
        total, x = np.zeros(len(points)), self.covariance.warped(points.x)
        for piece, frequencies, phases, heights, by_level in self.waves:
            some, place = points.distinct(piece)
            values = np.cos(x[some][:, piece.inputs] @ frequencies + phases, dtype=precision)
            for k, amplitudes in by_level.items():
                values *= amplitudes.astype(precision)[points.rows[k][some]]
            applies = 1 if piece.cell is None else points.cell == piece.cell
            total += applies * (values @ heights.astype(precision))[place]
        return total


def locate_blocks(problem: Problem, points: Points) -> list[Located]:
    size = _BLOCK_VALUES // _WAVES
    return [locate(problem, points[start : start + size]) for start in range(0, len(points), size)]


def mean_surface(process: Process, blocks: list[Located]) -> Floats:
    """The response at the process's mean."""
    weights = process.weights()
    means = [block.regressors @ process.beta + process.cross_times(block, weights) for block in blocks]
    return np.concatenate([process.response(block, mean) for block, mean in zip(blocks, means, strict=True)])


def mirrored_surfaces(
    process: Process, blocks: list[Located], count: int, rng: np.random.Generator
) -> Iterator[Floats]:
    """Pairs of draws of the response, on opposite sides of its mean, each as (2, point)."""
    size = max(_BLOCK_VALUES // sum(map(len, blocks)), 1)
    for start in range(0, count, size):
        yield from _batch(process, blocks, min(size, count - start), rng)


def _batch(process: Process, blocks: list[Located], count: int, rng: np.random.Generator) -> Floats:
    """Pairs that share the cost of the covariances with the runs."""
    priors = [PriorPath(process.covariance, rng) for _ in range(count)]
    # The correction magnifies rounding at the runs. Elsewhere single precision is enough, and much faster.
    betas, weights = zip(*(process.correction(path.at(process.data, np.float64), rng) for path in priors), strict=True)
    beta, weight = np.column_stack([process.beta, *betas]), np.column_stack([process.weights(), *weights])
    values = []
    for block in blocks:
        mean, *corrections = (block.regressors @ beta + process.cross_times(block, weight)).T
        departures = np.add(corrections, [path.at(block, np.float32) for path in priors])
        values.append(process.response(block, mean + np.stack([departures, -departures], axis=1)))
    return np.concatenate(values, axis=-1)
