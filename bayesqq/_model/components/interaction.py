"""The adaptive structure's first component, to whose variance the others' are ratios, and the part of it that all
levels may share.
"""

from dataclasses import dataclass

from scipy.special import expit, logit

from bayesqq._model.components.component import Component, Output, level_pairs
from bayesqq._model.components.product import Product
from bayesqq._model.distributions import Distribution
from bayesqq._model.domain import Domain, Guess, times
from bayesqq._stan import Fragment
from bayesqq._types import Floats


@dataclass(frozen=True)
class Interaction(Product):
    """Zhou's product. With a `shared_prior`, it gives up some of its variance to `Shared`, which has its kernel."""

    shared_prior: Distribution | None
    symbol = "phi"

    def fragment(self, domain: Domain, guess: Guess) -> Fragment:
        levels, fragment = level_pairs(range(len(domain.factors)))
        fragment += self.roughness_fragment(domain, guess.roughness)
        if self.shared_prior:
            levels = [f"(shared + (1 - shared) * {times(levels)})"]
            fragment += Fragment(
                parameters={"real logit_shared; // logit s": logit(guess.correlation)},
                transformed="real shared = inv_logit(logit_shared); // of the product, what all levels have alike",
                priors=f"logit_shared ~ {self.shared_prior};",
                labels={"logit_shared": ["the variance that all the levels share"]},
            )
        product = times([domain.kernel_of("roughness"), *levels])
        return fragment + Fragment(covariance=f"// Zhou 2011, equation 13\nvector[n_pairs] R = {product};")

    def ratios(self, domain: Domain) -> list[str]:
        return ["1"]

    def slopes(self) -> tuple[str, str]:
        return "1", "roughness"  # with `Shared`

    def share(self, output: Output) -> Floats:
        return (expit(-output["logit_shared"][:, 0]) if self.shared_prior else 1) / output["total"][:, 0]


@dataclass(frozen=True)
class Shared(Component):
    """A response that is the same at every level. Stan has it in `Interaction`'s line, for their one kernel."""

    @property
    def suffix(self) -> str:
        return "_shared"

    def fragment(self, domain: Domain, guess: Guess) -> Fragment:
        return Fragment()

    def draws(self, domain: Domain, output: Output) -> dict[str, Floats]:
        return super().draws(domain, output) | {"roughness_shared": output["roughness"]}

    def share(self, output: Output) -> Floats:
        return expit(output["logit_shared"][:, 0]) / output["total"][:, 0]
