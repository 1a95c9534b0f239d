"""Predictions that average over parameter draws, in the response's own units and in bounded memory."""

from collections.abc import Iterator
from functools import cached_property

import numpy as np
from scipy.linalg import lapack

from bayesqq._design import Design
from bayesqq._design.repeats import Repeats, find_repeats
from bayesqq._encoding import Points
from bayesqq._errors import InputError
from bayesqq._parallel import one_thread
from bayesqq._predict.covariance import Located, locate
from bayesqq._predict.mixture import Mixture
from bayesqq._predict.new_noise import NewNoise
from bayesqq._predict.process import Process
from bayesqq._program import Draws
from bayesqq._program.trend_basis import TrendBasis
from bayesqq._types import Floats, Ints

JOINT_POINTS = 10_000  # the most distinct points in one set of sample paths
_BLOCK_VALUES = 1_000_000  # of an array over a block of points
_CACHED_VALUES = 25_000_000  # of the factorisations that are kept
_TILE = 24  # blocks are padded to a multiple of this, so that BLAS treats every point alike


class Emulator:
    """`with_prior` is False for a maximum-likelihood fit, which ignores a prior on the trend's coefficients."""

    def __init__(self, design: Design, draws: Draws, *, with_prior: bool) -> None:
        self.design, self.draws, self.with_prior = design, draws, with_prior
        self._processes: dict[int, Process] = {}

    @cached_property
    def data(self) -> Located:
        return locate(self.design, self.design.points)

    @cached_property
    def used(self) -> Ints:
        """The draws that predictions average over: fewer for a larger design, where each one costs more."""
        return self.spread(int(np.clip(54_000 // len(self.design.y), 100, 1000)))

    def spread(self, most: int) -> Ints:
        """At most this many draws, evenly spaced over the chains."""
        count = min(most, len(self.draws))
        return np.arange(count) * len(self.draws) // count

    def shuffled(self, count: int, rng: np.random.Generator) -> Ints:
        """Exactly this many draws, in random order, repeating them if need be."""
        return rng.permutation(np.resize(self.spread(min(count, len(self.used))), count))

    def thinned(self, most: int) -> "Emulator":
        """With few enough draws to keep all their factorisations, for a search that asks many times."""
        count = int(np.clip(_CACHED_VALUES // self.design.sites**2, 1, most))
        return Emulator(self.design, self.draws[self.spread(count)], with_prior=self.with_prior)

    def process(self, draw: int) -> Process:
        if draw in self._processes:
            return self._processes[draw]
        process = Process(self.design, self.data, self._basis, self.draws[draw], self.with_prior)
        if not self._processes or (len(self._processes) + 1) * self.design.sites**2 <= _CACHED_VALUES:
            self._processes[draw] = process
        return process

    def mixtures(
        self,
        points: Points,
        *,
        noise: bool | Floats = False,
        counts: Floats | float = 1.0,
        component: int | None = None,
    ) -> Iterator[tuple[slice, Mixture]]:
        """The predictive distribution of each block of points.

        `noise` is whether to add the noise of a new run, or else its variance at each point.
        `counts` is the number of runs of which each new observation is the mean.
        """
        n = len(self.design.y)
        # A block is large enough to repay factorising again for the draws that are not cached.
        size = max(_BLOCK_VALUES // max(n, len(self.used)), min(n, 10 * _BLOCK_VALUES // n), _TILE)
        counts = np.broadcast_to(counts, len(points))
        for start in range(0, max(len(points), 1), size):
            rows = slice(start, start + size)
            with one_thread():
                mixture = self._mixture(
                    points[rows], noise[rows] if isinstance(noise, np.ndarray) else noise, counts[rows], component
                )
            yield rows, mixture

    def moments(self, points: Points) -> tuple[Floats, Floats]:
        """The mean and standard deviation at each point."""
        means, sds = zip(*((mixture.mean, mixture.sd) for _, mixture in self.mixtures(points)), strict=True)
        return np.concatenate(means), np.concatenate(sds)

    def covariances(self, points: Points) -> Iterator[tuple[Floats, Floats]]:
        """For each draw, the covariance matrix of distinct points, and the noise variance of a new run at each."""
        located = locate(self.design, points)
        weights = self._new_noise.weights(points, located.design_point)
        for process in map(self.process, self.used):
            noise = self._noise(process, located, True, weights) + process.covariance.jitter(located)
            yield process.joint(located)[1] * np.outer(located.scale, located.scale), noise * located.scale**2

    def paths(self, points: Points, chosen: Ints, rng: np.random.Generator, *, noise: bool | Floats = False) -> Floats:
        """Joint draws of the response, as (draw, point). Each follows one `chosen` draw of the parameters."""
        if not len(points):
            return np.zeros((len(chosen), 0))
        repeats = distinct_points(points)
        located, everywhere = locate(self.design, repeats.points), locate(self.design, points)
        weights = self._new_noise.weights(points, everywhere.design_point) if noise is True else None
        paths = np.empty((len(chosen), len(points)))
        with one_thread():
            for draw in np.unique(chosen):
                process, rows = self.process(int(draw)), chosen == draw
                mean, covariance = process.joint(located)
                standard = normal_draws(mean, covariance, int(rows.sum()), rng)[:, repeats.point_of_run]
                extra = self._noise(process, everywhere, noise, weights)
                paths[rows] = standard + np.sqrt(extra) * rng.standard_normal(standard.shape)
        return everywhere.centre + everywhere.scale * paths

    def _mixture(self, points: Points, noise: bool | Floats, counts: Floats, component: int | None) -> Mixture:
        count = len(points)
        means, variances = np.empty((count, len(self.used))), np.empty((count, len(self.used)))
        if not count:
            return Mixture(means, variances)
        padded = np.minimum(np.arange(-(-count // _TILE) * _TILE), count - 1)
        located = locate(self.design, points[padded])
        weights = self._new_noise.weights(points[padded], located.design_point) if noise is True else None
        noise = noise[padded] if isinstance(noise, np.ndarray) else noise
        for column, draw in enumerate(self.used):
            process = self.process(int(draw))
            mean, variance = process.moments(located, component)
            means[:, column] = mean[:count]
            variances[:, column] = variance[:count] + self._noise(process, located, noise, weights)[:count] / counts
        centre, scale = located.centre[:count, None] * (component is None), located.scale[:count, None]
        return Mixture(centre + scale * means, scale**2 * variances)

    def _noise(self, process: Process, points: Located, noise: bool | Floats, weights: Floats | None) -> Floats:
        if weights is None:
            return noise / points.scale**2
        return np.einsum("ij,j->i", weights, self.design.noise.of_one_run(process.draw.noise))

    @cached_property
    def _basis(self) -> TrendBasis:
        return TrendBasis(self.design)

    @cached_property
    def _new_noise(self) -> NewNoise:
        return NewNoise(self.design, self.design.noise.of_one_run(self.draws.noise.mean(axis=0)))


def distinct_points(points: Points) -> Repeats:
    """The points of a joint draw, if there are not too many."""
    repeats = find_repeats(points)
    if len(repeats.points) > JOINT_POINTS:
        raise InputError(
            f"Joint draws at {len(repeats.points):,} distinct points pass the limit of {JOINT_POINTS:,}. "
            "Use fewer points, or predict() for each point's own distribution."
        )
    return repeats


def normal_draws(mean: Floats, covariance: Floats, count: int, rng: np.random.Generator) -> Floats:
    """Draws from a normal whose covariance may be singular."""
    factor, order, rank, _ = lapack.dpstrf(covariance, lower=True)
    root = np.tril(factor)[np.argsort(order), :rank]
    return mean + rng.standard_normal((count, len(mean)))[:, :rank] @ root.T
