"""The Gaussian process given the runs, under one draw of the parameters, on the standard scale.

The trend's coefficients are integrated out, so every variance includes their uncertainty (Chen 2013, equation 4).
"""

import numpy as np

from bayesqq._design import Design
from bayesqq._predict.covariance import Covariance, Located
from bayesqq._predict.solvers import Dense, Kronecker
from bayesqq._program import Draws
from bayesqq._program.trend_basis import TrendBasis
from bayesqq._types import Floats, Ints

_ROUNDING = 1e-18  # of the variance


class Process:
    """`data` is the design's own points, located. `with_prior` applies a conjugate prior on the coefficients."""

    def __init__(self, design: Design, data: Located, basis: TrendBasis, draw: Draws, with_prior: bool) -> None:
        self.design, self.data, self.basis, self.draw = design, data, basis, draw
        self.covariance = Covariance(design, draw)
        self.noise_of_means = design.noise.of_one_run(draw.noise) / design.noise.count
        self.solver = self._factorise()

        # Generalised least squares, as ordinary least squares on whitened columns.
        whitened = self.solver.whiten(basis.columns * np.append(np.ones(basis.size), basis.scale))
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

    def moments(self, points: Located, component: int | None = None) -> tuple[Floats, Floats]:
        """The mean and variance at each point, of the whole process or of one component without the trend."""
        mean, explained, unexplained = self.project(points, component)
        if component is None:
            prior = self.covariance.variance(points) + self.covariance.jitter(points)
        else:
            prior = self.draw.variance[component]
        variance = prior - np.einsum("ij,ij->j", explained, explained) + (unexplained**2).sum(axis=0)
        # Only a run at that very point removes the jitter's own variance, and it leaves the error of rounding.
        jitter = self.covariance.jitter(points) * (points.design_point < 0) * (component is None)
        return mean, np.maximum(variance, jitter + _ROUNDING * prior)

    def joint(self, points: Located) -> tuple[Floats, Floats]:
        """The mean and the covariance matrix of distinct points."""
        mean, explained, unexplained = self.project(points)
        prior = self.covariance.between(points, points) + np.diag(self.covariance.jitter(points))
        return mean, prior - explained.T @ explained + unexplained.T @ unexplained

    def project(self, points: Located, component: int | None = None) -> tuple[Floats, Floats, Floats]:
        """The mean, and matrices E and U with a column for each point: the covariance is prior - E'E + U'U."""
        if component is None:
            cross, regressors = self.cross(points), points.regressors
        else:
            cross, regressors = (self.covariance.of_component(component, points, self.data), 0 * points.regressors)
        explained = self.solver.whiten(cross.T)
        # Sums along one point's row, so that a point's result does not depend on what else is asked.
        mean = (regressors * self.beta).sum(axis=1) + np.einsum("ji,i->j", explained.T, self._residual)
        unexplained = self._trend_root.T @ ((regressors @ self.basis.to_beta).T - self._trend.T @ explained)
        return mean, explained, unexplained

    def weights(self) -> Floats:
        """K^-1 (y - trend): the mean is the trend, plus covariances with the design points times these."""
        return self.solver.whiten_transposed(self._residual[:, None])[:, 0]

    def correction(self, prior_at_data: Floats, rng: np.random.Generator) -> tuple[Floats, Floats]:
        """Coefficients and weights that turn a path from the prior into a departure from the mean (Matheron's rule)."""
        sd = np.sqrt(self.covariance.jitter(self.data) + self.noise_of_means)
        observed = prior_at_data + sd * rng.standard_normal(len(sd))
        coefficients = self._trend_root @ rng.standard_normal(self.basis.size)
        whitened = self.solver.whiten(observed[:, None]) + (self._trend @ coefficients)[:, None]
        return self.basis.to_beta @ coefficients, -self.solver.whiten_transposed(whitened)[:, 0]

    def cross(self, points: Located) -> Floats:
        """The prior covariances of `points` with the design points."""
        cross = self.covariance.between(points, self.data)
        at_run = np.flatnonzero(points.design_point >= 0)
        cross[at_run, points.design_point[at_run]] += self.covariance.jitter(points)[at_run]
        return cross

    def leave_one_out(self) -> tuple[Floats, Floats]:
        """The mean and variance of each design point's mean response, noise included, given all the others.

        A point that alone determines a term of the trend cannot be predicted: its variance is infinite.
        """
        inverse = self.solver.inverse_diagonal()
        precision = inverse - (self.solver.whiten_transposed(self._trend @ self._trend_root) ** 2).sum(axis=1)
        with np.errstate(divide="ignore"):
            variance = 1 / np.where(precision > 1e-10 * inverse, precision, 0)
        return self.design.y - self.weights() * np.where(np.isfinite(variance), variance, np.nan), variance

    def scores_left_out(self, points: Ints) -> Floats:
        """The standardised errors of some design points, predicted together from the rest at the fitted trend."""
        indicators = np.zeros((len(self._residual), len(points)))
        indicators[points, np.arange(len(points))] = 1
        root = np.linalg.pinv(self.solver.whiten(indicators), rtol=0)  # of their covariance given the rest
        return root @ self._residual / np.linalg.norm(root, axis=1)

    def log_likelihood(self) -> float:
        """Of the design points' mean responses, at the fitted coefficients."""
        n = len(self._residual)
        return -0.5 * float(n * np.log(2 * np.pi) + self.solver.log_determinant + self._residual @ self._residual)

    def _factorise(self) -> Dense | Kronecker:
        data, sites = self.data, self.design.sites
        nugget = self.covariance.jitter(data) + self.noise_of_means
        if sites == len(data):
            return Dense(self.covariance.between(data, data) + np.diag(nugget))
        rows = tuple(row[::sites] for row in data.rows)
        kernel = self.covariance.kernel(0, data.x[:sites], data.x[:sites])
        return Kronecker(self.covariance.of_levels(0, rows, rows), kernel, nugget[0])
