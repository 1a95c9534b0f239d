"""The papers' components: a kernel with a roughness of its own, times level correlations."""

from dataclasses import dataclass, replace
from typing import ClassVar

import numpy as np

from bayesqq._model.components.component import Component, Output, Piece, columns
from bayesqq._model.distributions import Distribution
from bayesqq._model.domain import Domain, Guess, between, times
from bayesqq._model.draws import Draws
from bayesqq._model.priors import Gamma, LogNormal
from bayesqq._stan import Fragment
from bayesqq._types import Floats


@dataclass(frozen=True)
class Product(Component):
    """The whole of a covariance (Zhou 2011). `prior` is that of the roughnesses for which the user gave none."""

    prior: Distribution
    symbol: ClassVar[str] = "phi (Zhou 2011, equation 3; theta in Chen 2013)"

    def fragment(self, domain: Domain, guess: Guess) -> Fragment:
        factors = [domain.kernel_of("roughness"), *map(between, self.terms)]
        line = f"// Zhou 2011, equations 5 and 13\nvector[n_pairs] R = {times(factors, 4)};"
        return self.roughness_fragment(domain, guess.roughness) + Fragment(covariance=line)

    def share(self, output: Output) -> Floats:
        return np.ones(len(columns(output, "roughness")))

    def roughness_fragment(self, domain: Domain, start: float) -> Fragment:
        inputs, name = domain.inputs, f"roughness{self.suffix}"
        if not inputs:
            return Fragment()
        place = "" if self.name == "process" else f" in {self.name!r}"
        fragment = Fragment(
            parameters={f"vector[n_inputs] log_{name}; // log {self.symbol}": np.full(len(inputs), np.log(start))},
            transformed=f"vector[n_inputs] {name} = exp(log_{name});",
            labels={f"log_{name}": [f"the roughness of {column!r}{place}" for column in inputs]},
        )
        priors = domain.roughness_priors()
        for kind, word, law in (
            (type(None), "default", ""),
            (LogNormal, "lognormal", "normal"),
            (Gamma, "gamma", "log_gamma"),
        ):
            if not (chosen := [k for k, prior in enumerate(priors) if isinstance(prior, kind)]):
                continue
            subject, size = f"log_{name}" if law else self._under_default_prior, "n_inputs"
            if len(chosen) < len(inputs):
                subject, size = f"{subject}[{word}_inputs]", f"n_{word}"
                fragment += Fragment(
                    data={f"int {size};": len(chosen), f"array[{size}] int {word}_inputs;": np.add(chosen, 1)}
                )
            numbers = {
                f"roughness_{key}": [vars(priors[k])[key] for k in chosen] for key in law and vars(priors[chosen[0]])
            }
            fragment += Fragment(
                data={f"vector[{size}] {key};": values for key, values in numbers.items()},
                priors=f"{subject} ~ {law}({', '.join(numbers)});" if law else f"{subject} ~ {self.prior};",
            )
        return fragment

    @property
    def _under_default_prior(self) -> str:
        return f"log_roughness{self.suffix}"


@dataclass(frozen=True)
class AdditiveTerm(Product):
    """One factor's process in a sum over all the factors (Deng 2017). That factor is the first of its `terms`."""

    symbol = "theta^(j) (Deng 2017, equation 7)"

    @property
    def suffix(self) -> str:
        return f"_{self.terms[0] + 1}"

    def fragment(self, domain: Domain, guess: Guess) -> Fragment:
        count, j = len(domain.factors), self.terms[0]
        shares = Fragment(
            data={"int n_components;": count},
            parameters={"vector[n_components - 1] log_odds; // log sigma_j^2 / sigma_q^2": np.zeros(count - 1)},
            transformed="vector[n_components] share = softmax(append_row(log_odds, 0)); // of the variance",
            priors="target += sum(log(share)); // uniform",
            covariance="// Deng 2017, equation 7",
            labels={"log_odds": [f"the share of variance in {name!r}" for name in domain.factors[:-1]]},
        )
        factors = [domain.kernel_of(f"roughness{self.suffix}"), *map(between, self.terms)]
        line = f"{'R +=' if j else 'vector[n_pairs] R ='} share[{j + 1}] * {times(factors)};"
        return shares + self.roughness_fragment(domain, guess.roughness) + Fragment(covariance=line)

    def share(self, output: Output) -> Floats:
        return output["share"][:, self.terms[0]]


@dataclass(frozen=True)
class SeparateProcess(Product):
    """The process of one cell of the trend. Stan fits it alone, as a `Product`."""

    cell: int

    @property
    def suffix(self) -> str:
        return f"_{self.cell + 1}"

    def power(self, domain: Domain, draws: Draws) -> Floats | float:
        return domain.kernel.power or draws[f"power{self.suffix}"]

    def pieces(self, domain: Domain, draw: Draws) -> list[Piece]:
        return [replace(self.piece(domain, draw), cell=self.cell)]
