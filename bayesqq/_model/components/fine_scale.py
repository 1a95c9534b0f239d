"""Local detail: the product's kernel made rougher, with exchangeable levels (Deng 2017, 3.3)."""

from dataclasses import dataclass, replace
from typing import ClassVar

import numpy as np
import xarray as xr

from bayesqq._model.components.component import Component, Output, Piece, columns, exchangeable, same_level
from bayesqq._model.distributions import Distribution
from bayesqq._model.domain import Domain, Guess, times
from bayesqq._model.draws import Draws, labelled
from bayesqq._stan import Fragment
from bayesqq._types import Floats


@dataclass(frozen=True)
class FineScale(Component):
    """Its standard deviation may differ between the levels of `scaled_terms`, under a prior that pools them.

    A scale on the smooth components too would act as a free main effect, and overfit.
    """

    ratio_prior: Distribution
    finer_prior: Distribution
    apart_prior: Distribution
    scaled_terms: tuple[int, ...]
    scale_prior: Distribution
    # Its variance and its roughness over the product's, and what the two parameters are.
    ratios_are: ClassVar = "exp(log_fine_scale)", "exp(log_finer)"
    symbols: ClassVar = "log g", "log kappa"

    @property
    def suffix(self) -> str:
        return "_fine"

    def fragment(self, domain: Domain, guess: Guess) -> Fragment:
        factors = [domain.kernel_of("roughness_fine"), "exp((same - 1) * apart)" if domain.factors else ""]
        factors += ["scale[pairs[1]] .* scale[pairs[2]]"] * bool(self.scaled_terms)
        fragment = self._level_scales(domain) + Fragment(
            parameters={f"real log_fine_scale; // {self.symbols[0]}": -3.0},
            transformed=f"real fine_scale = {self.ratios_are[0]};",
            priors=f"log_fine_scale ~ {self.ratio_prior};",
            covariance=f"R += fine_scale * {times(factors)}; // Deng 2017, 3.3",
            labels={"log_fine_scale": ["the share of variance at the fine scale"]},
        )
        if domain.inputs:
            fragment += Fragment(
                parameters={f"real log_finer; // {self.symbols[1]}": 1.5},
                transformed=f"vector[n_inputs] roughness_fine = {self.ratios_are[1]} * roughness;",
                priors=f"log_finer ~ {self.finer_prior};",
                labels={"log_finer": ["the roughness at the fine scale"]},
            )
        if domain.factors:
            fragment += same_level(domain) + Fragment(
                parameters={"vector[n_factors] log_apart; // log(-log rho_j)": np.full(len(domain.factors), -1.0)},
                transformed="vector[n_factors] apart = exp(log_apart);",
                priors=f"log_apart ~ {self.apart_prior};",
                labels={"log_apart": [f"the correlation of {name!r} at the fine scale" for name in domain.factors]},
            )
        return fragment

    def ratios(self, domain: Domain) -> list[str]:
        return ["fine_scale"]

    def slopes(self) -> tuple[str, str]:
        return "fine_scale", "fine_scale * roughness_fine"

    def ridge(self, domain: Domain) -> Fragment:
        line = "ridge += (1 + jitter) * fine_scale / total * (square(scale) - 1);"
        return Fragment(covariance=line if self.scaled_terms else "")

    def draws(self, domain: Domain, output: Output) -> dict[str, Floats]:
        scales = {f"level_scale_{k + 1}": np.exp(output[f"log_scale_{k + 1}"]) for k in self.scaled_terms}
        return super().draws(domain, output) | {"fine_correlation": np.exp(-columns(output, "apart"))} | scales

    def share(self, output: Output) -> Floats:
        return (output["fine_scale"] / output["total"])[:, 0]

    def pieces(self, domain: Domain, draw: Draws) -> list[Piece]:
        matrices = {j: exchangeable(domain.terms[j], rho) for j, rho in enumerate(draw["fine_correlation"])}
        matrices |= {j: matrices[j] * np.outer(scale, scale) for j, scale in self._scales(draw).items()}
        return [self.piece(domain, draw, matrices)]

    def parameters(self, domain: Domain, draws: Draws) -> dict[str, xr.DataArray]:
        parameters = {"fine_correlation": labelled(draws["fine_correlation"], factor=domain.factors)}
        for k, scale in self._scales(draws).items():
            term = domain.terms[k]
            parameters[f"level_scale_{term.name}"] = labelled(scale, **{f"{term.name}_row": term.cells.labels})
        return parameters

    def for_few_runs(self) -> Component:
        return replace(self, scaled_terms=())

    def _scales(self, draws: Draws) -> dict[int, Floats]:
        return {k: draws[f"level_scale_{k + 1}"] for k in self.scaled_terms}

    def _level_scales(self, domain: Domain) -> Fragment:
        fragment = Fragment()
        for k in self.scaled_terms:
            term = domain.terms[k]
            fragment += Fragment(
                parameters={"vector[n_levels_#] log_scale_#;": np.zeros(len(term.cells))},
                priors=f"log_scale_# ~ {self.scale_prior};",
                labels={"log_scale_#": [f"the variance of a level of {term.name!r}"] * len(term.cells)},
            ).numbered(k + 1)
        logs = " + ".join(f"log_scale_{k + 1}[level_{k + 1}]" for k in self.scaled_terms)
        return fragment + Fragment(covariance=logs and f"vector[n] scale = exp({logs});")


class BoundedFineScale(FineScale):
    """Smaller and rougher than the product, as the paper requires, so that the two cannot change places."""

    ratios_are = "inv_logit(log_fine_scale)", "(1 + exp(log_finer))"
    symbols = "log(g / (1 - g))", "log(kappa - 1)"
