"""A predictive distribution: at each point, a mixture of one normal for each parameter draw."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.optimize.elementwise import find_root
from scipy.special import logsumexp, ndtr, ndtri

from bayesqq import _checks as checks
from bayesqq._types import Floats, Ints

_TINY = 1e-150


@dataclass(frozen=True)
class Mixture:
    """Arrays are (point, draw). Each point's weights sum to one; with none, its draws count equally."""

    means: Floats
    variances: Floats
    weights: Floats | None = None

    @cached_property
    def mean(self) -> Floats:
        return self.means[:, 0] + self._average(self.means - self.means[:, :1])

    @cached_property
    def sd(self) -> Floats:
        return np.sqrt(self._average(self.variances + (self.means - self.mean[:, None]) ** 2))

    def summary(self, level: float) -> dict[str, Floats]:
        tail = (1 - checks.probability("level", level)) / 2
        return {"mean": self.mean, "sd": self.sd, "lower": self.quantile(tail), "upper": self.quantile(1 - tail)}

    def quantile(self, probability: float) -> Floats:
        if self.means.shape[1] == 1 or not len(self.means):
            return self.mean + self.sd * ndtri(probability)
        # Cantelli's inequality brackets a quantile of any distribution.
        bracket = (-1.01 * np.sqrt((1 - probability) / probability), 1.01 * np.sqrt(probability / (1 - probability)))
        root = find_root(
            lambda z, rows: self._standard_cdf(z, rows) - probability,
            bracket,
            args=(np.arange(len(self.means)),),
            tolerances={"xatol": 1e-9},
        )
        return self.mean + self.sd * np.nan_to_num(root.x)

    def cdf(self, y: Floats) -> Floats:
        return self._average(ndtr((y[:, None] - self.means) / self._sds))

    def log_density(self, y: Floats) -> Floats:
        with np.errstate(over="ignore"):
            terms = -0.5 * ((y[:, None] - self.means) / self._sds) ** 2 - np.log(self._sds * np.sqrt(2 * np.pi))
        return logsumexp(terms, axis=1, b=1 / self.means.shape[1] if self.weights is None else self.weights)

    def crps(self, y: Floats) -> Floats:
        """E|X - y| - E|X - X'| / 2, where the second part is the integral of F (1 - F)."""
        error = y[:, None] - self.means
        z = np.clip(error / self._sds, -40, 40)
        distance = error * (2 * ndtr(z) - 1) + self._sds * np.sqrt(2 / np.pi) * np.exp(-0.5 * z * z)
        nodes, step = np.linspace(-4, 4, 65, retstep=True)
        rows, spread = np.arange(len(y)), np.zeros(len(y))
        for node in nodes:
            below = self._standard_cdf(np.full(len(y), np.sinh(node)), rows)
            spread += below * (1 - below) * np.cosh(node) * step
        return self._average(distance) - self.sd * spread

    @cached_property
    def _sds(self) -> Floats:
        return np.maximum(np.sqrt(self.variances), _TINY)

    def _standard_cdf(self, z: Floats, rows: Ints) -> Floats:
        """The probability below mean + z sd, at some of the points."""
        offset = (self.mean[rows, None] - self.means[rows]) + (z * self.sd[rows])[:, None]
        below = ndtr(offset / self._sds[rows])
        return below.mean(axis=1) if self.weights is None else (below * self.weights[rows]).sum(axis=1)

    def _average(self, values: Floats) -> Floats:
        return values.mean(axis=1) if self.weights is None else (values * self.weights).sum(axis=1)
