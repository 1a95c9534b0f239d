"""Predictions that average over parameter draws, in the response's own units and in bounded memory."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from functools import cached_property
from typing import Any

import numpy as np
from scipy.linalg import lapack

from bayesqq._errors import InputError
from bayesqq._model.draws import Draws
from bayesqq._model.problem import Problem
from bayesqq._model.trend_basis import TrendBasis
from bayesqq._parallel import one_thread, tracked
from bayesqq._predict.condense import MOST_DRAWS, condensed
from bayesqq._predict.local import EXACT_POINTS, LocalProcess
from bayesqq._predict.located import Located, locate, whole_tiles
from bayesqq._predict.mixture import Mixture
from bayesqq._predict.new_noise import NewNoise, Variances
from bayesqq._predict.process import Process
from bayesqq._predict.surfaces import ProcessSurfaces, Surfaces, locate_blocks
from bayesqq._table import Points, Repeats, find_repeats
from bayesqq._types import Floats, Ints

JOINT_POINTS = 10_000  # the most distinct points in one set of sample paths
_BLOCK_VALUES = 1_000_000  # of an array over a block of points
_CACHED_VALUES = 25_000_000  # of the factorisations that are kept, with their tables of the runs
_STRIP_VALUES = 2**18  # points times runs in one guess

Blocks = Iterator[tuple[slice | Ints, Mixture]]  # each with its places among the points
Summary = Callable[[slice | Ints, Mixture], Mapping[str, Floats]]


class Emulator:
    """`with_prior` is False for a maximum-likelihood fit, which ignores a prior on the trend's coefficients.

    `most` is how many of the draws predict, if that is not the specification's number.
    """

    def __init__(self, problem: Problem, draws: Draws, *, with_prior: bool, most: int | None = None) -> None:
        self.problem, self.draws, self.with_prior = problem, draws, with_prior
        self._most = most or problem.specification.predicting_draws
        self.is_local = problem.is_approximate and len(problem.y) > EXACT_POINTS
        by_point = len(problem.components) * (2 * problem.points.x.shape[1] + sum(len(t.cells) for t in problem.terms))
        kept = problem.sites**2 + by_point * len(problem.y)
        self._capacity = max(_CACHED_VALUES // kept, 1)
        self._processes: dict[int, Process] = {}

    @cached_property
    def data(self) -> Located:
        return locate(self.problem, self.problem.points)

    @property
    def work(self) -> int:
        """The number of points with which a new one is compared."""
        return len(self.problem.y)

    @cached_property
    def used(self) -> Ints:
        """The draws that predictions average over."""
        return self.spread(self._most)

    @cached_property
    def weighted(self) -> tuple[Ints, Floats | None]:
        """The `used` draws. If they are many, a few that stand in for them, with their weights."""
        if len(self.used) <= MOST_DRAWS:
            return self.used, None
        with one_thread():
            processes = map(self.process, tracked(self.used, "Weighing the draws"))
            chosen, weights = condensed(self.problem, self.data, self.draws[self.used], processes)
        self._processes.clear()  # to make room for those
        return self.used[chosen], weights

    def spread(self, most: int) -> Ints:
        """At most this many draws, evenly spaced over the chains."""
        count = min(most, len(self.draws))
        return np.arange(count) * len(self.draws) // count

    def cycled(self, count: int, most: int) -> Ints:
        """Exactly this many draws, by repeating at most so many, and no more than predict."""
        return np.resize(self.spread(min(count, most, self._most)), count)

    def shuffled(self, count: int, rng: np.random.Generator) -> Ints:
        """Exactly this many draws, in random order, repeating them if need be."""
        return rng.permutation(self.cycled(count, count))

    @cached_property
    def few(self) -> "Emulator":
        """With enough draws for a rough answer."""
        return self.thinned(min(8, self._most))

    def for_search(self, most: int) -> "Emulator":
        """One that predicts from at most so many draws, and keeps their factorisations, since it is asked often."""
        is_few = min(len(self.used), MOST_DRAWS) <= min(most, self._capacity)
        return self if is_few else self.thinned(min(most, self._most))

    def thinned(self, most: int) -> "Emulator":
        """With at most so many draws, and few enough to keep all their factorisations."""
        chosen = self.spread(min(most, self._capacity))
        if len(chosen) == len(self.draws):
            return self
        thinned = Emulator(self.problem, self.draws[chosen], with_prior=self.with_prior)
        thinned._processes = {k: self._processes[draw] for k, draw in enumerate(chosen) if draw in self._processes}
        return thinned

    def with_levels(self, more: Mapping[str, Sequence[Any]]) -> "Emulator":
        return Emulator(self.problem.with_levels(more), self.draws, with_prior=self.with_prior, most=self._most)

    def process(self, draw: int) -> Process:
        if draw in self._processes:
            return self._processes[draw]
        process = (LocalProcess if self.is_local else Process)(
            self.problem, self.data, self._basis, self.draws[draw], self.with_prior
        )
        if len(self._processes) < self._capacity:
            self._processes[draw] = process
        return process

    def mixtures(
        self,
        points: Points,
        *,
        noise: bool | Floats = False,
        counts: Floats | float = 1.0,
        component: int | None = None,
    ) -> Blocks:
        """The predictive distribution of each block of points. One response's blocks are in order.

        `noise` is whether to add the noise of a new run, or else its variance at each point.
        `counts` is the number of runs of which each new observation is the mean.
        """
        counts = np.broadcast_to(counts, len(points))
        size = self._block_size(smooths_noise=noise is True and self.problem.noise.has_own_scale)
        for rows in self._blocks(len(points), size):
            own = noise[rows] if isinstance(noise, np.ndarray) else noise
            with one_thread():
                mixture = self._mixture(points[rows], own, counts[rows], component)
            yield rows, mixture

    def gradient(self, points: Points) -> tuple[Floats, Floats]:
        """The mean at each point, and its derivatives along the unit inputs, as (point, input)."""
        means, slopes = np.empty(len(points)), np.empty(points.x.shape)
        width = (1 + points.x.shape[1]) * max(len(self.weighted[0]), self._basis.size)
        for rows in self._blocks(len(points), min(self._block_size(), 10 * _BLOCK_VALUES // width + 1)):
            count, padded = len(means[rows]), points[rows][whole_tiles(len(means[rows]))]
            if not count:
                break
            located, of_regressors = locate(self.problem, padded), self.problem.trend.slopes(padded)
            with one_thread():
                found = [self.process(int(draw)).slopes(located, of_regressors) for draw in self.weighted[0]]
            (mean, *of_mean), (variance, *of_variance) = np.stack(found, axis=-1)[:, :, :count]
            mixture, scale = self._response(located[:count], mean, variance), located.scale[:count, None]
            by_mean, by_variance = mixture.mean_slopes()
            for k, (first, second) in enumerate(zip(of_mean, of_variance, strict=True)):
                slopes[rows, k] = (by_mean * scale * first + by_variance * scale**2 * second).sum(axis=1)
            means[rows] = mixture.mean
        return means, slopes

    def moments(self, points: Points, *, noise: bool = False) -> tuple[Floats, Floats]:
        """The mean and standard deviation at each point."""
        blocks = self.mixtures(points, noise=noise)
        found = gathered(blocks, len(points), lambda _, each: {"mean": each.mean, "sd": each.sd})
        return found["mean"], found["sd"]

    def guesses(self, points: Points, doubt: float) -> Floats:
        """Quick ones, from the first draw: the response at its mean and `doubt` standard deviations to each side of
        it, as (low, middle and high; point). A large table's are given the runs that its `surfaces` are.
        """
        process, guesses = self.process(0), np.empty((3, len(points)))
        size = max(_STRIP_VALUES // len(process.rows), 256)
        for rows in (slice(start, start + size) for start in range(0, len(points), size)):
            located = locate(self.problem, points[rows])
            mean, variance = Process.moments(process, located)
            guesses[:, rows] = process.response(located, mean + np.outer([-doubt, 0, doubt], np.sqrt(variance)))
        return guesses

    def surfaces(self, points: Points) -> Surfaces:
        return ProcessSurfaces(self.process, locate_blocks(self.problem, points))

    def covariances(self, points: Points) -> Iterator[tuple[Floats, Floats]]:
        """For each draw, the covariance matrix of distinct points, and the noise variance of a new run at each.

        Under a transform they are those of its tangent at the mean.
        """
        located = locate(self.problem, points)
        new_noise = self._new_noise.at(points, located.design_point)
        for process in map(self.process, tracked(self.used, "Comparing runs")):
            mean, covariance = process.joint(located)
            noise = self._noise(process, located, mean, True, new_noise) + process.covariance.white(located)
            scale = located.scale / _slope(process, located, mean)
            yield covariance * np.outer(scale, scale), noise * scale**2

    def paths(self, points: Points, chosen: Ints, rng: np.random.Generator, *, noise: bool | Floats = False) -> Floats:
        """Joint draws of the response, as (draw, point). Each follows one `chosen` draw of the parameters."""
        if not len(points):
            return np.zeros((len(chosen), 0))
        repeats = distinct_points(points)
        located, everywhere = locate(self.problem, repeats.points), locate(self.problem, points)
        new_noise = self._new_noise.at(points, everywhere.design_point) if noise is True else None
        paths = np.empty((len(chosen), len(points)))
        with one_thread():
            for draw in tracked(np.unique(chosen), "Drawing paths"):
                process, rows = self.process(int(draw)), chosen == draw
                mean, covariance = process.joint(located)
                standard = normal_draws(mean, covariance, int(rows.sum()), rng)[:, repeats.point_of_run]
                extra = self._noise(process, everywhere, mean[repeats.point_of_run], noise, new_noise)
                scores = self._new_noise.scores(points, len(standard), rng)
                paths[rows] = process.response(everywhere, standard + np.sqrt(extra) * scores)
        return paths

    def _block_size(self, *, smooths_noise: bool = False) -> int:
        """Large enough to repay factorising again for the draws that are not cached."""
        if self.is_local:
            return _BLOCK_VALUES // (200 if smooths_noise else 1)
        n = len(self.problem.y)
        return max(_BLOCK_VALUES // 4 // max(n, len(self.weighted[0])), min(n, 10 * _BLOCK_VALUES // n), 1)

    def _blocks(self, count: int, size: int) -> Iterator[slice]:
        return (slice(start, start + size) for start in tracked(range(0, max(count, 1), size), "Predicting"))

    def _mixture(self, points: Points, noise: bool | Floats, counts: Floats, component: int | None) -> Mixture:
        count, draws, padded = len(points), self.weighted[0], whole_tiles(len(points))
        means, variances = np.empty((2, count, len(draws)))
        if not count:
            return Mixture(means, variances)
        located = locate(self.problem, points[padded])
        new_noise = self._new_noise.at(points[padded], located.design_point) if noise is True else None
        noise = noise[padded] if isinstance(noise, np.ndarray) else noise
        for column, draw in enumerate(tracked(draws, "Averaging over draws")):
            process = self.process(int(draw))
            mean, variance = process.moments(located, component)
            means[:, column] = mean[:count]
            variances[:, column] = (
                variance[:count] + self._noise(process, located, mean, noise, new_noise)[:count] / counts
            )
        return self._response(located[:count], means, variances, is_whole=component is None)

    def _response(self, points: Located, means: Floats, variances: Floats, *, is_whole: bool = True) -> Mixture:
        """From each draw's moments on the standard scale. A component has no centre and no transform."""
        (draws, weights), scale = self.weighted, points.scale[:, None]
        weights = None if weights is None else np.broadcast_to(weights, means.shape)
        mixture = Mixture(points.centre[:, None] * is_whole + scale * means, scale**2 * variances, weights)
        if not is_whole:
            return mixture
        return mixture.through(self.problem.transform.at(points.cell, self.draws["transform"][draws]))

    def _noise(
        self, process: Process, points: Located, mean: Floats, noise: bool | Floats, new_noise: Variances | None
    ) -> Floats:
        """On the standard scale."""
        if isinstance(noise, np.ndarray):
            return noise * (_slope(process, points, mean) / points.scale) ** 2
        return new_noise(process.draw) if new_noise else np.zeros(len(points))

    @cached_property
    def _basis(self) -> TrendBasis:
        return TrendBasis(self.problem)

    @cached_property
    def _new_noise(self) -> NewNoise:
        return NewNoise(
            self.problem, self.problem.noise.of_points(self.problem.scatter, self.draws["noise_variance"].mean(axis=0))
        )


def gathered(blocks: Blocks, count: int, summary: Summary) -> dict[str, Floats]:
    """The columns of each block's `summary`, in the order of the points."""
    columns: dict[str, Floats] = {}
    for rows, mixture in blocks:
        for name, values in summary(rows, mixture).items():
            columns.setdefault(name, np.empty(count))[rows] = values
    return columns


def _slope(process: Process, points: Located, standard: Floats) -> Floats:
    """That of the transform, at these values of the process."""
    transform = process.problem.transform.at(points.cell, process.draw["transform"])
    return np.exp(transform.log_slope(transform.unlimited(points.centre + points.scale * standard)))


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
