"""Components whose roughnesses are tied to the product's.

Each can often do the product's work. Tied, the idle one of the two stays able to, so a sampler passes between them.
"""

from dataclasses import dataclass

from bayesqq._model.components.by_factor import ByFactor
from bayesqq._model.components.component import Output, variance_ratios
from bayesqq._model.components.product import Product
from bayesqq._model.distributions import Distribution
from bayesqq._model.domain import Domain, Guess
from bayesqq._stan import Fragment
from bayesqq._types import Floats


class Tied(Product):
    """Its `prior` is on the logarithms of its roughnesses over the product's."""

    @property
    def _under_default_prior(self) -> str:
        return f"(log_roughness{self.suffix} - log_roughness)"


class TiedByFactor(Tied, ByFactor):
    pass


@dataclass(frozen=True)
class TiedShared(Tied):
    """A response that is the same at every level of the only factor, whose `ByFactor` would be a second product."""

    ratio_prior: Distribution
    symbol = "phi_0"

    @property
    def suffix(self) -> str:
        return "_shared"

    def fragment(self, domain: Domain, guess: Guess) -> Fragment:
        return (
            variance_ratios("shared", "1", "a_0", ["what all the levels share"], self.ratio_prior)
            + self.roughness_fragment(domain, guess.roughness / 3)
            + Fragment(covariance=f"R += shared[1] * {domain.kernel_of('roughness_shared')};")
        )

    def ratios(self, domain: Domain) -> list[str]:
        return ["shared[1]"]

    def slopes(self) -> tuple[str, str]:
        return "shared[1]", "shared[1] * roughness_shared"

    def share(self, output: Output) -> Floats:
        return (output["shared"] / output["total"])[:, 0]
