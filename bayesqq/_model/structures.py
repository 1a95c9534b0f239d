"""A structure is a sum of components: how the inputs and the factors enter the covariance."""

from dataclasses import dataclass, replace
from typing import ClassVar

import numpy as np
import xarray as xr

from bayesqq._model.components.component import Component, Output, columns
from bayesqq._model.components.product import SeparateProcess
from bayesqq._model.distributions import Distribution
from bayesqq._model.domain import Domain, Guess, between, times
from bayesqq._model.draws import Draws, labelled
from bayesqq._model.length_scale import stretch
from bayesqq._plain import Plain
from bayesqq._stan import Fragment
from bayesqq._table import Cells, Schema, response_columns
from bayesqq._types import Floats


@dataclass(frozen=True)
class Structure(Plain):
    """The product structure, on which the others vary."""

    components: tuple[Component, ...]

    name: ClassVar[str] = "product"
    formula: ClassVar[str] = "sigma^2 K_phi(x, x') prod_j T_j[z_j, z'_j] (Zhou 2011, equation 13)"
    is_sum: ClassVar[bool] = False  # whether a prediction splits among its components
    is_separate: ClassVar[bool] = False  # whether each component has its own points, and is fitted alone
    defines_all_combinations: ClassVar[bool] = True  # of levels, even those that were not run
    pools_levels: ClassVar[bool] = False  # whether a level that has no runs is one more like those that have
    has_idle_components: ClassVar[bool] = False  # which priors switch off: parameters are many, and mean little singly
    warps_inputs: ClassVar[bool] = False
    can_hold_variances: ClassVar[bool] = True
    kernels_per_input: ClassVar[int] = 0  # beside those of all the inputs together; they dominate the cost
    on_correlations: ClassVar[str] = ""  # what a reader of the level correlations should know

    @classmethod
    def term_columns(cls, schema: Schema) -> list[list[int]]:
        """The factors of each matrix of level correlations."""
        return [[j] for j in range(len(schema.factors))]

    @classmethod
    def trend_columns(cls, schema: Schema) -> list[int]:
        """The factors whose levels each have a trend, a transform and a noise of their own."""
        return response_columns(schema)

    def on(self, cells: Cells) -> "Structure":
        """For runs that have these cells of the trend."""
        return self

    def for_few_runs(self) -> "Structure":
        return replace(self, components=tuple(component.for_few_runs() for component in self.components))

    def fragment(self, domain: Domain, guess: Guess) -> Fragment:
        """From `x` and the level correlations it defines `R`, the correlation of each of the `pairs` of points."""
        return sum((each.fragment(domain, guess) for each in self.components), self.separation(domain))

    def separation(self, domain: Domain) -> Fragment:
        return domain.separation.fragment("x", is_data=True) if domain.inputs else Fragment()

    def draws(self, domain: Domain, output: Output) -> dict[str, Floats]:
        """Its parameters by name, with variances as shares of the process's."""
        draws = {name: array for each in self.components for name, array in each.draws(domain, output).items()}
        return draws | ({"power": output["power"][:, 0]} if "power" in output else {})

    def variances(self, draws: Draws) -> Floats:
        """As (draw, component)."""
        return np.stack([each.variance(draws) for each in self.components], axis=1)

    def roughnesses(self, draws: Draws) -> Floats:
        """As (draw, component, input)."""
        return np.stack([each.roughness(draws) for each in self.components], axis=1)

    def powers(self, domain: Domain, draws: Draws) -> Floats:
        """As (draw, component)."""
        return np.stack([np.broadcast_to(each.power(domain, draws), len(draws)) for each in self.components], axis=1)

    def warped(self, x: Floats, draw: Draws, reach: Floats) -> Floats:
        """The inputs as the kernels see them. `reach` is the `Problem`'s."""
        return x

    def warp_slopes(self, x: Floats, draw: Draws, reach: Floats) -> Floats:
        """The derivative of each warped input."""
        return np.ones(x.shape)

    def parameters(self, domain: Domain, draws: Draws) -> dict[str, xr.DataArray]:
        """What a user sees of it, beside the variances and the roughnesses."""
        return {name: array for each in self.components for name, array in each.parameters(domain, draws).items()}

    def remedy(self, *, may_sample: bool) -> str:
        """For poor predictions. `may_sample` says that the full posterior could help."""
        return "This model may not suit the data: try qq.fit."


class Joint(Structure):
    """One matrix over all the level combinations."""

    name, defines_all_combinations = "joint", False
    formula = "sigma^2 K_phi(x, x') T[z, z'] (Zhou 2011, equation 5)"

    @classmethod
    def term_columns(cls, schema: Schema) -> list[list[int]]:
        return [list(range(len(schema.factors)))] if schema.factors else []


