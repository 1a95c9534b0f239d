"""What every component of a covariance answers."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import ClassVar

import numpy as np
import xarray as xr

from bayesqq._model.distributions import Distribution
from bayesqq._model.domain import Domain, Guess, between
from bayesqq._model.draws import Draws
from bayesqq._model.levels import Term
from bayesqq._plain import Plain
from bayesqq._stan import Fragment
from bayesqq._types import Floats

Output = Mapping[str, Floats]  # Stan's, as (draw, entry)


@dataclass(frozen=True)
class Piece:
    """One product of a variance, a kernel in some of the inputs, and level correlations. A component is a sum."""

    variance: float
    inputs: tuple[int, ...]
    roughness: Floats  # of those inputs
    power: float
    matrices: dict[int, Floats]  # by term
    cell: int | None = None  # of the trend: the only one where it applies, if it does not apply in all


@dataclass(frozen=True)
class Component(Plain):
    """Unless it says otherwise, it is a variance, times the kernel, times the level correlations of its `terms`."""

    name: str
    terms: tuple[int, ...]
    follows_total: ClassVar[bool] = False  # whether it joins `R` after the division by `total`
    has_own_scale: ClassVar[bool] = False  # whether its variance is in the response's units, and no ratio

    @property
    def suffix(self) -> str:
        """Of its parameters' names, in Stan and in the draws."""
        return ""

    def fragment(self, domain: Domain, guess: Guess) -> Fragment:
        """Its parameters, with their priors and starts, and the line that adds it to `R`."""
        raise NotImplementedError

    def ratios(self, domain: Domain) -> list[str]:
        """In the adaptive structure, what it adds to `total`, the variance by which `R` is then divided."""
        return []

    def slopes(self) -> tuple[str, str] | None:
        """For the effective roughness: its variance that moves with the inputs, and that times each roughness.

        Both are Stan expressions, on the scale of `ratios`. `slopes_in` gives the same from the draws.
        """
        return None

    def slopes_in(self, draws: Draws) -> tuple[Floats, Floats]:
        return self.variance(draws), self.variance(draws)[:, None] * self.roughness(draws)

    def ridge(self, domain: Domain) -> Fragment:
        """What it adds to `ridge`, where its variance differs from point to point."""
        return Fragment()

    def draws(self, domain: Domain, output: Output) -> dict[str, Floats]:
        """Its parameters by name, with its variance as a share of the process's."""
        roughness = columns(output, f"roughness{self.suffix}")
        return {f"variance{self.suffix}": self.share(output), f"roughness{self.suffix}": roughness}

    def share(self, output: Output) -> Floats:
        raise NotImplementedError

    def variance(self, draws: Draws) -> Floats:
        return draws[f"variance{self.suffix}"]

    def roughness(self, draws: Draws) -> Floats:
        return draws[f"roughness{self.suffix}"]

    def power(self, domain: Domain, draws: Draws) -> Floats | float:
        return domain.kernel.power or draws.arrays.get("power", 2.0)  # with no inputs there is none to estimate

    def pieces(self, domain: Domain, draw: Draws) -> list[Piece]:
        """Its covariance in NumPy, under one draw."""
        return [self.piece(domain, draw)]

    def piece(self, domain: Domain, draw: Draws, matrices: Mapping[int, Floats] | None = None) -> Piece:
        """The usual one, times the further `matrices` of some terms."""
        roughness, own = self.roughness(draw), {k: draw.correlation(k) for k in self.terms}
        inputs, power = tuple(range(len(roughness))), float(self.power(domain, draw))
        return Piece(float(self.variance(draw)), inputs, roughness, power, {**own, **(matrices or {})})

    def applies_to(self, response: int) -> bool:
        return True

    def parameters(self, domain: Domain, draws: Draws) -> dict[str, xr.DataArray]:
        """What a user sees of it, beside its variance and its roughness."""
        return {}

    def for_few_runs(self) -> "Component":
        """The component for a pilot fit, whose parameters are some of this one's."""
        return self


def columns(output: Output, name: str) -> Floats:
    """A vector that the program lacks, for want of inputs or factors, has none."""
    return output.get(name, next(iter(output.values()))[:, :0])


def variance_ratios(name: str, size: str, symbol: str, subjects: list[str], prior: Distribution) -> Fragment:
    """It defines the vector `name`, of variances as ratios to the product's."""
    return Fragment(
        parameters={f"vector[{size}] log_{name}; // log {symbol}": np.full(len(subjects), -1.0)},
        transformed=f"vector[{size}] {name} = exp(log_{name});",
        priors=f"log_{name} ~ {prior};",
        labels={f"log_{name}": [f"the share of variance in {subject}" for subject in subjects]},
    )


def level_pairs(terms: Sequence[int]) -> tuple[list[str], Fragment]:
    """The names of some terms' correlations for each pair of points, and the lines that define them."""
    lines = tuple(f"vector[n_pairs] levels_{k + 1} = {between(k)};" for k in terms)
    return [f"levels_{k + 1}" for k in terms], Fragment(covariance=lines)


def same_level(domain: Domain) -> Fragment:
    """It defines `same`: for each pair of points and each factor, 1 if they have the same level."""
    lines = [
        f"same[ : , {k}] = between(identity_matrix(n_levels_{k}), pairs_{k});"
        for k in range(1, len(domain.factors) + 1)
    ]
    return Fragment(data={"int n_factors;": len(lines)}, prepared=("matrix[n_pairs, n_factors] same; // level", *lines))


def exchangeable(term: Term, correlation: float) -> Floats:
    return correlation + (1 - correlation) * np.eye(len(term.cells))
