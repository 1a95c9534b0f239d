"""A predictive distribution: at each point, a mixture of one normal for each draw, seen through a transform."""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from functools import cache, cached_property
from typing import Any

import numpy as np
from scipy.special import logsumexp, ndtr, ndtri

from bayesqq import _checks as checks
from bayesqq._model.transforms import Transform
from bayesqq._types import Floats, Ints

_TINY = 1e-150
_legendre = cache(np.polynomial.legendre.leggauss)
_STEPS = 200  # toward a quantile; a few are usual
_AGREEMENT = 1e-4  # of two short quadratures' variances; the longer one's error is about its square
_FAR = 7.0  # standard deviations, beyond which a normal is taken to have no mass


@dataclass(frozen=True)
class Mixture:
    """Arrays are (point, draw). Each point's weights sum to one; with none, its draws count equally."""

    means: Floats
    variances: Floats
    weights: Floats | None = None

    def through(self, transform: Transform) -> "Mixture":
        """The response's distribution, if this is on the transform's scale. Its arrays are (draw, point)."""
        if transform.is_plain:
            return self
        return Transformed(
            self.means, self.variances, self.weights, transform=transform.mapped(lambda values: np.atleast_2d(values).T)
        )

    @cached_property
    def mean(self) -> Floats:
        means = self.moments[0]
        return means[:, 0] + self._average(means - means[:, :1])

    @cached_property
    def sd(self) -> Floats:
        means, variances = self.moments
        return np.sqrt(self._average(variances + (means - self.mean[:, None]) ** 2))

    def summary(self, level: float) -> dict[str, Floats]:
        tail = (1 - checks.probability("level", level)) / 2
        return {"mean": self.mean, "sd": self.sd, "lower": self.quantile(tail), "upper": self.quantile(1 - tail)}

    def quantile(self, probability: float) -> Floats:
        """By Newton's method on the scale of normal scores, between the least and the greatest of the draws' own."""
        score = ndtri(probability)
        own = self._unlimited(self.means + score * np.sqrt(self.variances))
        found, low, high = self._average(own), own.min(axis=1), own.max(axis=1)
        found, step, least = found.clip(low, high), 2 * (high - low), 1e-13 * (high - low)
        rows, some = np.arange(len(own)), self
        for _ in range(_STEPS * bool(least.any())):
            y, z = found[rows], some._scores(found[rows, None]).clip(-40, 40)
            below = ndtri(some._average(ndtr(z)).clip(0, 1))
            low[rows], high[rows] = np.where(below < score, [y, high[rows]], [low[rows], y])
            with np.errstate(all="ignore"):
                density = some._average(_density(z) * np.exp(some._log_slope(y[:, None])) / some._sds)
                move = (score - below) * _density(below) / density
            is_near = np.abs(below - score) < 1e-5  # so that this move leaves about the square of that
            is_sound = (low[rows] <= y + move) & (y + move <= high[rows]) & (is_near | (abs(move) < step[rows] / 2))
            found[rows] = np.where(is_sound, y + move, (low[rows] + high[rows]) / 2)
            step[rows] = np.abs(found[rows] - y)
            if not (is_open := ~(is_near & is_sound) & (step[rows] > least[rows])).any():
                break
            rows, some = rows[is_open], some.rows(np.flatnonzero(is_open))
        return found

    def mean_slopes(self) -> tuple[Floats, Floats]:
        """The derivatives of the mean in each draw's own mean and variance."""
        return np.broadcast_to(self._shares, self.means.shape), np.zeros(self.means.shape)

    def at_scores(self, scores: Floats | float) -> Floats:
        """Each draw's response at these standard normal scores."""
        return self.means + scores * np.sqrt(self.variances)

    def cdf(self, y: Floats) -> Floats:
        return self._average(self.cdfs(y))

    def chance_between(self, lower: float, upper: float) -> Floats:
        """Strictly between them. Either may be infinite."""
        ones = np.ones(len(self.means))
        at_most = self.cdf(np.nextafter(lower, np.inf) * ones) if np.isfinite(lower) else 0 * ones
        under = self.cdf(np.nextafter(upper, -np.inf) * ones) if np.isfinite(upper) else ones
        return (under - at_most).clip(0, 1)

    def cdfs(self, y: Floats) -> Floats:
        """Under each draw."""
        return ndtr(self._scores(y[:, None]))

    def log_densities(self, y: Floats) -> Floats:
        """Under each draw."""
        with np.errstate(over="ignore"):
            squares = self._scores(y[:, None]) ** 2
        return self._log_slope(y[:, None]) - 0.5 * squares - np.log(self._sds * np.sqrt(2 * np.pi))

    def log_density(self, y: Floats) -> Floats:
        return logsumexp(self.log_densities(y), axis=1, b=self._shares)

    def crps(self, y: Floats) -> Floats:
        """E|X - y| - E|X - X'| / 2, where the second part is the integral of F (1 - F)."""
        nodes, weights = _legendre(64)
        sd = np.maximum(self.sd, _TINY)
        ends = np.arcsinh(
            [(self.at_scores(-_FAR).min(axis=1) - self.mean) / sd, (self.at_scores(_FAR).max(axis=1) - self.mean) / sd]
        )
        spread = np.zeros(len(y))
        for node, weight in zip(nodes, weights, strict=True):
            place = ends.mean(axis=0) + node * (ends[1] - ends[0]) / 2
            below = self.cdf(self.mean + sd * np.sinh(place))
            spread += weight * below * (1 - below) * np.cosh(place)
        return self._average(self._distances(y[:, None])) - sd * spread * (ends[1] - ends[0]) / 2

    @property
    def moments(self) -> tuple[Floats, Floats]:
        """Each draw's mean and variance."""
        return self.means, self.variances

    @property
    def _shares(self) -> Floats | float:
        return 1 / self.means.shape[1] if self.weights is None else self.weights

    def _unlimited(self, latent: Floats) -> Floats:
        return latent

    def _log_slope(self, y: Floats) -> Floats | float:
        return 0.0

    @cached_property
    def _sds(self) -> Floats:
        return np.maximum(np.sqrt(self.variances), _TINY)

    def _scores(self, y: Floats) -> Floats:
        return (y - self.means) / self._sds

    def _distances(self, y: Floats) -> Floats:
        """Each draw's E|X - y|."""
        z = np.clip(self._scores(y), -40, 40)
        return (y - self.means) * (2 * ndtr(z) - 1) + self._sds * np.sqrt(2 / np.pi) * np.exp(-0.5 * z * z)

    def rows(self, rows: Ints) -> "Mixture":
        return Mixture(self.means[rows], self.variances[rows], None if self.weights is None else self.weights[rows])

    def _average(self, values: Floats) -> Floats:
        return values.sum(axis=1) / values.shape[1] if self.weights is None else (values * self.weights).sum(axis=1)


