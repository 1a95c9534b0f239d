"""Whole functions drawn from the posterior, for questions that need them at very many points.

Each is a path from the prior, built of random waves, and corrected to agree with the runs. Its cost is linear in
the number of points, where an exact joint draw's is cubic.
"""

from collections.abc import Callable, Iterator
from typing import Protocol

import numpy as np

from bayesqq._model.kernels import KERNELS
from bayesqq._model.problem import Problem
from bayesqq._predict.covariance import Covariance, root
from bayesqq._predict.located import Located, locate
from bayesqq._predict.process import Process
from bayesqq._table import Points
from bayesqq._types import Floats

_WAVES, _FEW_WAVES = 192, 48  # in each piece; few will do for the mean of a square, which is right with any number
_SHARING = 7  # the most paths that have the same waves, each with its own signs
_STRIP = 256  # points, whose waves stay in the processor's cache
_BLOCK_VALUES = 4_000_000  # points, times waves or surfaces


class PriorPaths:
    """Uncorrelated random functions, each with the prior's covariance."""

    def __init__(self, covariance: Covariance, count: int, waves: int, rng: np.random.Generator) -> None:
        self.covariance, self.count, self.waves = covariance, count, []
        for piece in covariance.pieces:
            frequencies, weights = covariance.problem.specification.kernel.frequencies(
                waves, piece.roughness, piece.power, rng
            )
            by_level = {
                k: root(matrix) @ rng.standard_normal((len(matrix), waves)) for k, matrix in piece.matrices.items()
            }
            signs = 2 * rng.integers(2, size=(waves, count)) - 1
            heights = np.sqrt(2 * piece.variance * weights / waves)[:, None] * signs
            self.waves.append((piece, np.vstack([frequencies.T, rng.uniform(0, 2 * np.pi, waves)]), heights, by_level))

    def at(self, points: Located, precision: type[np.floating]) -> Floats:
        """As (point, path)."""
        total, x = np.zeros((len(points), self.count)), self.covariance.warped(points).x
        for piece, frequencies, heights, by_level in self.waves:
            some, place = points.distinct(piece.inputs, tuple(piece.matrices))
            own, strips = np.column_stack([x[some][:, piece.inputs], np.ones(len(some))]), []
            own, frequencies, heights = (each.astype(precision) for each in (own, frequencies, heights))
            amplitudes = [(each.astype(precision), points.rows[k][some]) for k, each in by_level.items()]
            for rows in (slice(start, start + _STRIP) for start in range(0, len(some), _STRIP)):
                values = np.cos(own[rows] @ frequencies)
                for each, levels in amplitudes:
                    values *= each.take(levels[rows], 0)
                strips.append(values @ heights)
            applies = 1 if piece.cell is None else (points.cell == piece.cell)[:, None]
            total += applies * np.concatenate(strips)[place]
        return total


class Surfaces(Protocol):
    """An emulator's functions at one set of points, which are on the last axis."""

    def mean(self) -> Floats:
        """The response at the process's mean, under the first draw of the parameters."""

    def pairs(self, draw: int, count: int, rng: np.random.Generator, **options: bool) -> Iterator[Floats]:
        """As `mirrored_surfaces`, under one draw."""


class ProcessSurfaces:
    def __init__(self, process: Callable[[int], Process], blocks: list[Located]) -> None:
        self.process, self.blocks = process, blocks

    def mean(self) -> Floats:
        process, blocks = self.process(0), self.blocks
        means = [block.regressors @ process.beta + process.cross_times(block, process.weights) for block in blocks]
        return np.concatenate([process.response(block, mean) for block, mean in zip(blocks, means, strict=True)])

    def pairs(self, draw: int, count: int, rng: np.random.Generator, **options: bool) -> Iterator[Floats]:
        return mirrored_surfaces(self.process(draw), self.blocks, count, rng, **options)


def locate_blocks(problem: Problem, points: Points) -> list[Located]:
    size = _BLOCK_VALUES // _WAVES
    return [locate(problem, points[start : start + size]) for start in range(0, len(points), size)]


def mirrored_surfaces(
    process: Process,
    blocks: list[Located],
    count: int,
    rng: np.random.Generator,
    *,
    is_rough: bool = False,
    with_nugget: bool = False,
) -> Iterator[Floats]:
    """Pairs of draws of the response, on opposite sides of its mean, each as (2, point).

    `with_nugget` adds what is finer than the runs can show, which needs points that are distinct.
    """
    size, waves = max(_BLOCK_VALUES // sum(map(len, blocks)), 1), _FEW_WAVES if is_rough else _WAVES
    for start in range(0, count, size):
        yield from _batch(process, blocks, min(size, count - start), waves, with_nugget, rng)


def _batch(
    process: Process, blocks: list[Located], count: int, waves: int, with_nugget: bool, rng: np.random.Generator
) -> Floats:
    """Pairs that share the cost of the covariances with the runs."""
    # A rougher kernel's doubt rests on a few rare waves, so each of its paths needs its own.
    sharing = _SHARING if process.problem.specification.kernel == KERNELS["gaussian"] else 1
    sizes = np.bincount(np.arange(count) // sharing)
    priors = [PriorPaths(process.covariance, size, waves, rng) for size in sizes]
    # The correction magnifies rounding at the runs. Elsewhere single precision is enough, and much faster.
    betas, weights = process.corrections(np.hstack([paths.at(process.data, np.float64) for paths in priors]), rng)
    beta, weight = np.column_stack([process.beta, betas]), np.column_stack([process.weights, weights])
    values = []
    for block in blocks:
        mean, *corrections = (block.regressors @ beta + process.cross_times(block, weight)).T
        departures = corrections + np.hstack([paths.at(block, np.float32) for paths in priors]).T
        if with_nugget:
            hidden = process.covariance.white(block) - process.covariance.revealed(block)
            departures += np.sqrt(hidden) * rng.standard_normal(departures.shape)
        values.append(process.response(block, mean + np.stack([departures, -departures], axis=1)))
    return np.concatenate(values, axis=-1)
