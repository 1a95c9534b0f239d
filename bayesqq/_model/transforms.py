"""Transforms take the response to the scale on which the process is Gaussian, and hold it within its limits.

To add one, write its class here, list it in `_KINDS`, and write it and its slope in stan/functions/transforms.stan.
"""

from collections.abc import Callable, Sequence
from dataclasses import astuple, dataclass, fields, replace
from functools import cached_property
from typing import ClassVar

import numpy as np
from scipy.special import logit

from bayesqq._plain import Plain
from bayesqq._stan import Fragment
from bayesqq._table import Runs
from bayesqq._types import Floats, Ints

_CERTAIN = 30.0  # log odds
_ABOVE = 10.0  # times the largest response, beyond which a power is not trusted


@dataclass(frozen=True)
class Transform(Plain):
    """No transform. The arrays broadcast together, and at first have an entry for each of the trend's cells."""

    lower: Floats
    upper: Floats
    shape: Floats  # the transform's parameter
    origin: Floats
    unit: Floats
    least: Floats  # of the runs, in units
    most: Floats

    name: ClassVar[str] = "none"
    shapes: ClassVar[Floats] = np.zeros(1)  # to choose the first among
    function: ClassVar[str] = ""  # in Stan, if it has a shape to learn

    @classmethod
    def measured(cls, y: Floats, limits: Floats, alike: Ints) -> "Transform":
        """For one cell, with the shape that makes the groups `alike` of its responses most nearly normal."""
        origin, unit = cls._origin_and_unit(y)
        ends = (np.array([y.min(), y.max()]) - origin) / unit
        trials = [cls(*np.array([*limits, shape, origin, unit, *ends])) for shape in cls.shapes]
        return max(trials, key=lambda trial: trial._normality(y, alike))

    def parts(self) -> list[tuple[Ints, "Transform"]]:
        """Each kind of transform that has a shape, with the cells that it has."""
        return [(np.arange(len(self.shape)), self)] if self.function else []

    def names(self) -> list[str]:
        """Of the kind in each cell."""
        return [self.name] * len(self.shape)

    def fragment(self) -> Fragment:
        """It defines `transform_NAME`, the shape in each cell, which starts near this one's."""
        raise NotImplementedError

    def in_words(self, shape: float) -> str:
        return self.name

    def of_runs(self, runs: Runs, cell: Ints) -> tuple[Floats, Floats]:
        """The runs' responses under its first shape, and its slope at each."""
        own = self.at(cell, self.shape)
        return own.latent(runs.y), np.exp(own.log_slope(runs.y))

    def latent(self, y: Floats) -> Floats:
        return self.origin + self.unit * self._forward((y - self.origin) / self.unit)

    def response(self, latent: Floats) -> Floats:
        """The inverse of `latent`, held within the limits."""
        return np.clip(self.unlimited(latent), self.lower, self.upper)

    def unlimited(self, latent: Floats) -> Floats:
        return self.origin + self.unit * self._inverse((latent - self.origin) / self.unit)

    def log_slope(self, y: Floats) -> Floats:
        return self._log_slope((y - self.origin) / self.unit)

    @property
    def is_plain(self) -> bool:
        return self.name == "none" and bool(np.isinf(self.lower).all() and np.isinf(self.upper).all())

    @property
    def kink(self) -> Floats:
        """A response below which the transform is straight."""
        return self.origin + self.unit * self._kink(self.least)

    def at(self, cell: Ints, shape: Floats) -> "Transform":
        """For points in these cells, on the last axis. `shape` is one draw's, or many draws', by cell."""
        transform = self.mapped(lambda values: values[cell])
        return replace(transform, shape=shape[..., cell]) if shape.shape[-1] else transform

    def mapped(self, function: Callable[[Floats], Floats]) -> "Transform":
        return type(self)(*(function(getattr(self, field.name)) for field in fields(self)))

    @staticmethod
    def _origin_and_unit(y: Floats) -> tuple[float, float]:
        return 0.0, 1.0

    def _normality(self, y: Floats, group: Ints) -> float:
        """Box and Cox's profile likelihood, with a mean for each group."""
        z = self.latent(y)
        residual = z - (np.bincount(group, z) / np.bincount(group).clip(1))[group]
        return float(self.log_slope(y).sum() - 0.5 * len(y) * np.log(residual @ residual + 1e-300))

    def _kink(self, v: Floats) -> Floats:
        return 0 * v - np.inf

    def _forward(self, v: Floats) -> Floats:
        return v + 0 * self.shape

    def _inverse(self, h: Floats) -> Floats:
        return h

    def _log_slope(self, v: Floats) -> Floats:
        return np.zeros(np.broadcast(v, self.shape).shape)


