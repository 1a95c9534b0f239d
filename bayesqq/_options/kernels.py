"""Correlation functions of the quantitative inputs.

Each is a function of one distance, the sum over inputs of roughness * |difference|^power.
stan/functions/kernels.stan holds the same formulas for fitting.
"""

from dataclasses import dataclass

import numpy as np
from scipy.spatial.distance import cdist

from bayesqq import _checks as checks
from bayesqq._errors import InputError
from bayesqq._types import Floats

_SPREADS = np.array([1.0, 1.0, 1.7, 3.0])


@dataclass(frozen=True)
class PowerExponential:
    """The kernel exp(-sum of roughness * |difference|^p), for p in (0, 2]. With no `p`, it is estimated."""

    p: float | None = None

    def __post_init__(self) -> None:
        if self.p is not None and checks.number("The power of PowerExponential", self.p, above=0) > 2:
            raise InputError(f"PowerExponential({self.p}) is not a valid kernel. Use a power of at most 2.")


@dataclass(frozen=True)
class Kernel:
    name: str
    family: int  # its number in Stan
    power: float | None  # None is estimated

    def correlation(self, a: Floats, b: Floats, roughness: Floats, power: float) -> Floats:
        """The correlations between the rows of `a` and the rows of `b`."""
        distance = _distance(a, b, roughness, power)
        if self.family == 1:
            return np.exp(np.negative(distance, out=distance), out=distance)
        r = np.sqrt((2 * self.family - 1) * distance)
        return (1 + r if self.family == 2 else 1 + r + r * r / 3) * np.exp(-r)

    def frequencies(
        self, count: int, roughness: Floats, power: float, rng: np.random.Generator
    ) -> tuple[Floats, Floats]:
        """Frequencies w, and weights, such that the mean of weight * cos(w . difference) is the correlation.

        What exact runs leave uncertain lies far out in a smooth kernel's spectrum, so that part is oversampled.
        """
        shape = count, len(roughness)
        if power < 2:
            from scipy.stats import levy_stable

            return roughness ** (1 / power) * levy_stable.rvs(power, 0, size=shape, random_state=rng), np.ones(count)
        normal = np.resize(_SPREADS, count)[:, None] * rng.standard_normal(shape)
        squares = (normal**2).sum(axis=1, keepdims=True)
        log_ratios = 0.5 * squares * (1 - _SPREADS**-2) - len(roughness) * np.log(_SPREADS)
        dof = 2 * self.family - 1
        scale = 2.0 if self.family == 1 else dof / rng.chisquare(dof, (count, 1))
        return np.sqrt(scale * roughness) * normal, 1 / np.exp(log_ratios.clip(max=500)).mean(axis=1)


KERNELS = {
    kernel.name: kernel
    for kernel in (
        Kernel("gaussian", 1, 2.0),
        Kernel("matern52", 3, 2.0),
        Kernel("matern32", 2, 2.0),
        Kernel("exponential", 1, 1.0),
        Kernel("power_exponential", 1, None),
    )
}


def resolve_kernel(kernel: str | PowerExponential) -> Kernel:
    if not isinstance(kernel, PowerExponential):
        return KERNELS[checks.choice("kernel", kernel, KERNELS, also="qq.PowerExponential(p)")]
    if kernel.p is None:
        return KERNELS["power_exponential"]
    return Kernel(f"power exponential, p = {kernel.p:g}", 1, float(kernel.p))


def _distance(a: Floats, b: Floats, roughness: Floats, power: float) -> Floats:
    if power == 2 and len(roughness):
        return cdist(a * np.sqrt(roughness), b * np.sqrt(roughness), "sqeuclidean")
    total = np.zeros((len(a), len(b)))
    for k, weight in enumerate(roughness):
        total += weight * np.abs(a[:, k, None] - b[:, k]) ** power
    return total
