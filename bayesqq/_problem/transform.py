"""The link between the response and the scale on which the process is Gaussian: a transform, and limits.

stan/functions/transforms.stan holds the same transforms for fitting.
"""

from collections.abc import Callable
from dataclasses import astuple, dataclass, fields, replace
from functools import cached_property
from typing import Any, ClassVar

import numpy as np
from scipy.special import boxcox, inv_boxcox

from bayesqq import _checks as checks
from bayesqq._encoding import Runs
from bayesqq._errors import InputError
from bayesqq._table import row_name
from bayesqq._types import Floats, Ints

TRANSFORMS = ("auto", "none", "log", "power", "skew")
_REACH = 10.0  # times the largest response, and under the smallest, beyond which a power is not trusted


@dataclass(frozen=True)
class Link:
    """No transform. The arrays broadcast together, and at first have an entry for each of the trend's cells."""

    lower: Floats
    upper: Floats
    shape: Floats  # the transform's parameter
    origin: Floats
    unit: Floats
    least: Floats  # of the runs, in units
    most: Floats

    name: ClassVar[str] = "none"
    shapes: ClassVar[Floats] = np.zeros(1)  # to choose the first among; saved fits depend on them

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

    def at(self, cell: Ints, shape: Floats) -> "Link":
        """For points in these cells, on the last axis. `shape` is one draw's, or many draws', by cell."""
        link = self.mapped(lambda values: values[cell])
        return replace(link, shape=shape[..., cell]) if shape.shape[-1] else link

    def mapped(self, function: Callable[[Floats], Floats]) -> "Link":
        return type(self)(*(function(getattr(self, field.name)) for field in fields(self)))

    def _forward(self, v: Floats) -> Floats:
        return v + 0 * self.shape

    def _inverse(self, h: Floats) -> Floats:
        return h

    def _log_slope(self, v: Floats) -> Floats:
        return np.zeros(np.broadcast(v, self.shape).shape)


class Power(Link):
    """Box and Cox's transform. Far above the runs it goes on straight, and far below them as a logarithm, so that
    every prediction is positive and has a moderate mean.
    """

    name, shapes = "power", np.linspace(0, 1.5, 16)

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
    name, shapes = "log", np.zeros(1)


class Skew(Link):
    """Jones and Pewsey's sinh-arcsinh transform. Both its tails are straight."""

    name, shapes = "skew", np.linspace(-1, 1, 21)

    def _forward(self, v: Floats) -> Floats:
        return np.sinh(np.arcsinh(v) - self.shape)

    def _inverse(self, h: Floats) -> Floats:
        return np.sinh(np.arcsinh(h) + self.shape)

    def _log_slope(self, v: Floats) -> Floats:
        return np.log(np.cosh(np.arcsinh(v) - self.shape) / np.hypot(1, v))


def fit_link(name: str, limits: Any, runs: Runs, cell: Ints, alike: Ints) -> Link:
    """`cell` is each run's cell of the trend. Each cell's shape makes runs in one group `alike` most nearly normal."""
    if name == "log" and (runs.y <= 0).any():
        raise InputError(
            f"{_describe(runs, int(runs.y.argmin()))}, and transform='log' needs a positive response. "
            "Use transform='power', which takes either sign."
        )
    kind = {"none": Link, "log": Log, "power": Power if (runs.y > 0).all() else Skew, "skew": Skew}[name]
    lower, upper = _read_limits(limits, runs)
    links = []
    for k in range(cell.max() + 1):
        y, first = runs.y[cell == k], np.argmax(cell == k)
        origin = y.mean() if kind is Skew else 0.0
        unit = (y.std() or 1.0) if kind is Skew else np.exp(np.log(y).mean()) if kind is Power else 1.0
        ends = (np.array([y.min(), y.max()]) - origin) / unit
        trials = [kind(*np.array([lower[first], upper[first], shape, origin, unit, *ends])) for shape in kind.shapes]
        links.append(max(trials, key=lambda trial: _normality(trial, y, alike[cell == k])))
    return kind(*np.transpose([astuple(link) for link in links]))


def _normality(link: Link, y: Floats, group: Ints) -> float:
    """Box and Cox's profile likelihood, with a mean for each group."""
    z = link.latent(y)
    residual = z - (np.bincount(group, z) / np.bincount(group).clip(1))[group]
    return float(link.log_slope(y).sum() - 0.5 * len(y) * np.log(residual @ residual + 1e-300))


def _read_limits(limits: Any, runs: Runs) -> tuple[Floats, Floats]:
    """The limits of each run's response."""
    names = list(runs.schema.responses)
    given = checks.mapping("limits", limits, names) if hasattr(limits, "items") else dict.fromkeys(names, limits)
    if len(names) > 1 and limits is not None and not hasattr(limits, "items"):
        raise InputError(f"With several responses, give limits by name, such as {{{names[0]!r}: (0, 100)}}.")
    pairs = [checks.open_interval("limits", (None, None) if given.get(name) is None else given[name]) for name in names]
    lower, upper = np.array(pairs)[runs.schema.response_of(runs.points)].T
    if len(beyond := np.flatnonzero((runs.y < lower) | (runs.y > upper))):
        k, others = beyond[0], f", as are {len(beyond) - 1:,} more" if len(beyond) > 1 else ""
        raise InputError(
            f"{_describe(runs, k)}, beyond its limits of {lower[k]:g} and {upper[k]:g}{others}. "
            "Correct the row, or widen `limits`."
        )
    return lower, upper


def _describe(runs: Runs, run: int) -> str:
    name = runs.schema.responses[runs.schema.response_of(runs.points)[run]]
    return f"Column {name!r}, {row_name(runs.table, runs.row[run])}: the response is {runs.y[run]:.10g}"