class Normal(Mixture):
    """Of one draw."""

    def crps(self, y: Floats) -> Floats:
        return np.asarray((self._distances(y[:, None]) - self._sds / np.sqrt(np.pi))[:, 0])


@dataclass(frozen=True, kw_only=True)
class Transformed(Mixture):
    """What would pass a limit lies on it. The density there is taken as if there were no limit."""

    transform: Transform

    @cached_property
    def mean(self) -> Floats:
        return np.clip(self._average(self.moments[0]), self.transform.lower[:, 0], self.transform.upper[:, 0])

    def quantile(self, probability: float) -> Floats:
        return np.clip(super().quantile(probability), self.transform.lower[:, 0], self.transform.upper[:, 0])

    def at_scores(self, scores: Floats | float) -> Floats:
        return self.transform.response(super().at_scores(scores))

    def cdf(self, y: Floats) -> Floats:
        """At the upper limit, that of the values below it."""
        return np.where(y < self.transform.lower[:, 0], 0, np.where(y > self.transform.upper[:, 0], 1, super().cdf(y)))

    def mean_slopes(self) -> tuple[Floats, Floats]:
        by_mean, by_sd = np.zeros((2, *self.means.shape))
        for z, mass in self._masses(self.transform)[1:-1]:
            slope = mass * np.exp(-self._log_slope(self._unlimited(self.means + z * self._sds)))
            by_mean, by_sd = by_mean + slope, by_sd + slope * z
        return self._shares * by_mean, self._shares * by_sd / (2 * self._sds)

    @cached_property
    def moments(self) -> tuple[Floats, Floats]:
        """Most draws are so narrow that the transform is nearly straight across them, and a few nodes will do."""
        transform = self.transform
        rough, (mean, variance) = (self._integrated(transform, _hermite(count)) for count in (3, 5))
        ends = np.maximum(transform.lower, transform.kink), transform.upper
        is_done = (self._scores(ends[0]) < -_FAR) & (self._scores(ends[1]) > _FAR)
        is_done &= np.abs(rough[1] - variance) <= _AGREEMENT * variance
        if len(rows := np.flatnonzero(~is_done.all(axis=1))):
            mean[rows], variance[rows] = (some := self.rows(rows)).moments_above(some.transform.lower)
        return mean, variance

    def moments_above(self, floor: Floats) -> tuple[Floats, Floats]:
        """Each draw's mean and variance of max(X, floor)."""
        transform = replace(self.transform, lower=np.clip(floor, self.transform.lower, self.transform.upper))
        return self._integrated(transform, self._masses(transform))

    def _integrated(self, transform: Transform, masses: Iterable[tuple[Floats, Floats]]) -> tuple[Floats, Floats]:
        median, sds = transform.response(self.means), np.sqrt(self.variances)
        first = second = 0 * median
        for z, mass in masses:
            departure = transform.response(self.means + z * sds) - median
            first, second = first + mass * departure, second + mass * departure**2
        return median + first, np.maximum(second - first**2, 0)

    def _masses(self, transform: Transform) -> list[tuple[Floats, Floats]]:
        """A quadrature between the kinks, as normal scores with their masses. The first and last are on the limits."""
        low, high = (np.clip(self._scores(limit), -_FAR, _FAR) for limit in (transform.lower, transform.upper))
        kink = np.clip(self._scores(transform.kink), low, high)
        curved = [(z, width * _density(z)) for z, width in _rule(kink, high, 32)]
        return [(low, ndtr(low)), *_straight_rule(low, kink), *curved, (high, ndtr(-high))]

    def _unlimited(self, latent: Floats) -> Floats:
        return self.transform.unlimited(latent)

    def _log_slope(self, y: Floats) -> Floats:
        return self.transform.log_slope(y)

    def _scores(self, y: Floats) -> Floats:
        with np.errstate(over="ignore"):
            return super()._scores(self.transform.latent(y))

    def _distances(self, y: Floats) -> Floats:
        return 2 * np.maximum(self.moments_above(y)[0], y) - self.moments[0] - y

    def rows(self, rows: Ints) -> "Transformed":
        some = super().rows(rows)
        return Transformed(
            some.means, some.variances, some.weights, transform=self.transform.mapped(lambda values: values[rows])
        )


