"""The default priors, as densities of unconstrained parameters. Each prints as Stan."""

import re
from dataclasses import dataclass
from typing import ClassVar

from bayesqq import _checks as checks
from bayesqq._plain import Plain


@dataclass(frozen=True)
class Distribution(Plain):
    stan: ClassVar[str]

    def __post_init__(self) -> None:
        for name, value in vars(self).items():  # a saved file must not put text into a program
            checks.number(f"A prior's {name}", value)

    def __str__(self) -> str:
        text = self.stan.format(**{name: float(value) for name, value in vars(self).items()})
        return re.sub(r"\.0(?=[,)])", "", text)  # which only a dividend needs


@dataclass(frozen=True)
class Normal(Distribution):
    mu: float
    sigma: float
    stan = "normal({mu}, {sigma})"


@dataclass(frozen=True)
class StudentT(Distribution):
    dof: float
    mu: float
    sigma: float
    stan = "student_t({dof}, {mu}, {sigma})"


@dataclass(frozen=True)
class LogitBeta(Distribution):
    a: float
    b: float
    stan = "logit_beta({a}, {b})"


@dataclass(frozen=True)
class StudentTRoughness(Distribution):
    """Of a log roughness. The inputs share the median `total` between them."""

    dof: float
    total: float
    sigma: float
    stan = "student_t({dof}, log({total} / n_inputs), {sigma})"


@dataclass(frozen=True)
class BetaPrimeRoughness(Distribution):
    """Of a log roughness. The inputs share the scale `total` between them."""

    shape: float
    total: float
    stan = "log_beta_prime({shape}, {total} / n_inputs)"
