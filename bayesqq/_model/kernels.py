"""Correlation functions of the quantitative inputs.

Each is a function of one distance, the sum over inputs of roughness * |difference|^power, which rounding
may leave just below zero.
To add one, write its class here, list it in `KERNELS`, and write its function in stan/functions/kernels.stan.
"""

from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from bayesqq import _checks as checks
from bayesqq._errors import InputError
from bayesqq._plain import Plain
from bayesqq._types import Floats

_SPREADS = np.array([1.0, 1.0, 1.7, 3.0])


@dataclass(frozen=True)
class PowerExponential(Plain):
    """The kernel `exp(-sum of roughness * |difference|^p)`.

    Args:
        p: the power, in (0, 2]. 2 is the Gaussian kernel, and a lower one is rougher. With none, it is estimated.
    """

    p: float | None = None

    def __post_init__(self) -> None:
        if self.p is not None and checks.number("The power of PowerExponential", self.p, above=0) > 2:
            raise InputError(f"PowerExponential({self.p}) is not a valid kernel. Use a power of at most 2.")


@dataclass(frozen=True)
class Kernel(Plain):
    """The power exponential kernel, on which the others vary."""

    name: str
    power: float | None  # None is estimated
    function: ClassVar[str] = "power_exponential"  # in Stan
    spectrum_dof: ClassVar[int | None] = None  # with the power 2, its spectrum is Student's t, or with None normal

    def formula(self, distance: Floats) -> Floats:
        return np.exp(-distance)

    def slope(self, distance: Floats) -> Floats:
        """The formula's derivative."""
        return -np.exp(-distance)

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
        dof = self.spectrum_dof
        scale = 2.0 if dof is None else dof / rng.chisquare(dof, (count, 1))
        return np.sqrt(scale * roughness) * normal, 1 / np.exp(log_ratios.clip(max=500)).mean(axis=1)


class Matern32(Kernel):
    function, spectrum_dof = "matern32", 3

    def formula(self, distance: Floats) -> Floats:
        r = np.sqrt(3 * abs(distance))
        return (1 + r) * np.exp(-r)

    def slope(self, distance: Floats) -> Floats:
        return -1.5 * np.exp(-np.sqrt(3 * abs(distance)))


class Matern52(Kernel):
    function, spectrum_dof = "matern52", 5

    def formula(self, distance: Floats) -> Floats:
        r = np.sqrt(5 * abs(distance))
        return (1 + r + r * r / 3) * np.exp(-r)

    def slope(self, distance: Floats) -> Floats:
        r = np.sqrt(5 * abs(distance))
        return -5 / 6 * (1 + r) * np.exp(-r)


KERNELS = {
    kernel.name: kernel
    for kernel in (
        Kernel("gaussian", 2.0),
        Matern52("matern52", 2.0),
        Matern32("matern32", 2.0),
        Kernel("exponential", 1.0),
        Kernel("power_exponential", None),
    )
}


def resolve_kernel(kernel: str | PowerExponential) -> Kernel:
    if not isinstance(kernel, PowerExponential):
        return KERNELS[checks.choice("kernel", kernel, KERNELS, also="qq.PowerExponential(p)")]
    if kernel.p is None:
        return KERNELS["power_exponential"]
    return Kernel(f"power exponential, p = {kernel.p:g}", float(kernel.p))
