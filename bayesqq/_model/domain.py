"""What a covariance is a function of, and the words in which Stan is told of it."""

from dataclasses import dataclass

import numpy as np

from bayesqq._errors import InputError
from bayesqq._model.kernels import Kernel
from bayesqq._model.levels import Term
from bayesqq._model.priors import Gamma, LogNormal, Priors, by_name
from bayesqq._model.separation import Separation
from bayesqq._table import Schema


@dataclass(frozen=True)
class Guess:
    """Where a search starts: one roughness for every input, one correlation for all levels, and the noise ratio."""

    roughness: float = 1.0
    correlation: float = 0.5
    noise: float = 0.03


@dataclass(frozen=True)
class Domain:
    """With several responses, the last term is theirs."""

    schema: Schema
    terms: tuple[Term, ...]
    separation: Separation
    priors: Priors  # the user's own

    @property
    def kernel(self) -> Kernel:
        return self.separation.kernel

    @property
    def inputs(self) -> list[str]:
        return [column.name for column in self.schema.inputs]

    @property
    def factors(self) -> list[str]:
        """Those that are columns of the user's table."""
        return [factor.name for factor in self.schema.own_factors]

    def roughness_priors(self) -> list[LogNormal | Gamma | None]:
        """The user's, by input, whether on the roughness or on the length scale."""
        priors = by_name("Priors(roughness=...)", self.priors.roughness, self.inputs, None)
        for k, prior in self.length_scale_priors().items():
            if priors[k]:
                raise InputError(f"Priors gives {self.inputs[k]!r} both a `roughness` and a `length_scale`. Keep one.")
            priors[k] = prior
        return priors

    def length_scale_priors(self) -> dict[int, LogNormal]:
        """The user's, by input, as priors on the roughness."""
        given = by_name("Priors(length_scale=...)", self.priors.length_scale, self.inputs, None)
        if (power := self.kernel.power) is None:
            if any(given):
                raise InputError("Priors(length_scale=...) needs a kernel of known power. Give PowerExponential one.")
            return {}
        return {
            k: LogNormal(power * (float(np.log(self.schema.inputs[k].width)) - prior.mu), power * prior.sigma)
            for k, prior in enumerate(given)
            if prior
        }

    def kernel_of(self, roughness: str) -> str:
        """The kernel's Stan expression, or nothing if there are no inputs."""
        return self.separation.kernel_of(roughness) if self.inputs else ""


def between(term: int) -> str:
    return f"between(correlation_{term + 1}, pairs_{term + 1})"


def times(factors: list[str], indent: int = 0) -> str:
    """Their product, on one line, or with an `indent` on a line each."""
    return ("\n" + " " * indent + ".* " if indent else " .* ").join(filter(None, factors)) or "rep_vector(1, n_pairs)"
