"""A curve in each input alone, and an offset for each level."""

from dataclasses import dataclass, replace

import numpy as np
import xarray as xr

from bayesqq._model.components.component import (
    Component,
    Output,
    Piece,
    columns,
    exchangeable,
    same_level,
    variance_ratios,
)
from bayesqq._model.distributions import Distribution
from bayesqq._model.domain import Domain, Guess
from bayesqq._model.draws import Draws, labelled
from bayesqq._stan import Fragment
from bayesqq._types import Floats


@dataclass(frozen=True)
class MainEffects(Component):
    """Its draws' "main_share" splits its variance among the inputs and then the factors."""

    ratio_prior: Distribution
    roughness_prior: Distribution

    @property
    def suffix(self) -> str:
        return "_main"

    def fragment(self, domain: Domain, guess: Guess) -> Fragment:
        fragment = Fragment()
        if domain.factors:
            fragment += same_level(domain) + self._ratios("level_offset", "n_factors", "c_j", domain.factors)
            fragment += Fragment(covariance="R += same * level_offset;")
        if domain.inputs:
            fragment += self._ratios("main_effect", "n_inputs", "b_i", domain.inputs) + Fragment(
                parameters={"vector[n_inputs] log_roughness_main; // log psi_i": np.full(len(domain.inputs), 0.5)},
                transformed="vector[n_inputs] roughness_main = exp(log_roughness_main);",
                priors=f"log_roughness_main ~ {self.roughness_prior};",
                covariance=domain.separation.adding_each_input("main_effect", "roughness_main"),
                labels={"log_roughness_main": [f"the roughness of the main effect of {x!r}" for x in domain.inputs]},
            )
        return fragment

    def ratios(self, domain: Domain) -> list[str]:
        return ["sum(level_offset)"] * bool(domain.factors) + ["sum(main_effect)"] * bool(domain.inputs)

    def slopes(self) -> tuple[str, str]:
        return "sum(main_effect)", "main_effect .* roughness_main"

    def slopes_in(self, draws: Draws) -> tuple[Floats, Floats]:
        roughness = self.roughness(draws)
        variances = self.variance(draws)[:, None] * draws["main_share"][:, : roughness.shape[1]]
        return variances.sum(axis=1), variances * roughness

    def draws(self, domain: Domain, output: Output) -> dict[str, Floats]:
        each = _by_column(output)
        return super().draws(domain, output) | {"main_share": each / each.sum(axis=1, keepdims=True)}

    def share(self, output: Output) -> Floats:
        return _by_column(output).sum(axis=1) / output["total"][:, 0]

    def pieces(self, domain: Domain, draw: Draws) -> list[Piece]:
        whole = self.piece(domain, draw)
        variances, roughness = whole.variance * draw["main_share"], whole.roughness
        pieces = [replace(whole, variance=variances[k], inputs=(k,), roughness=roughness[[k]]) for k in whole.inputs]
        for j, variance in enumerate(variances[len(whole.inputs) :]):
            matrices = whole.matrices | {j: exchangeable(domain.terms[j], 0)}
            pieces.append(Piece(variance, (), roughness[:0], whole.power, matrices))
        return pieces

    def parameters(self, domain: Domain, draws: Draws) -> dict[str, xr.DataArray]:
        return {"main_share": labelled(draws["main_share"], column=domain.schema.names)}

    def _ratios(self, name: str, size: str, symbol: str, subjects: list[str]) -> Fragment:
        return variance_ratios(name, size, symbol, [f"the main effect of {x!r}" for x in subjects], self.ratio_prior)


def _by_column(output: Output) -> Floats:
    return np.hstack([columns(output, "main_effect"), columns(output, "level_offset")])