class Power(Transform):
    """Box and Cox's transform. Far above the runs it goes on straight, so that a prediction has a moderate mean. It
    does so below them too, since positive runs are no proof that the response is positive everywhere.
    """

    name, shapes, function = "power", np.linspace(0, 1.5, 16), "box_cox"
    below: ClassVar[float] = 0.5  # times the smallest response

    def fragment(self) -> Fragment:
        return Fragment(
            data={"int n_powers;": len(self.shape)},
            parameters={"vector[n_powers] raw_transform; // logit(lambda / 2)": logit((self.shape + 1) / 4)},
            transformed="vector[n_powers] transform_power = 2 * inv_logit(raw_transform);",
            priors="raw_transform ~ logit_beta(1, 1);",
            labels={"raw_transform": ["the power of the transform"] * len(self.shape)},
        )

    def in_words(self, shape: float) -> str:
        near = {0.0: "the logarithm", 0.5: "the square root", 1.0: "none", 2.0: "the square"}
        return f"a power of {shape:.2f}, nearest to {near[min(near, key=lambda power: abs(power - shape))]}"

    @staticmethod
    def _origin_and_unit(y: Floats) -> tuple[float, float]:
        return 0.0, np.exp(np.log(y).mean())

    def _kink(self, v: Floats) -> Floats:
        return np.maximum(self.below * v, 1e-300)

    def _forward(self, v: Floats) -> Floats:
        near = self._near(v)
        with np.errstate(over="ignore"):
            return self._box_cox(near) + np.exp(self.shape * np.log(near)) * (v / near - 1)

    def _inverse(self, h: Floats) -> Floats:
        within = np.clip(h, *self._reach)
        with np.errstate(divide="ignore"):
            log = np.clip(np.log1p(np.maximum(self._power * within, -1)) / self._power, *self._log_reach)
        return np.exp(log) + (h - within) * np.where(h < within, *self._end_slopes)

    def _log_slope(self, v: Floats) -> Floats:
        return (self.shape - 1) * np.log(self._near(v))

    def _box_cox(self, v: Floats) -> Floats:
        return np.expm1(self._power * np.log(v)) / self._power

    @cached_property
    def _power(self) -> Floats:
        """Never zero, where the formulas would be 0 / 0."""
        return self.shape + 1e-30

    @cached_property
    def _reach(self) -> list[Floats]:
        return [self._box_cox(end) for end in (self._kink(self.least), self.most * _ABOVE)]

    @cached_property
    def _log_reach(self) -> list[Floats]:
        return [np.log(end) for end in (self._kink(self.least), self.most * _ABOVE)]

    @cached_property
    def _end_slopes(self) -> list[Floats]:
        """Of the inverse."""
        return [np.exp((1 - self.shape) * end) for end in self._log_reach]

    def _near(self, v: Floats) -> Floats:
        return np.clip(v, self._kink(self.least), self.most * _ABOVE)


class Log(Power):
    """The one transform that keeps a response positive."""

    name, shapes, function, below = "log", np.zeros(1), "", 0.0

    @staticmethod
    def _origin_and_unit(y: Floats) -> tuple[float, float]:
        return 0.0, 1.0