class Additive(Structure):
    name, is_sum = "additive", True
    formula = "sum_j sigma_j^2 K_theta^(j)(x, x') T_j[z_j, z'_j] (Deng 2017, equation 7)"


class Independent(Structure):
    """A process for each level combination. Until it is put `on` some, its one component stands for them all."""

    name, is_separate, defines_all_combinations = "independent", True, False
    formula = "sigma_z^2 K_phi_z(x, x') within a level combination z, and 0 between two"

    @classmethod
    def term_columns(cls, schema: Schema) -> list[list[int]]:
        return []

    @classmethod
    def trend_columns(cls, schema: Schema) -> list[int]:
        return list(range(len(schema.factors)))

    def on(self, cells: Cells) -> Structure:
        alone = [self.alone(str(label)).components[0] for label in cells.labels]
        numbered = [SeparateProcess(**vars(process), cell=k) for k, process in enumerate(alone)]
        return Independent(tuple(numbered if len(alone) > 1 else alone))

    def alone(self, name: str) -> Structure:
        """The structure of one process."""
        return Structure((replace(self.components[0], name=name),))


@dataclass(frozen=True)
class Adaptive(Structure):
    """General components of warped inputs, each with a variance that the data can switch off."""

    warp_prior: Distribution

    name, is_sum, has_idle_components, can_hold_variances, kernels_per_input = "adaptive", True, True, False, 1
    pools_levels, warps_inputs = True, True
    formula = "sigma^2 times a sum of components of the warped inputs, in the symbols of docs/adaptive.md"
    on_correlations = " Even so, one level may lie far above another: the main effects show that."

    def fragment(self, domain: Domain, guess: Guess) -> Fragment:
        ratios = dict.fromkeys(ratio for each in self.components for ratio in each.ratios(domain))
        responses = [between(k) for k in range(len(domain.factors), len(domain.terms))]
        division = Fragment(
            transformed=f"real total = {' + '.join(ratios)};", covariance=f"R = {times(['R / total', *responses])};"
        )
        plain = replace(domain, priors=replace(domain.priors, length_scale=None))  # which `stretch` takes
        before = [each.fragment(plain, guess) for each in self.components if not each.follows_total]
        after = [each.fragment(plain, guess) for each in self.components if each.follows_total]
        return sum([*before, division, *after, stretch(self.components, domain)], self.separation(domain))

    def separation(self, domain: Domain) -> Fragment:
        if not domain.inputs:
            return Fragment()
        warp = Fragment(
            parameters={"vector[n_inputs] warp; // omega_i": np.full(len(domain.inputs), 0.01)},
            priors=f"warp ~ {self.warp_prior};",
            labels={"warp": [f"the warp of {name!r}" for name in domain.inputs]},
        )
        stretched = domain.separation.stretched("stretch") * bool(domain.length_scale_priors())
        return warp + domain.separation.fragment("warped(x, warp)", is_data=False) + Fragment(covariance=stretched)

    def draws(self, domain: Domain, output: Output) -> dict[str, Floats]:
        draws = super().draws(domain, output) | {"warp": columns(output, "warp")}
        return draws | {name: x * output.get("stretch", 1) for name, x in draws.items() if name.startswith("roughness")}

    def warped(self, x: Floats, draw: Draws, reach: Floats) -> Floats:
        """Past its reach, a warp goes on straight."""
        warp, near = _warp(draw), np.minimum(np.maximum(x, reach[0]), reach[1])
        grown = np.expm1(warp * near)
        return (grown + warp * (1 + grown) * (x - near)) / np.expm1(warp)

    def warp_slopes(self, x: Floats, draw: Draws, reach: Floats) -> Floats:
        warp = _warp(draw)
        return warp / np.expm1(warp) * np.exp(warp * np.clip(x, *reach))

    def parameters(self, domain: Domain, draws: Draws) -> dict[str, xr.DataArray]:
        return {"warp": labelled(draws["warp"], input=domain.inputs)} | super().parameters(domain, draws)

    def remedy(self, *, may_sample: bool) -> str:
        if may_sample:
            return "Try the full posterior, with sample(), or a rougher kernel such as 'matern32'."
        return "Add runs, or try a rougher kernel such as 'matern32'."


def _warp(draw: Draws) -> Floats:
    return draw["warp"] + 2e-8 * (np.abs(draw["warp"]) < 1e-8)  # as in Stan, to avoid 0 / 0


STRUCTURES = {kind.name: kind for kind in (Structure, Joint, Additive, Independent, Adaptive)}
