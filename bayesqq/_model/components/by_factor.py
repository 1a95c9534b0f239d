"""One factor with the inputs, as in Deng 2017."""

from dataclasses import dataclass

from bayesqq._model.components.component import Output, level_pairs, variance_ratios
from bayesqq._model.components.product import Product
from bayesqq._model.distributions import Distribution
from bayesqq._model.domain import Domain, Guess, times
from bayesqq._stan import Fragment
from bayesqq._types import Floats


@dataclass(frozen=True)
class ByFactor(Product):
    """The factor is the first of its `terms`."""

    ratio_prior: Distribution
    symbol = "phi_j"

    @property
    def suffix(self) -> str:
        return f"_{self.terms[0] + 1}"

    def fragment(self, domain: Domain, guess: Guess) -> Fragment:
        subjects = [f"the component by {name!r}" for name in domain.factors]
        levels, fragment = level_pairs(self.terms[:1])
        product = times([domain.kernel_of(f"roughness{self.suffix}"), *levels])
        return (
            fragment
            + Fragment(data={"int n_factors;": len(subjects)})
            + variance_ratios("by_factor", "n_factors", "a_j", subjects, self.ratio_prior)
            + self.roughness_fragment(domain, guess.roughness / 3)
            + Fragment(covariance=f"R += by_factor[{self.terms[0] + 1}] * {product}; // Deng 2017, equation 7")
        )

    def ratios(self, domain: Domain) -> list[str]:
        return ["sum(by_factor)"]

    def slopes(self) -> tuple[str, str]:
        return f"by_factor[{self.terms[0] + 1}]", f"by_factor[{self.terms[0] + 1}] * roughness{self.suffix}"

    def share(self, output: Output) -> Floats:
        return output["by_factor"][:, self.terms[0]] / output["total"][:, 0]
