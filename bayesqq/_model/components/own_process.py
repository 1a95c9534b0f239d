"""A process that one response has alone, so that a smooth response does not force its roughness on the others."""

from dataclasses import dataclass

import numpy as np

from bayesqq._model.components.component import Output, Piece, level_pairs, variance_ratios
from bayesqq._model.components.product import Product
from bayesqq._model.distributions import Distribution
from bayesqq._model.domain import Domain, Guess, times
from bayesqq._model.draws import Draws
from bayesqq._stan import Fragment
from bayesqq._types import Floats


@dataclass(frozen=True)
class OwnProcess(Product):
    ratio_prior: Distribution
    response: int
    symbol = "chi_r"
    follows_total = True

    @property
    def suffix(self) -> str:
        return f"_only_{self.response + 1}"

    def fragment(self, domain: Domain, guess: Guess) -> Fragment:
        last, r = len(domain.terms), self.response + 1
        subjects = [f"the process of {name!r} alone" for name in domain.schema.responses]
        levels, fragment = level_pairs(self.terms)
        alone = f"between(diag_matrix(one_hot_vector(n_levels_{last}, {r})), pairs_{last})"
        factors = [domain.kernel_of(f"roughness{self.suffix}"), *levels, f"both_of_{r}"]
        return (
            fragment
            + variance_ratios("only", f"n_levels_{last}", "o_r", subjects, self.ratio_prior)
            + self.roughness_fragment(domain, guess.roughness)
            + Fragment(
                prepared=f"vector[n_pairs] both_of_{r} = {alone}; // 1 if both points are of this response",
                covariance=f"R += only[{r}] * {times(factors)};",
            )
        )

    def slopes(self) -> tuple[str, str]:
        return f"total * only[{self.response + 1}]", f"total * only[{self.response + 1}] * roughness{self.suffix}"

    def ridge(self, domain: Domain) -> Fragment:
        return Fragment(covariance=f"ridge += (1 + jitter) * only[level_{len(domain.terms)}];")

    def share(self, output: Output) -> Floats:
        return output["only"][:, self.response]

    def pieces(self, domain: Domain, draw: Draws) -> list[Piece]:
        alone = np.diag(np.arange(len(domain.terms[-1].cells)) == self.response) * 1.0
        return [self.piece(domain, draw, {len(domain.terms) - 1: alone})]

    def applies_to(self, response: int) -> bool:
        return response == self.response