class Skew(Transform):
    """Jones and Pewsey's sinh-arcsinh transform. Both its tails are straight."""

    name, shapes, function = "skew", np.linspace(-1, 1, 21), "sinh_arcsinh"

    def fragment(self) -> Fragment:
        return Fragment(
            data={"int n_skews;": len(self.shape)},
            parameters={"vector[n_skews] transform_skew; // gamma": self.shape / 2},
            priors="transform_skew ~ normal(0, 0.5);",
            labels={"transform_skew": ["the skew of the transform"] * len(self.shape)},
        )

    def in_words(self, shape: float) -> str:
        tail = "close to none" if abs(shape) < 0.1 else f"for a long {'upper' if shape > 0 else 'lower'} tail"
        return f"a skew of {shape:z.2f}, {tail}"

    @staticmethod
    def _origin_and_unit(y: Floats) -> tuple[float, float]:
        return float(y.mean()), float(y.std()) or 1.0

    def _forward(self, v: Floats) -> Floats:
        return np.sinh(np.arcsinh(v) - self.shape)

    def _inverse(self, h: Floats) -> Floats:
        return np.sinh(np.arcsinh(h) + self.shape)

    def _log_slope(self, v: Floats) -> Floats:
        return np.log(np.cosh(np.arcsinh(v) - self.shape) / np.hypot(1, v))


class Chance(Transform):
    """For a response of true and false. The process is fitted to 1 and 0 as they are, and the chance is then the
    logistic function of `shape + unit * process`. Those two are calibrated after the fit.
    """

    name = "chance"

    def of_runs(self, runs: Runs, cell: Ints) -> tuple[Floats, Floats]:
        return runs.y, np.ones(len(cell))

    def latent(self, y: Floats) -> Floats:
        y = np.clip(y, 1e-300, 1 - 1e-16)
        return (np.log(y / (1 - y)) - self.shape) / self.unit

    def unlimited(self, latent: Floats) -> Floats:
        return 1 / (1 + np.exp(-np.clip(self.shape + self.unit * latent, -_CERTAIN, _CERTAIN)))

    def log_slope(self, y: Floats) -> Floats:
        return -np.log(np.maximum(y * (1 - y), 1e-300) * self.unit)

    @classmethod
    def measured(cls, y: Floats, limits: Floats, alike: Ints) -> Transform:
        """Until it is calibrated, it has the slope of the identity at even odds."""
        return cls(*np.array([-np.inf, np.inf, -2, 0, 4, 0, 1]))


_KINDS = (Transform, Log, Power, Skew, Chance)  # saved fits hold places in it
TRANSFORMS = {kind.name: kind for kind in _KINDS}


@dataclass(frozen=True)
class Several(Transform):
    """For responses whose transforms differ in kind. Each entry is passed on to its own."""

    kind: Ints  # its place in _KINDS

    name = "several"

    def parts(self) -> list[tuple[Ints, Transform]]:
        cells = {k: np.flatnonzero(self.kind == k) for k in np.unique(self.kind) if _KINDS[k].function}
        return [(own, self._of_kind(k, own, self.kind.shape)) for k, own in cells.items()]

    def names(self) -> list[str]:
        return [_KINDS[k].name for k in self.kind]

    def _kink(self, v: Floats) -> Floats:
        return self._each("_kink", v)

    def _forward(self, v: Floats) -> Floats:
        return self._each("_forward", v)

    def _inverse(self, h: Floats) -> Floats:
        return self._each("_inverse", h)

    def _log_slope(self, v: Floats) -> Floats:
        return self._each("_log_slope", v)

    def _each(self, method: str, values: Floats) -> Floats:
        values = np.broadcast_arrays(values, self.shape)[0]
        answers = np.empty(values.shape)
        for k in np.unique(self.kind):
            own = np.broadcast_to(self.kind == k, values.shape)
            answers[own] = getattr(self._of_kind(k, own, values.shape), method)(values[own])
        return answers

    def _of_kind(self, k: int, own: np.ndarray, size: tuple[int, ...]) -> Transform:
        return _KINDS[k](*(np.broadcast_to(getattr(self, each.name), size)[own] for each in fields(Transform)))


def measure_transform(names: Sequence[str], runs: Runs, limits: Floats, cell: Ints, alike: Ints) -> Transform:
    """`names` and `limits` are by response. `cell` is each run's cell of the trend, and `alike` its group."""
    by_cell = []
    for own in (cell == k for k in range(cell.max() + 1)):
        response = runs.response[own][0]
        by_cell.append(TRANSFORMS[names[response]].measured(runs.y[own], limits[response], alike[own]))
    arrays, kinds = np.transpose([astuple(each) for each in by_cell]), [_KINDS.index(type(each)) for each in by_cell]
    return type(by_cell[0])(*arrays) if len(set(kinds)) == 1 else Several(*[*arrays, np.array(kinds)])