def _density(z: Floats) -> Floats:
    return np.exp(-0.5 * z * z) / np.sqrt(2 * np.pi)


@cache
def _hermite(count: int) -> list[tuple[Any, Any]]:
    """Gauss and Hermite's normal scores, with their masses, but for the middle one, where nothing departs."""
    nodes, weights = np.polynomial.hermite_e.hermegauss(count)
    return [(z, mass) for z, mass in zip(nodes, weights / weights.sum(), strict=True) if z]


def _straight_rule(low: Floats, high: Floats) -> list[tuple[Floats, Floats]]:
    """Two scores between the ends, with their masses, that give a straight line's first two moments exactly."""
    mass = np.maximum(ndtr(high) - ndtr(low), _TINY)
    mean = (_density(low) - _density(high)) / mass
    sd = np.sqrt(np.maximum(1 + (low * _density(low) - high * _density(high)) / mass - mean**2, 0))
    return [(np.clip(mean + side * sd, low, high), mass / 2) for side in (-1, 1)]


def _rule(low: Floats, high: Floats, count: int) -> list[tuple[Floats, Floats]]:
    """Gauss and Legendre's nodes between two ends, each with its weight."""
    half = (high - low) / 2
    return [(low + half * (1 + node), weight * half) for node, weight in zip(*_legendre(count), strict=True)]
