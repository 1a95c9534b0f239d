"""Stan sees an orthogonal basis of the trend, and the response's least-squares residual at unit scale.

That is the same model, but its conditioning no longer depends on the units of the terms.
"""

from collections.abc import Mapping

import numpy as np
from scipy.linalg import solve_triangular

from bayesqq._design import Design
from bayesqq._errors import InputError
from bayesqq._options.priors import by_name
from bayesqq._program import units
from bayesqq._types import Floats


class TrendBasis:
    """beta = shift + scale * to_beta @ gamma, where gamma are the coefficients of the basis."""

    def __init__(self, design: Design) -> None:
        n, self.size = design.regressors.shape
        basis, triangle = np.linalg.qr(design.regressors)
        self.to_beta = np.sqrt(n) * solve_triangular(triangle, np.eye(self.size))
        self.shift = self.to_beta @ basis.T @ design.y / np.sqrt(n)
        residual = design.y - basis @ (basis.T @ design.y)
        # The floor leaves a tiny process where the trend fits exactly.
        self.scale = float(max(np.sqrt(np.mean(residual**2)), 1e-12))
        self.columns = np.column_stack([np.sqrt(n) * basis, residual / self.scale])
        self.is_exact = self.scale == 1e-12
        self.prior_rows = self._prior_rows(design)

    def prior_gram(self, with_prior: bool) -> Floats:
        """What the prior adds to the columns' cross-products."""
        rows = self.prior_rows if with_prior else self.prior_rows[:0]
        gram = rows.T @ rows
        gram[-1, -1] += self.is_exact
        return gram

    def proper_gram(self) -> Floats:
        """For draws from the prior. A flat one has none, so the least-squares fit with one run's weight stands in."""
        gram = self.prior_gram(with_prior=True) if len(self.prior_rows) else np.eye(self.size + 1)
        gram[-1, -1] = 2 * gram[-1, -1] + 1
        return gram

    def beta(self, gram_root: Floats, sd: Floats, rng: np.random.Generator | None) -> Floats:
        """The generalised least-squares coefficients, or draws about them, for each Cholesky factor."""
        standard = gram_root[:, -1, :-1]
        if rng is not None:
            standard = standard + sd[:, None] * rng.standard_normal(standard.shape)
        gamma = np.linalg.solve(gram_root[:, :-1, :-1].swapaxes(1, 2), standard[..., None])[..., 0]
        return self.shift + self.scale * gamma @ self.to_beta.T

    def _prior_rows(self, design: Design) -> Floats:
        """A conjugate prior acts as one pseudo-observation of each coefficient."""
        prior = design.priors.beta if design.priors else None
        if prior is None:
            return np.zeros((0, self.size + 1))
        terms = list(design.trend.terms)
        if isinstance(prior.mean, Mapping) and not terms:
            raise InputError("Priors(beta=...) names terms, but this model has no trend.")
        mean = np.resize(by_name("ConjugateNormal's mean", prior.mean, terms, 0.0), self.size)
        shift, scale = units.beta_units(design)
        offset = ((mean - shift) / scale - self.shift) / self.scale
        return np.column_stack([self.to_beta, offset]) / np.sqrt(prior.ratio)
