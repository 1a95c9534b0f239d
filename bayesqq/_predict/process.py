"""The Gaussian process given the runs, under one draw of the parameters, on the standard scale.

The trend's coefficients are integrated out, so every variance includes their uncertainty (Chen 2013, equation 4).
"""

from collections.abc import Callable
from dataclasses import replace
from functools import cached_property
from typing import TypeVar

import numpy as np
from scipy.sparse import dia_array, diags_array
from scipy.special import ndtri, stdtrit

from bayesqq._model.draws import Draws
from bayesqq._model.nearness import evenly
from bayesqq._model.problem import Problem
from bayesqq._model.trend_basis import TrendBasis
from bayesqq._predict.covariance import Covariance, root
from bayesqq._predict.cross import CrossCovariance
from bayesqq._predict.located import Located
from bayesqq._predict.solvers import Dense, Kronecker
from bayesqq._types import Flags, Floats, Ints

Answer = TypeVar("Answer")
ROUNDING = 1e-18  # of the variance
_LEVELS, _SETTINGS = 24, 12  # the most at which the spread of levels is measured


class Process:
    """`data` is the design's own points, located. `with_prior` applies a conjugate prior on the coefficients.

    With `rows`, which are in order, it is given those points alone.
    """

    def __init__(
        self,
        problem: Problem,
        data: Located,
        basis: TrendBasis,
        draw: Draws,
        with_prior: bool,
        rows: Ints | None = None,
    ) -> None:
        self.rows = np.arange(len(data)) if rows is None else rows
        self.problem, self.all_data, self.data, self.basis, self.draw = problem, data, data[self.rows], basis, draw
        self.covariance, data = Covariance(problem, draw), self.data
        self.noise_of_means = problem.point_variances(draw) / problem.scatter.count  # of every point
        self.y = problem.standard_response(draw["transform"])  # likewise
        self._ridge = self.covariance.white(data) + self.noise_of_means[self.rows]
        self.solver = self._factorise()

        # Generalised least squares, as ordinary least squares on whitened columns.
        whitened = self.solver.whiten(
            np.column_stack([basis.columns[self.rows], self.y[self.rows] - data.regressors @ basis.shift])
        )
        self._trend, response = whitened[:, :-1], whitened[:, -1]
        if with_prior and len(basis.prior_rows):
            sd = np.sqrt(self.covariance.variance(data)[np.abs(data.regressors).argmax(axis=0)])
            whitened = np.vstack(
                [whitened, basis.prior_rows * np.append(np.ones(basis.size), basis.scale) / sd[:, None]]
            )
        triangle = np.asarray(np.linalg.qr(whitened, mode="r"))
        self._trend_root = np.linalg.inv(triangle[: basis.size, : basis.size])
        self._coefficients = self._trend_root @ triangle[: basis.size, -1]
        self._residual = response - self._trend @ self._coefficients
        self.beta = basis.shift + basis.to_beta @ self._coefficients
        if spreads := {k: self._spread_of_levels(k) for k, term in enumerate(problem.terms) if len(term.unrun)}:
            self.covariance = replace(self.covariance, spreads=spreads)
            vars(self).pop("_with_data", None)

    def moments(self, points: Located, component: int | None = None) -> tuple[Floats, Floats]:
        """The mean and variance at each point, of the whole process or of one component without the trend."""
        return self._moments(points, component, *self.project(points, component))

    def slopes(self, points: Located, of_regressors: Floats) -> Floats:
        """The mean and then the variance, each followed by its derivatives: as (2, 1 + input, point).

        `of_regressors` has theirs, as (point, input, regressor).
        """
        projection = _, explained, unexplained = self.project(points)
        coefficients = 2 * self._trend_root @ unexplained
        by_cross = -self.solver.whiten_transposed(2 * explained + self._trend @ coefficients).T
        by_cross = np.stack(np.broadcast_arrays(self.weights, by_cross))
        by_regressors = np.stack(np.broadcast_arrays(self.beta, (self.basis.to_beta @ coefficients).T))
        slopes = self._with_data.slopes(self.covariance.warped(points), by_cross)
        slopes *= self.problem.structure.warp_slopes(points.x, self.draw, self.problem.reach)
        slopes += np.einsum("pir,kpr->kpi", of_regressors, by_regressors)
        return np.hstack([np.array(self._moments(points, None, *projection))[:, None], slopes.swapaxes(1, 2)])

    def joint(self, points: Located) -> tuple[Floats, Floats]:
        """The mean and the covariance matrix of distinct points."""
        mean, explained, unexplained = self.project(points)
        lower = np.tril(self.covariance.between(points, points, is_lower=True), -1)
        covariance = lower + lower.T - np.vstack([explained, unexplained]).T @ np.vstack([explained, -unexplained])
        covariance[np.diag_indices(len(points))] += self.covariance.variance(points) + self.covariance.white(points)
        return mean, covariance

    def project(self, points: Located, component: int | None = None) -> tuple[Floats, Floats, Floats]:
        """The mean, and matrices E and U with a column for each point: the covariance is prior - E'E + U'U."""
        if component is None:
            cross, regressors = self.cross(points), points.regressors
        else:
            cross, regressors = self.covariance.between(points, self.data, component), 0 * points.regressors
        explained = self.solver.whiten(cross.T)
        # Sums along one point's row, so that a point's result does not depend on what else is asked.
        mean = (regressors * self.beta).sum(axis=1) + np.einsum("ji,i->j", explained.T, self._residual)
        unexplained = self._trend_root.T @ ((regressors @ self.basis.to_beta).T - self._trend.T @ explained)
        return mean, explained, unexplained

    def as_matrices(self) -> tuple[Floats, Floats, Floats, Floats, Floats]:
        """For `project` elsewhere: w, b, W, T and B. From rows of covariances k and of regressors f, the mean is
        k w + f b, E' is k W, and U' is f B - E' T. A trend of no terms is given one, which is zero.
        """
        spare = int(not self.basis.size)
        beta, root = np.pad(self.beta, (0, spare)), np.pad(self._trend_root, ((0, 0), (0, spare)))
        of_regressors = np.pad(self.basis.to_beta @ root, ((0, spare), (0, 0)))
        whitening = self.solver.as_matrix()
        of_explained = whitening.T @ self.basis.columns[self.rows] @ root
        return self.weights[:, None], beta[:, None], whitening, of_explained, of_regressors

    @cached_property
    def weights(self) -> Floats:
        """K^-1 (y - trend): the mean is the trend, plus covariances with its points times these."""
        return self.solver.whiten_transposed(self._residual[:, None])[:, 0]

    def corrections(self, paths: Floats, rng: np.random.Generator) -> tuple[Floats, Floats]:
        """Coefficients and weights that turn paths from the prior into departures from the mean (Matheron's rule).

        Each has a column for each path, as do the `paths`' values at the design points.
        """
        observed = paths + self._noise_root @ rng.standard_normal(paths.shape)
        coefficients = self._trend_root @ rng.standard_normal((self.basis.size, paths.shape[1]))
        whitened = self.solver.whiten(observed) + self._trend @ coefficients
        return self.basis.to_beta @ coefficients, -self.solver.whiten_transposed(whitened)

    def cross(self, points: Located) -> Floats:
        """The prior covariances of `points` with the design points."""
        cross = self._with_data.matrix(self.covariance.warped(points))
        if points.has_runs:
            place, revealed = self._coinciding(points)
            cross[np.arange(len(points)), place] += revealed
        return cross

    def cross_times(self, points: Located, weights: Floats) -> Floats:
        """`cross(points) @ weights`."""
        place, revealed = self._coinciding(points)
        return self._with_data.times(self.covariance.warped(points), weights) + (weights[place].T * revealed).T

    def response(self, points: Located, standard: Floats) -> Floats:
        """The process's values at some points, on the last axis, as the response in its own units."""
        transform = self.problem.transform.at(points.cell, self.draw["transform"])
        return transform.response(points.centre + points.scale * standard)

    def leave_one_out(self) -> tuple[Floats, Floats]:
        """The mean and variance of each design point's mean response, noise included, given all the others.

        A point that alone determines a term of the trend cannot be predicted: its variance is infinite.
        """
        inverse = self.solver.inverse_diagonal()
        precision = inverse - (self.solver.whiten_transposed(self._trend @ self._trend_root) ** 2).sum(axis=1)
        with np.errstate(divide="ignore"):
            variance = 1 / np.where(precision > 1e-10 * inverse, precision, 0)
        return self.y[self.rows] - self.weights * np.where(np.isfinite(variance), variance, np.nan), variance

    def surprises(self) -> Floats:
        """Standardised leave-one-out errors."""
        mean, variance = Process.leave_one_out(self)
        return (self.y[self.rows] - mean) / np.sqrt(variance)

    def left_out(self, points: Ints) -> tuple[Floats, Floats]:
        """As `leave_one_out`, for some design points that are left out together."""
        root = np.linalg.pinv(self._contrasts(points), rtol=0)  # of their covariance given the rest
        return self.y[self.rows[points]] - root @ self._residual, (root**2).sum(axis=1)

    def precision(self, point: int) -> Floats:
        """One column of K^-1, with the trend integrated out."""
        return self.solver.whiten_transposed(self._contrasts(np.array([point])))[:, 0]

    def by_region(self, ask: Callable[["Process", Flags], Answer]) -> list[Answer]:
        """It asks exact processes, each with those of its points for which it answers. Here there is one."""
        return [ask(self, np.full(len(self.rows), True))]

    def log_likelihood(self) -> float:
        """Of the design points' mean responses, at the fitted coefficients."""
        n = len(self._residual)
        return -0.5 * float(n * np.log(2 * np.pi) + self.solver.log_determinant + self._residual @ self._residual)

    def log_density(self, points: Ints, count: int) -> float:
        """Of the last `count` of some design points, given the others, at the fitted coefficients."""
        data = self.all_data[points]
        ridge = self.covariance.white(data) + self.noise_of_means[points]
        solver = Dense(self.covariance.between(data, data, is_lower=True), ridge)
        scores = solver.whiten((self.y[points] - data.regressors @ self.draw["beta"])[:, None])[-count:, 0]
        return -float(np.log(np.sqrt(2 * np.pi) * solver.root.diagonal()[-count:]).sum() + scores @ scores / 2)

    @cached_property
    def _with_data(self) -> CrossCovariance:
        return self.covariance.with_points(self.data, self.covariance.pieces)

    def _moments(
        self, points: Located, component: int | None, mean: Floats, explained: Floats, unexplained: Floats
    ) -> tuple[Floats, Floats]:
        white = self.covariance.white(points) * (component is None)
        prior = self.covariance.variance(points, component) + white
        variance = prior - np.einsum("ij,ij->j", explained, explained) + (unexplained**2).sum(axis=0)
        # Only a run at that very point removes the white noise's variance, and it leaves the error of rounding.
        hidden = white - self.covariance.revealed(points) if points.has_runs and component is None else white
        return mean, np.maximum(variance, hidden + ROUNDING * prior)

    def _spread_of_levels(self, term: int) -> float:
        """The variance between a term's levels given the runs, over what it was before them.

        A smooth response has a prior variance far above its own, which a level with no runs would otherwise keep.
        The ratio is raised for the few levels that show it, as by Student's t with a degree of freedom for each.
        """
        rows = evenly(np.unique(self.data.rows[term]), _LEVELS)
        if len(rows) < 2:
            return 1.0
        points = self.data[evenly(np.arange(len(self.data)), _SETTINGS)].at_rows(term, rows)
        mean, explained, unexplained = (
            each.reshape(-1, len(points) // len(rows), len(rows)).var(axis=2).mean(axis=1).sum()
            for each in self.project(points)
        )
        prior = self.covariance.between(points[: len(rows)], points[: len(rows)])
        before = prior.diagonal().mean() - prior.mean()
        after = (mean + max(before - explained + unexplained, 0)) * (stdtrit(len(rows), 0.975) / ndtri(0.975)) ** 2
        return float(after / before) if before > 0 else 1.0

    def _contrasts(self, points: Ints) -> Floats:
        """The whitened indicators of some design points, less what the trend explains of them."""
        indicators = np.zeros((len(self._residual), len(points)))
        indicators[points, np.arange(len(points))] = 1
        whitened, trend = self.solver.whiten(indicators), self._trend @ self._trend_root
        return whitened - trend @ (trend.T @ whitened)

    def _coinciding(self, points: Located) -> tuple[Ints, Floats]:
        """The place among its own of each point that is one of them, and the white noise that the two share."""
        place = np.searchsorted(self.rows, points.design_point).clip(max=len(self.rows) - 1)
        return place, self.covariance.revealed(points) * (self.rows[place] == points.design_point)

    def _shared_noise(self) -> Floats | None:
        """The noise's covariances off the diagonal, if it has any."""
        correlation, sd = self.problem.scatter.correlation_among(self.rows), np.sqrt(self.noise_of_means[self.rows])
        return None if correlation is None else (correlation - np.eye(len(sd))) * np.outer(sd, sd)

    @cached_property
    def _noise_root(self) -> Floats | dia_array:
        shared = self._shared_noise()
        return diags_array(np.sqrt(self._ridge)) if shared is None else root(shared + np.diag(self._ridge))

    def _factorise(self) -> Dense | Kronecker:
        data, sites, ridge = self.data, self.problem.sites, self._ridge
        if sites >= len(data):
            covariance = self._with_data.matrix(self.covariance.warped(data), is_lower=True)
            shared = self._shared_noise()
            return Dense(covariance if shared is None else covariance + shared, ridge)
        (piece,), first, each = self.covariance.pieces, data[:sites], data[::sites]
        of_inputs = replace(piece, variance=1.0, matrices={})
        kernel = self.covariance.with_points(first, [of_inputs]).matrix(self.covariance.warped(first))
        return Kronecker(self.covariance.between(each, each), kernel, ridge[0])
