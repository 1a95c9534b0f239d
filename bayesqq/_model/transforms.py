"""Transforms take the response to the scale on which the process is Gaussian, and hold it within its limits.

To add one, write its class here, list it in `TRANSFORMS`, and write it and its slope in stan/functions/transforms.stan.
"""

from collections.abc import Callable
from dataclasses import astuple, dataclass, fields, replace
from functools import cached_property
from typing import ClassVar

import numpy as np
from scipy.special import boxcox, inv_boxcox, logit

from bayesqq._plain import Plain
from bayesqq._stan import Fragment
from bayesqq._table import Runs
from bayesqq._types import Floats, Ints

_REACH = 10.0  # times the largest response, and under the smallest, beyond which a power is not trusted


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
    def measured(cls, runs: Runs, limits: Floats, cell: Ints, alike: Ints) -> "Transform":
        """`cell` is each run's cell of the trend. A cell's shape makes the groups `alike` most nearly normal."""
        by_cell = []
        for k in range(cell.max() + 1):
            y, group = runs.y[cell == k], alike[cell == k]
            origin, unit = cls._origin_and_unit(y)
            ends, own = (np.array([y.min(), y.max()]) - origin) / unit, limits[runs.response[cell == k][0]]
            trials = [cls(*np.array([*own, shape, origin, unit, *ends])) for shape in cls.shapes]
            by_cell.append(astuple(trials[np.argmax([trial._normality(y, group) for trial in trials])]))
        return cls(*np.transpose(by_cell))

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
        """A response at which `response` bends sharply, apart from the limits."""
        return self.lower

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

    def _forward(self, v: Floats) -> Floats:
        return v + 0 * self.shape

    def _inverse(self, h: Floats) -> Floats:
        return h

    def _log_slope(self, v: Floats) -> Floats:
        return np.zeros(np.broadcast(v, self.shape).shape)


class Power(Transform):
    """Box and Cox's transform. Far above the runs it goes on straight, and far below them as a logarithm, so that
    every prediction is positive and has a moderate mean.
    """

    name, shapes, function = "power", np.linspace(0, 1.5, 16), "box_cox"

    def fragment(self) -> Fragment:
        return Fragment(
            parameters={"vector[n_transforms] raw_transform; // logit(lambda / 2)": logit((self.shape + 1) / 4)},
            transformed="vector[n_transforms] transform_power = 2 * inv_logit(raw_transform);",
            priors="raw_transform ~ logit_beta(1, 1);",
            labels={"raw_transform": ["the power of the transform"] * len(self.shape)},
        )

    def in_words(self, shape: float) -> str:
        near = {0.0: "the logarithm", 0.5: "the square root", 1.0: "none", 2.0: "the square"}
        return f"a power of {shape:.2f}, nearest to {near[min(near, key=lambda power: abs(power - shape))]}"

    @staticmethod
    def _origin_and_unit(y: Floats) -> tuple[float, float]:
        return 0.0, np.exp(np.log(y).mean())

    def _forward(self, v: Floats) -> Floats:
        near = self._near(v)
        with np.errstate(divide="ignore"):
            excess = np.where(v < near, np.log(np.maximum(v / near, 0)), v / near - 1)
        return boxcox(near, self.shape) + near**self.shape * excess

    def _inverse(self, h: Floats) -> Floats:
        within = np.clip(h, *self._reach)
        near = self._near(np.nan_to_num(inv_boxcox(within, self.shape)))
        if (within == h).all():
            return near
        excess = (h - within) / near**self.shape
        return near * (np.exp(np.minimum(excess, 0)) + np.maximum(excess, 0))

    def _log_slope(self, v: Floats) -> Floats:
        near = self._near(v)
        return self.shape * np.log(near) - np.log(np.clip(v, 1e-300, near))

    @property
    def kink(self) -> Floats:
        return self.unit * self.least / _REACH

    @cached_property
    def _reach(self) -> tuple[Floats, Floats]:
        return boxcox(self.least / _REACH, self.shape), boxcox(self.most * _REACH, self.shape)

    def _near(self, v: Floats) -> Floats:
        return np.clip(v, self.least / _REACH, self.most * _REACH)


class Log(Power):
    name, shapes, function = "log", np.zeros(1), ""

    @staticmethod
    def _origin_and_unit(y: Floats) -> tuple[float, float]:
        return 0.0, 1.0


class Skew(Transform):
    """Jones and Pewsey's sinh-arcsinh transform. Both its tails are straight."""

    name, shapes, function = "skew", np.linspace(-1, 1, 21), "sinh_arcsinh"

    def fragment(self) -> Fragment:
        return Fragment(
            parameters={"vector[n_transforms] transform_skew; // gamma": self.shape / 2},
            priors="transform_skew ~ normal(0, 0.5);",
            labels={"transform_skew": ["the skew of the transform"] * len(self.shape)},
        )

    def in_words(self, shape: float) -> str:
        tail = "close to none" if abs(shape) < 0.1 else f"for a long {'upper' if shape > 0 else 'lower'} tail"
        return f"a skew of {shape:.2f}, {tail}"

    @staticmethod
    def _origin_and_unit(y: Floats) -> tuple[float, float]:
        return float(y.mean()), float(y.std()) or 1.0

    def _forward(self, v: Floats) -> Floats:
        return np.sinh(np.arcsinh(v) - self.shape)

    def _inverse(self, h: Floats) -> Floats:
        return np.sinh(np.arcsinh(h) + self.shape)

    def _log_slope(self, v: Floats) -> Floats:
        return np.log(np.cosh(np.arcsinh(v) - self.shape) / np.hypot(1, v))


TRANSFORMS = {kind.name: kind for kind in (Transform, Log, Power, Skew)}
