"""The priors that a user can give. docs/priors.md gives the defaults and their reasons."""

from collections.abc import Mapping
from dataclasses import KW_ONLY, dataclass
from typing import Any

from bayesqq import _checks as checks
from bayesqq._errors import InputError
from bayesqq._plain import Plain


@dataclass(frozen=True)
class LogNormal(Plain):
    """A positive quantity whose logarithm is normal, for a length scale, a roughness or the noise.

    Args:
        mu: the logarithm's mean.
        sigma: the logarithm's standard deviation.
    """

    mu: float
    sigma: float

    def __post_init__(self) -> None:
        checks.number("LogNormal's mu", self.mu)
        checks.number("LogNormal's sigma", self.sigma, above=0)


@dataclass(frozen=True)
class Gamma(Plain):
    """A density proportional to x^(shape - 1) exp(-rate x), for a roughness.

    Args:
        shape: a positive number. A greater one makes the prior firmer.
        rate: a positive number. The mean is shape / rate.
    """

    shape: float
    rate: float

    def __post_init__(self) -> None:
        checks.number("Gamma's shape", self.shape, above=0)
        checks.number("Gamma's rate", self.rate, above=0)


@dataclass(frozen=True)
class InverseGamma(Plain):
    """A density proportional to x^(-shape - 1) exp(-scale / x), for the process's variance.

    Args:
        shape: a positive number. A greater one makes the prior firmer.
        scale: in the response's squared units. The mode is scale / (shape + 1).
    """

    shape: float
    scale: float

    def __post_init__(self) -> None:
        checks.number("InverseGamma's shape", self.shape, above=0)
        checks.number("InverseGamma's scale", self.scale, above=0)


@dataclass(frozen=True)
class ConjugateNormal(Plain):
    """Independent normal priors on the trend's coefficients.

    Args:
        mean: one number for every term of the trend, or a mapping from terms to numbers (0 for the rest).
        ratio: each coefficient's variance, over the process's variance.
    """

    mean: float | Mapping[str, float]
    ratio: float

    def __post_init__(self) -> None:
        for value in self.mean.values() if isinstance(self.mean, Mapping) else [self.mean]:
            checks.number("ConjugateNormal's mean", value)
        checks.number("ConjugateNormal's ratio", self.ratio, above=0)


@dataclass(frozen=True)
class LKJ(Plain):
    """A density on correlation matrices proportional to det^(eta - 1).

    Args:
        eta: 1 is uniform over the matrices, and a greater one draws the correlations toward zero.
    """

    eta: float = 1.0

    def __post_init__(self) -> None:
        checks.number("LKJ's eta", self.eta, above=0)


@dataclass(frozen=True)
class Priors(Plain):
    """The priors of a model. Whatever is left as None keeps its default, which scales to the data.

    Args:
        length_scale: as `to_arviz(brief=True)` reports it, in an input's units; one for all, or a mapping by input.
            It governs every component.
        noise_sd: of one run's estimated noise, in the response's units; one for all, or a mapping by response.
        roughness: for inputs scaled to run from 0 to 1; one for all, or a mapping by input. It does not reach the
            adaptive structure's main effects.
        variance: of the process, in the response's squared units.
        beta: on the trend's coefficients, in the user's units.
        noise: on the ratio of an estimated noise variance to the process's variance.
        correlation: on unrestricted level correlations; one for all, or a mapping by factor.

    Examples:
        >>> import bayesqq as qq
        >>> priors = qq.Priors(roughness=qq.Gamma(2, 0.1), correlation=qq.LKJ(2))
        >>> qq.examples.qian().model(priors=priors).map(seed=1).converged
        True
    """

    _: KW_ONLY
    length_scale: LogNormal | Mapping[str, LogNormal] | None = None
    noise_sd: LogNormal | Mapping[str, LogNormal] | None = None
    roughness: LogNormal | Gamma | Mapping[str, LogNormal | Gamma] | None = None
    variance: InverseGamma | None = None
    beta: ConjugateNormal | None = None
    noise: LogNormal | None = None
    correlation: LKJ | Mapping[str, LKJ] | None = None

    def __post_init__(self) -> None:
        _require("length_scale", self.length_scale, LogNormal, by_name=True)
        _require("noise_sd", self.noise_sd, LogNormal, by_name=True)
        _require("roughness", self.roughness, LogNormal, Gamma, by_name=True)
        _require("variance", self.variance, InverseGamma)
        _require("beta", self.beta, ConjugateNormal)
        _require("noise", self.noise, LogNormal)
        _require("correlation", self.correlation, LKJ, by_name=True)
        if self.noise and self.noise_sd:
            raise InputError("Priors has both `noise` and `noise_sd`, which say the same thing. Keep `noise_sd`.")


def by_name(option: str, value: Any, names: list[str], default: Any) -> list[Any]:
    """One value for each of `names`, from a single value or from a mapping of some of them."""
    if not isinstance(value, Mapping):
        return [default if value is None else value] * len(names)
    given = checks.mapping(option, value, names)
    return [given.get(name, default) for name in names]


def _require(field: str, value: Any, *kinds: type, by_name: bool = False) -> None:
    values = value.values() if by_name and isinstance(value, Mapping) else [value]
    if value is not None and not all(isinstance(item, kinds) for item in values):
        wanted = " or ".join(f"qq.{kind.__name__}(...)" for kind in kinds)
        raise InputError(f"Priors({field}=...) takes {wanted}, not {value!r}.")
