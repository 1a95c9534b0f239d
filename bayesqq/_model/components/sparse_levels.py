"""A process that each level with very few runs has alone.

The other components can always explain a few runs in some simple way, and are then far too sure of the rest.
"""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from bayesqq._model.components.component import Component, Output, Piece
from bayesqq._model.distributions import Distribution
from bayesqq._model.domain import Domain, Guess, between, times
from bayesqq._model.draws import Draws
from bayesqq._stan import Fragment
from bayesqq._types import Floats


@dataclass(frozen=True)
class SparseLevels(Component):
    """Its variance is no ratio to the product's, which for a smooth response can be many times the response's."""

    levels: Mapping[int, tuple[int, ...]]  # their codes, by factor
    variance_prior: Distribution  # of its logarithm, with the response's variance as the unit
    roughness_prior: Distribution  # of the logarithm of their sum
    follows_total, has_own_scale = True, True

    @property
    def suffix(self) -> str:
        return "_sparse"

    def fragment(self, domain: Domain, guess: Guess) -> Fragment:
        both = " + ".join(f"between(diag_matrix(is_sparse_{j + 1}), pairs_{j + 1})" for j in self.levels)
        factors = [domain.kernel_of("roughness_sparse"), "both_sparse", *map(between, self.terms)]
        return Fragment(
            data={f"vector[n_levels_{j + 1}] is_sparse_{j + 1};": self._flags(domain, j) for j in self.levels},
            prepared=f"vector[n_pairs] both_sparse = {both};",
            parameters={"real log_sparse; // log h": -3.0, "real log_sum_sparse; // log d xi": 1.0},
            transformed="vector[n_inputs] roughness_sparse = rep_vector(exp(log_sum_sparse) / n_inputs, n_inputs);",
            priors=f"""
                log_sparse ~ {self.variance_prior};
                log_sum_sparse ~ {self.roughness_prior};
            """,
            covariance=f"R += exp(log_sparse - log_variance) * {times(factors)};",
            labels={
                "log_sparse": ["the variance of the levels with few runs"],
                "log_sum_sparse": ["the roughness of the levels with few runs"],
            },
        )

    def slopes_in(self, draws: Draws) -> tuple[Floats, Floats]:
        """None, since it is no part of most levels."""
        return 0 * self.variance(draws), 0 * self.roughness(draws)

    def ridge(self, domain: Domain) -> Fragment:
        count = " + ".join(f"is_sparse_{j + 1}[level_{j + 1}]" for j in self.levels)
        return Fragment(covariance=f"ridge += (1 + jitter) * exp(log_sparse - log_variance) * ({count});")

    def share(self, output: Output) -> Floats:
        return np.exp(output["log_sparse"] - output["log_variance"])[:, 0]

    def pieces(self, domain: Domain, draw: Draws) -> list[Piece]:
        return [self.piece(domain, draw, {j: np.diag(self._flags(domain, j))}) for j in self.levels]

    def _flags(self, domain: Domain, factor: int) -> Floats:
        return 1.0 * np.isin(domain.terms[factor].cells.codes[:, 0], self.levels[factor])
