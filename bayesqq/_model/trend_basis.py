"""Stan sees an orthogonal basis of the trend, and the response's least-squares residual at unit scale.

That is the same model, but its conditioning no longer depends on the units of the terms.
"""

from collections.abc import Mapping

import numpy as np
from scipy.linalg import solve_triangular

from bayesqq._errors import InputError
from bayesqq._model import units
from bayesqq._model.priors import by_name
from bayesqq._model.problem import Problem
from bayesqq._types import Floats


class TrendBasis:
    """beta = shift + scale * to_beta @ gamma, where gamma are the coefficients of the basis."""

    def __init__(self, problem: Problem) -> None:
        n, self.size = problem.regressors.shape
        basis, triangle = np.linalg.qr(problem.regressors)
        self.to_beta = np.sqrt(n) * solve_triangular(triangle, np.eye(self.size))
        self.shift = self.to_beta @ basis.T @ problem.y / np.sqrt(n)
        residual = problem.y - basis @ (basis.T @ problem.y)
        # The floor leaves a tiny process where the trend fits exactly.
        self.scale = float(max(np.sqrt(np.mean(residual**2)), 1e-12))
        self.columns = np.sqrt(n) * basis
        self.residual = residual / self.scale + (self.scale == 1e-12) * np.cos(np.arange(n) ** 2)
        self.prior_rows = self._prior_rows(problem)

    def prior_gram(self) -> Floats:
        """What the prior adds to the cross-products of the columns and the residual."""
        return self.prior_rows.T @ self.prior_rows

    def proper_gram(self) -> Floats:
        """For draws from the prior. A flat one has none, so the least-squares fit with one run's weight stands in."""
        return self.prior_gram() if len(self.prior_rows) else np.eye(self.size + 1)

    def coefficients(self, grams: Floats, sd: Floats, rng: np.random.Generator | None) -> Floats:
        """The generalised least-squares coefficients, or draws about them, for each flat matrix of cross-products."""
        grams = grams.reshape(len(grams), self.size + 1, self.size + 1)
        root = np.linalg.cholesky(grams[:, :-1, :-1])
        standard = np.linalg.solve(root, grams[:, :-1, -1:])
        if rng is not None:
            standard += sd[..., None] * rng.standard_normal(standard.shape)
        return np.linalg.solve(root.swapaxes(1, 2), standard)[..., 0]

    def beta(self, coefficients: Floats) -> Floats:
        return self.shift + self.scale * coefficients @ self.to_beta.T

    def _prior_rows(self, problem: Problem) -> Floats:
        """A conjugate prior acts as one pseudo-observation of each coefficient."""
        prior = problem.domain.priors.beta
        if prior is None:
            return np.zeros((0, self.size + 1))
        terms = list(problem.trend.terms)
        if isinstance(prior.mean, Mapping) and not terms:
            raise InputError("Priors(beta=...) names terms, but this model has no trend.")
        mean = np.resize(by_name("ConjugateNormal's mean", prior.mean, terms, 0.0), self.size)
        shift, scale = units.beta_units(problem)
        offset = ((mean - shift) / scale - self.shift) / self.scale
        return np.column_stack([self.to_beta, offset]) / np.sqrt(prior.ratio)
