"""The model in NumPy: the real system given the measurements, on the emulator's standard scale."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from bayesqq._calibration.held import Held, Projection
from bayesqq._calibration.study import Study
from bayesqq._decisions.inputs import Inputs
from bayesqq._model.draws import Draws
from bayesqq._model.nearness import evenly
from bayesqq._model.problem import Problem
from bayesqq._model.transforms import Transform
from bayesqq._parallel import one_thread, tracked
from bayesqq._predict.located import Located, locate
from bayesqq._predict.mixture import Mixture
from bayesqq._predict.solvers import Dense
from bayesqq._table import RESOLUTION, Points, find_repeats, find_settings
from bayesqq._types import Floats, Ints

_PREDICTING_DRAWS = 200
_BLOCK = 2048  # points


class System:
    """Replicates are one of its `points`, with their mean."""

    def __init__(self, problem: Problem, held: Held, study: Study) -> None:
        self.problem, self.schema, self.held, self.study = problem, problem.schema, held, study
        self.priors, self.repeats = Inputs(self.schema, study.laws), find_repeats(study.points)
        self.points, self.counts = self.repeats.points, self.repeats.sizes
        self.response = self.schema.response_of(self.points)
        self.settings = [axis for axis in range(len(self.schema.names)) if axis not in study.laws]
        self.measured = locate(problem, study.points)
        self.standard = (self.transform(self.measured).latent(study.y) - self.measured.centre) / self.measured.scale
        self.means = self.repeats.mean(self.standard, np.ones(len(study.y)))

    def by_response(self, by_measurement: Floats) -> Floats:
        """The sum."""
        return np.bincount(self.response[self.repeats.point_of_run], by_measurement).astype(float)

    @cached_property
    def units(self) -> Floats:
        """For each response, that of the standard scale in the user's units, at a typical measurement."""
        slopes = np.exp(self.transform(self.measured).log_slope(self.study.y))
        return self.by_response(self.measured.scale) / self.by_response(slopes)

    def measured_settings(self) -> pd.DataFrame:
        """A row for each, without the parameters."""
        points = self.points[np.unique(find_settings(self.schema, self.points), return_index=True)[1]]
        table = self.schema.blanked(self.schema.decode(points), points.z)
        return table[[self.schema.names[axis] for axis in self.settings]].map(
            lambda x: float(f"{x:.12g}") if isinstance(x, float) else x
        )

    def transform(self, points: Located) -> Transform:
        return self.problem.transform.at(points.cell, self.held.processes[0].draw["transform"])

    def project(self, points: Points, values: Mapping[int, float]) -> Projection:
        """The emulator, with these values of some parameters."""
        return self.held.project(self.priors.with_values(points, values))

    def separation(self, a: Points, b: Points) -> Floats:
        """For the discrepancy, as (a, b, setting): an input's squared difference, or 1 between levels."""
        count, columns = len(self.schema.inputs), np.zeros((len(a), len(b), len(self.settings)))
        for k, axis in enumerate(self.settings):
            if axis < count:
                columns[..., k] = (a.x[:, axis, None] - b.x[:, axis]) ** 2
            else:
                columns[..., k] = a.z[:, axis - count, None] != b.z[:, axis - count]
        return columns

    def given(self, draws: Draws, most: int) -> Iterator["Given"]:
        """Under at most so many of the draws."""
        rows = evenly(np.arange(len(draws)), most)
        return (Given(self, draws[int(row)]) for row in tracked(rows, "Averaging over draws"))

    def mixtures(self, draws: Draws, points: Points, *, noise: bool, is_discrepancy: bool) -> Iterator[Mixture]:
        """For each block of points, in the user's units. The discrepancy has no centre and no transform."""
        for block in (points[start : start + _BLOCK] for start in range(0, max(len(points), 1), _BLOCK)):
            separation, located = self.separation(block, self.points), locate(self.problem, block)
            with one_thread():
                found = [
                    each.moments(block, separation, is_discrepancy) for each in self.given(draws, _PREDICTING_DRAWS)
                ]
            means, variances = np.transpose(found, (1, 2, 0))
            variances += noise * evenly(draws["noise_sd"], _PREDICTING_DRAWS).T[self.schema.response_of(block)] ** 2
            yield self.mixture(located, means, variances, is_whole=not is_discrepancy)

    def mixture(self, points: Located, means: Floats, variances: Floats, *, is_whole: bool = True) -> Mixture:
        scale = points.scale[:, None]
        mixture = Mixture(points.centre[:, None] * is_whole + scale * means, scale**2 * variances)
        return mixture.through(self.transform(points)) if is_whole else mixture

    @cached_property
    def own_separation(self) -> Floats:
        return self.separation(self.points, self.points)


@dataclass(frozen=True)
class Given:
    """One draw of the parameters, the discrepancy's size and roughness, and the noise."""

    system: System
    draw: Draws

    @cached_property
    def values(self) -> dict[int, float]:
        return self.system.study.values_in(self.draw)

    @cached_property
    def projection(self) -> Projection:
        return self.system.project(self.system.points, self.values)

    @cached_property
    def without_discrepancy(self) -> Floats:
        """The covariance of the measurements' means about the emulator's: its errors, and their noise."""
        system, own = self.system, self.projection
        noise = self.draw["noise_sd"][system.response] ** 2 / system.counts
        return system.held.covariance(own, own) + np.diag(own.white + noise)

    @cached_property
    def solver(self) -> Dense:
        covariance = self.without_discrepancy + self._of_discrepancy(self.system.response, self.system.own_separation)
        return Dense(covariance, np.zeros(len(covariance)))

    @cached_property
    def scores(self) -> Floats:
        """What the emulator's mean leaves of the measurements' means, whitened."""
        return self.solver.whiten((self.system.means - self.projection.mean)[:, None])[:, 0]

    def moments(self, points: Points, separation: Floats, is_discrepancy: bool) -> tuple[Floats, Floats]:
        """The mean and variance of the real system at each point, or of the discrepancy alone."""
        system, response = self.system, self.system.schema.response_of(points)
        cross, variance = self._of_discrepancy(response, separation), self.draw["discrepancy_sd"][response] ** 2
        mean: Floats = np.zeros(len(points))
        if not is_discrepancy:
            projection = system.project(points, self.values)
            is_measured = (separation.sum(axis=2) <= RESOLUTION**2) & (response[:, None] == system.response)
            cross += system.held.covariance(projection, self.projection) + is_measured * self.projection.white
            mean, variance = projection.mean, variance + system.held.variance(projection)
        shown = self.solver.whiten(cross.T)
        return mean + self.scores @ shown, (variance - (shown**2).sum(axis=0)).clip(0)

    def left_out(self) -> tuple[Floats, Floats]:
        """The mean and variance of each measurement given all the others, by Woodbury's identity."""
        system, point = self.system, self.system.repeats.point_of_run
        count, noise = system.counts[point], self.draw["noise_sd"][system.response[point]] ** 2
        weights = self.solver.whiten_transposed(self.scores[:, None])[point, 0]
        precision = (1 - 1 / count) / noise + self.solver.inverse_diagonal()[point] / count**2
        pull = (system.standard - system.means[point]) / noise + weights / count
        return system.standard - pull / precision, 1 / precision

    def _of_discrepancy(self, response: Ints, separation: Floats) -> Floats:
        """Its covariances at some points with the measurements. Each response has its own."""
        distance = np.einsum("ijk,ik->ij", separation, self.draw["roughness"][response])
        is_same = response[:, None] == self.system.response
        return np.asarray(self.draw["discrepancy_sd"][response, None] ** 2 * is_same * np.exp(-distance))
